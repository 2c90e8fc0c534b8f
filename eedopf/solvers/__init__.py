"""Methods that use derivatives or structure. Each translates the problem, and refuses what it lacks."""

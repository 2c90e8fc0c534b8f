"""Bus voltages: the profile, the one-line diagram, and the analysis that returns both."""

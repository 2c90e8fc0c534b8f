"""Cures for a study with no feasible point. Each is solved and confirmed before it is offered."""

"""What "feasible" and "optimal" mean."""

TOLERANCE_PU = 1e-6

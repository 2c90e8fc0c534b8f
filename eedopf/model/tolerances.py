"""What "feasible" and "optimal" mean."""

TOLERANCE_PU = 1e-6
PROVEN_GAP = 1e-6  # of the objective

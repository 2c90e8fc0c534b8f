"""Lower bounds on a schedule, by Lagrangian decomposition into periods or into units."""

"""Many solves at once: trials, sweeps, Pareto fronts, loss comparisons and the papers."""

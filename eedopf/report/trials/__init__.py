"""Comparisons, sweeps and Pareto fronts as tables and figures."""

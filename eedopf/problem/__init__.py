"""A study as an optimization problem: variables, objective and limits."""

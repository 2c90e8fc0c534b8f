"""Dispatch without an AC network: the global search, and lower bounds on its optimum."""

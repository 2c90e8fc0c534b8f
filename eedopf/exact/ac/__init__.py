"""The interior-point method, and the searches over corners and steps that are built on it."""

"""Trade-off fronts."""

"""Optimizers against one another, over repeated trials."""

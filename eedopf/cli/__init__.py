"""Thin commands over the Python API. Each imports the heavy layers only when it runs."""

"""The audit of a dispatch from anywhere."""

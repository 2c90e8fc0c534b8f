"""Kron's loss formula, and its derivation from a network."""

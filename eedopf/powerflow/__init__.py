"""Batched Newton-Raphson power flow, with candidates as vector lanes."""

"""Dispatch that survives a list of outages, by Ipopt."""

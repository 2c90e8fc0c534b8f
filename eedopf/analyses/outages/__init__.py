"""Screening of single outages, for networks, studies and results."""

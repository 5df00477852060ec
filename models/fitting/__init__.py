"""Estimate a city and its demand from trip records."""

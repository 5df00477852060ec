"""Limits on prices, and the ways in which prices may be structured."""

"""Trying the plan on a part of the city, and measuring its gain with a switchback experiment."""

"""The Python API. Import its names from `fairfare` itself, whose `__all__` lists what is public."""

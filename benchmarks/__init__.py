"""Measurements of speed and of learning. `python -m benchmarks` runs them."""

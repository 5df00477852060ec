"""Generated cities and simulated riders."""

"""From trip records to a city and its demand."""

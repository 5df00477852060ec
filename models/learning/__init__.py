"""From responses to a posterior over demand."""

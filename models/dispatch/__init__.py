"""Plans, and the planners that decide prices and what the cars do."""

"""The city and what is known of it: its network, fleet, demand and riders' responses."""

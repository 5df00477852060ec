"""Learning demand from riders' responses: posteriors, the policies that use them, and screening."""

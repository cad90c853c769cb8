"""Self-checks, single-observation tests and scores."""

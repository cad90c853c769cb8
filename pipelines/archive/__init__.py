"""Finding, pairing and reading forecasts."""

"""Background-error covariances for weather data assimilation."""

"""The size of B and of the observations' errors, from innovations."""

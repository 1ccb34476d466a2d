"""A year in which machines start and stop: at least cost, or by rules with a reserve."""

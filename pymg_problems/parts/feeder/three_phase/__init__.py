"""A net with `phases=3`: flows by power-grid-model, and their check by `runpp_3ph`."""

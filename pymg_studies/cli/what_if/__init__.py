"""`--set` and `pymg sweep`."""

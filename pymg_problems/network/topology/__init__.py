"""Power flows in which each case has its own lines."""

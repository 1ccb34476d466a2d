"""The commands that run and report studies."""

"""Sizing on a net: each period of a design's year is held within its limits by AC flow."""

"""Sizing with heat and hydrogen: by rules in a kernel of its own, or optimally by the solver."""

"""Losses by B-coefficients. They depend on the generators alone, whose fleet counts them."""

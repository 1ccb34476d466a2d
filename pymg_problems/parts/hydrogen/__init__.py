"""A hydrogen chain, which the kernels know as one store."""

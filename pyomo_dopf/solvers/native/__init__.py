"""Our own numerical kernels."""

"""The interior-point method, with its linear algebra split by block."""

"""ADMM, its penalty rules and its acceleration."""

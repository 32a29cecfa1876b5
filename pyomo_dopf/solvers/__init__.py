"""Persistent, warm-started solvers of a Pyomo block. Pyomo; no power systems."""

"""Smooth Pyomo expressions as arrays, with exact first and second derivatives."""

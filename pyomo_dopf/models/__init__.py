"""One file a formulation, over shared parts. Each builds a plain Pyomo model; none solves."""

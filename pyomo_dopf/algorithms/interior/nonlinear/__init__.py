"""The Newton step on smooth nonlinear blocks, which finds a local optimum."""

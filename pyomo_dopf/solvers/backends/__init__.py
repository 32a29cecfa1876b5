"""Other projects' solvers, behind our interface."""

"""Networks, their readers and their linear algebra. NumPy and SciPy; no Pyomo."""

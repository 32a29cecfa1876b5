"""Drivers for any Pyomo model: lazy rows and ADMM. They know no power systems."""

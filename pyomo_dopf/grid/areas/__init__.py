"""A grid divided among operators: partitions, what each knows, and what they exchange."""

from pyomo_dopf.grid.areas.area import Area

__all__ = ["Area"]

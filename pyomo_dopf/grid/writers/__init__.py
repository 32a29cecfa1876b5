"""A Network in the formats of other tools."""

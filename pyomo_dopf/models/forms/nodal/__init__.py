"""The AC equations as nodes around the voltages that a centre holds, after Oh."""

"""What it costs to pass a commitment's limits."""

from typing import NamedTuple


class Penalties(NamedTuple):
    """What soft limits charge, in $/MWh."""

    shed: float = 10_000.0
    overload: float = 2_000.0
    shortfall: float = 1_000.0

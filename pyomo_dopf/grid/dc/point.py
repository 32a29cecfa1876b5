"""A DC operating point with its prices."""

from dataclasses import dataclass

from pyomo_dopf.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class DcPoint:
    """A DC answer over a network in service, in per unit, radians and $/h a per-unit.

    `dc_p` leaves each DC line's from bus, and `shed` is each bus's unserved demand (negative: a
    surplus). `overload` and `limit_price` have an entry a branch, then an entry an interface; a
    limit's price is the cost's change for a rise of both its bounds.
    """

    va: Floats
    pg: Floats
    dc_p: Floats
    shed: Floats
    overload: Floats
    price: Floats
    limit_price: Floats

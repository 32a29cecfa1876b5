"""What it costs to pass a commitment's limits."""

from math import inf
from typing import NamedTuple

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.costs import OVERLOAD_PRICE

SHORTFALL_PRICE = 1_000.0
"""With soft limits, the $/MWh of reserve that is lacking."""


class Penalties(NamedTuple):
    """Prices in $/MWh; an infinite one forbids. A branch or an interface holds its own.

    Attributes:
        shed: For load that is not served: one price, or one a period. A bus may shed its load.
        overload: For a branch that has no price of its own, and only once limits are made soft.
        shortfall: For reserve that is lacking.
        surplus: For power that is spilled. A bus may spill all that can be injected there, and
            then also shed all that can be drawn.
        slack_bus: The id of the only bus that may shed and spill, and then without a bound.
        outage: For flow past an emergency rating, paid for each outage apart. With None, a branch's
            one overload in a period widens all its limits.
        idle_shortfall: The price on a shortfall that is forbidden. It has no effect, but a
            checkpoint's digest holds it.
    """

    shed: float | tuple[float, ...] = inf
    overload: float = OVERLOAD_PRICE
    shortfall: float = inf
    surplus: float = inf
    slack_bus: int | None = None
    outage: float | None = None
    idle_shortfall: float = SHORTFALL_PRICE

    def shed_prices(self, periods: int) -> Floats:
        """The price of shedding in each of the first periods."""
        return np.resize(np.asarray(self.shed, dtype=float), periods)

    @property
    def sheds(self) -> bool:
        """Whether load may be shed."""
        return bool(np.isfinite(self.shed).all())

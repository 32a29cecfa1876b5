"""Flows past their limits, at a price."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.models.parts.supply import placement
from pyomo_dopf.models.parts.variables import Periods, values


@dataclass(frozen=True, eq=False)
class Overloads:
    """In period t, a limit's flow plus `relief @ by_period[t]` keeps its bounds.

    The overload, `|relief| @ by_period[t]`, also widens the limit after every outage.
    """

    by_period: list[list[Any]]
    relief: Matrix
    cost: Any

    def read(self) -> Floats:
        """The overloads as they stand, limits by periods."""
        return abs(self.relief) @ np.array([values(each) for each in self.by_period]).T


def add_overloads(block: Any, keys: Ints, prices: Floats, periods: Periods) -> Overloads:
    """Declare `over` and `under` by the keys of the limits whose price in $/h is finite."""
    rows = np.flatnonzero(np.isfinite(prices))
    if not len(rows):
        return Overloads(periods.split([]), sparse.csr_array((len(keys), 0)), 0.0)
    over, under = (periods.declare(block, n, keys[rows], 0.0, np.inf) for n in ("over", "under"))
    by_period = [a + b for a, b in zip(periods.split(over), periods.split(under), strict=True)]
    relief = placement(len(keys), np.tile(rows, 2), np.repeat([-1.0, 1.0], len(rows)))
    paid = np.tile(periods.weight * prices[rows], 2 * periods.count)
    return Overloads(by_period, relief, linear_expression(paid, over + under))

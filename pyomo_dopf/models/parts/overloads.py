"""Flows past their limits, at a price."""

from dataclasses import dataclass
from itertools import chain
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

    def __add__(self, other: "Overloads") -> "Overloads":
        return Overloads(
            [a + b for a, b in zip(self.by_period, other.by_period, strict=True)],
            sparse.hstack([self.relief, other.relief], format="csr"),
            self.cost + other.cost,
        )

    def read(self) -> Floats:
        """The overloads as they stand, limits by periods."""
        if not self.relief.shape[1]:
            return np.zeros((self.relief.shape[0], len(self.by_period)))
        return abs(self.relief) @ np.array([values(each) for each in self.by_period]).T


def add_overload(block: Any, ids: Ints, prices: Floats, periods: Periods) -> Overloads:
    """Declare one `overload` for both ways of a limit, where each way is a row of its own."""
    rows = np.flatnonzero(np.isfinite(prices))
    overload = periods.declare(block, "overload", ids[rows], 0.0, np.inf)
    cost = linear_expression(np.tile(periods.weight * prices[rows], periods.count), overload)
    return Overloads(periods.split(overload), placement(len(ids), rows, -1.0), cost)


def add_overloads(
    block: Any, keys: Ints, prices: Floats, periods: Periods, signed: bool = True
) -> Overloads:
    """Declare `over`, and `under` if `signed`, for the limits whose price in $/h is finite."""
    rows = np.flatnonzero(np.isfinite(prices))
    if not len(rows):
        return Overloads(periods.split([]), sparse.csr_array((len(keys), 0)), 0.0)
    signs = {"over": -1.0, "under": 1.0} if signed else {"over": -1.0}
    sides = [periods.declare(block, name, keys[rows], 0.0, np.inf) for name in signs]
    by_period = [list(chain(*each)) for each in zip(*map(periods.split, sides), strict=True)]
    relief = placement(
        len(keys), np.tile(rows, len(signs)), np.repeat([*signs.values()], len(rows))
    )
    paid = np.tile(periods.weight * prices[rows], len(signs) * periods.count)
    return Overloads(by_period, relief, linear_expression(paid, list(chain(*sides))))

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

    The overload, `|relief| @ by_period[t]`, also widens the limit after every outage, unless the
    outages are paid `apart`. That has a matrix like `relief` for a zone's own, and one for others'.
    """

    by_period: list[list[Any]]
    relief: Matrix
    cost: Any
    apart: tuple[Matrix, ...] = ()

    def __add__(self, other: "Overloads") -> "Overloads":
        """Only the last may have outages that are paid apart."""
        before = sparse.csr_array(self.relief.shape)
        return Overloads(
            [a + b for a, b in zip(self.by_period, other.by_period, strict=True)],
            sparse.hstack([self.relief, other.relief], format="csr"),
            self.cost + other.cost,
            tuple(sparse.hstack([before, each], format="csr") for each in other.apart),
        )

    def widening(self, foreign: bool = False) -> Matrix:
        """Takes a period's variables to what widens each limit after an outage."""
        return self.apart[-1 if foreign else 0] if self.apart else abs(self.relief)

    def read(self, apart: bool = False) -> Floats:
        """The overloads as they stand, limits by periods; or those that are paid `apart`."""
        if not (len(self.apart) if apart else self.relief.shape[1]):
            return np.zeros((self.relief.shape[0], len(self.by_period)))
        matrix = sum(self.apart) if apart else abs(self.relief)
        return matrix @ np.array([values(each) for each in self.by_period]).T


def _priced(prices: Floats, periods: Periods) -> tuple[Ints, Floats]:
    """The limits with a finite price, given one each or one a period, and their members' prices."""
    table = prices if prices.ndim == 2 else prices[:, None]
    rows = np.flatnonzero(np.isfinite(table[:, 0]))
    return rows, periods.flat(periods.weight * table[rows], len(rows))


def add_overload(block: Any, ids: Ints, prices: Floats, periods: Periods) -> Overloads:
    """Declare one `overload` for both ways of a limit, where each way is a row of its own."""
    rows, paid = _priced(prices, periods)
    overload = periods.declare(block, "overload", ids[rows], 0.0, np.inf)
    cost = linear_expression(paid, overload)
    return Overloads(periods.split(overload), placement(len(ids), rows, -1.0), cost)


def add_outage_overloads(
    block: Any, ids: Ints, prices: Floats, periods: Periods, has_neighbours: bool
) -> Overloads:
    """Declare `outage_overload`, and for other zones' outages `external_overload`."""
    rows, paid = _priced(prices, periods)
    names = ("outage_overload", "external_overload")[: 1 + has_neighbours]
    kinds = [periods.declare(block, name, ids[rows], 0.0, np.inf) for name in names]
    by_period = [list(chain(*each)) for each in zip(*map(periods.split, kinds), strict=True)]
    apart = tuple(
        placement(len(ids), np.tile(rows, len(names)), np.repeat(chosen, len(rows)))
        for chosen in np.eye(len(names))
    )
    cost = linear_expression(np.tile(paid, len(names)), list(chain(*kinds)))
    return Overloads(by_period, sparse.csr_array(apart[0].shape), cost, apart)


def add_overloads(
    block: Any, keys: Ints, prices: Floats, periods: Periods, signed: bool = True
) -> Overloads:
    """Declare `over`, and `under` if `signed`, for the limits whose price in $/h is finite."""
    rows, paid = _priced(prices, periods)
    if not len(rows):
        return Overloads(periods.split([]), sparse.csr_array((len(keys), 0)), 0.0)
    signs = {"over": -1.0, "under": 1.0} if signed else {"over": -1.0}
    sides = [periods.declare(block, name, keys[rows], 0.0, np.inf) for name in signs]
    by_period = [list(chain(*each)) for each in zip(*map(periods.split, sides), strict=True)]
    relief = placement(
        len(keys), np.tile(rows, len(signs)), np.repeat([*signs.values()], len(rows))
    )
    paid = np.tile(paid, len(signs))
    return Overloads(by_period, relief, linear_expression(paid, list(chain(*sides))))

"""One block of a DC model: its part of the grid, its dispatch and its overloads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.matrices import spaced
from pyomo_dopf.grid.areas.grids import AreaGrid
from pyomo_dopf.grid.costs import overload_prices
from pyomo_dopf.grid.dc.approximation import Limits
from pyomo_dopf.models.parts.overloads import Overloads, add_overloads
from pyomo_dopf.models.problems.dispatch import Dispatch


@dataclass(frozen=True, eq=False)
class Site:
    """`answerable` marks the limits that it watches and pays for."""

    area: AreaGrid
    dispatch: Dispatch
    answerable: Bools
    overloads: Overloads

    @property
    def limits(self) -> Limits:
        """Its limits, in which the tie lines of other areas carry nothing."""
        return self.area.owned.limits

    @property
    def cost(self) -> Any:
        """The cost of all that was built on its block."""
        return self.dispatch.cost + self.overloads.cost

    @property
    def steady(self) -> Floats:
        """What enters each bus whatever is decided, but for the demand `pd`."""
        return self.dispatch.fixed - self.area.owned.steady_withdrawal

    def fixed(self) -> Floats:
        """What enters each bus whatever is decided, by period."""
        return self.steady[:, None] - self.dispatch.demand.read()

    def one(self) -> Any:
        """Its variable `one`. As a coefficient of that, a constant stays in its term of a link."""
        block = self.dispatch.block
        if block.component("one") is None:
            block.one = Var(bounds=(1.0, 1.0), initialize=1.0)
        return block.one

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.limits.keys)

    def rows_of(self, keys: Ints) -> tuple[Ints, Ints]:
        """Which of these keys of limits it has, and their rows."""
        known = self.limits.keys
        if not len(known):
            return known, known
        rows = self._order[np.searchsorted(known, keys, sorter=self._order) % len(known)]
        asked = np.flatnonzero(known[rows] == keys)
        return asked, rows[asked]

    def picked(self, matrix: Matrix, keys: Ints) -> Matrix:
        """These keys' rows of a matrix with a row a limit; zero for those that it lacks."""
        asked, rows = self.rows_of(keys)
        return spaced(matrix, rows, asked, len(keys))

    def offset_of(self, key: int) -> float:
        """What phase shifts add to its part of a flow."""
        return float(self.limits.offset[self.limits.keys == key].sum())


def add_site(area: AreaGrid, dispatch: Dispatch, answerable: Bools) -> Site:
    """Declare the overloads of the limits that have a price, or with soft limits of all."""
    net, limits = area.net, area.owned.limits
    limited = limits.bounded
    limited[: len(net.branches)] |= np.isfinite(net.branches.emergency) & area.is_secured
    prices = np.where(limited & answerable, overload_prices(net, dispatch.soft_limits), np.inf)
    overloads = add_overloads(dispatch.block, limits.keys, prices, dispatch.periods)
    return Site(area, dispatch, answerable, overloads)

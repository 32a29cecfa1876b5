"""A zone's flows in terms of its injections, and their limits before any outage."""

from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.models.forms.flows import Sums
from pyomo_dopf.models.forms.kron_boundary import ReducedFlows
from pyomo_dopf.models.forms.limits import ROWS_A_PERIOD, FlowFamily


class ZoneFlows(ReducedFlows):
    """Equation (9d). Its `variables` go by zone, and overloads by limit and then by period."""

    def refresh(self) -> None:
        super().refresh()
        vars(self).pop("_order", None)

    @cached_property
    def _order(self) -> Ints:
        """Where each of its variables is among those of other `Flows`."""
        groups, decided = [np.arange(*span) for span in self._spans], len(self.sites)
        by_limit = [each.reshape(self.periods, -1).T.ravel() for each in groups[decided:]]
        return np.concatenate(
            [each for pair in zip(groups, by_limit, strict=False) for each in pair]
        )

    @cached_property
    def variables(self) -> list[Any]:
        usual = [variable for group in self._groups for period in group for variable in period]
        return [usual[k] for k in self._order.tolist()]

    def _split(self, x: Floats) -> tuple[list[Floats], list[Floats]]:
        usual = np.empty(len(x))
        usual[self._order] = x
        return super()._split(usual)

    def rows(self, sums: Sums, relief: list[Matrix]) -> tuple[Matrix, Floats]:
        matrix, offset = super().rows(sums, relief)
        return matrix[:, self._order], offset


class SidedLimits(FlowFamily):
    """side flow - overload <= a bound, on one zone's branches, named `(branch, side, period)`.

    A key counts the branches by position, then the periods, then the sides.
    """

    most = ROWS_A_PERIOD

    def __init__(self, flows: ZoneFlows) -> None:
        super().__init__(flows)
        (self.site,) = flows.sites
        self.ids = self.site.area.net.branches.id
        self._shape = len(self.ids), flows.periods, 2
        self.widening = abs(self.site.overloads.relief)

    def split(self, keys: Ints) -> tuple[Ints, Ints, Floats]:
        """The keys' branch positions, periods and sides."""
        row, period, backward = np.unravel_index(keys, self._shape)
        return row, period, np.where(backward, -1.0, 1.0)

    def _group_of(self, keys: Ints) -> Ints:
        return self.split(keys)[1]

    def sums(self, keys: Ints) -> Sums:
        """The flows of the given rows, each towards its side."""
        row, period, side = self.split(keys)
        return Sums(self.ids[row, None], side[:, None], period)

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        sums = self.sums(keys)
        relief = -self.site.picked(self.widening, sums.keys[:, 0])
        return self.flows.rows(sums, [relief])

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        """The branches' flows and overloads, by period."""
        (flows,), (slack,) = self.flows.at(x), self.flows.overloads(x)
        return flows[: len(self.ids)], (self.widening @ slack)[: len(self.ids)]

    def _worst_sides(
        self, amounts: Floats, backward: Bools, tol: float, added: Ints
    ) -> tuple[Ints, Floats]:
        """The worst new rows, given each branch and period's worse side."""
        keys = 2 * np.arange(backward.size) + backward.ravel()
        return self._worst(keys, amounts.ravel(), tol, added)

    def _bounded(self, keys: Ints) -> Ints:
        return keys[np.isfinite(self.bounds(keys)[1])]

    def all_keys(self) -> Ints:
        return self._bounded(np.arange(self.row_count()))

    def row_count(self) -> int:
        return int(np.prod(self._shape))

    def hidden_rows(self, keys: Ints) -> Ints:
        # The search sees only the worse side of each branch and period.
        return self._bounded(keys ^ 1)

    def row_name(self, key: int) -> tuple[Any, ...] | None:
        if not 0 <= key < self.row_count():
            return None
        row, period, side = (int(each[0]) for each in self.split(np.array([key])))
        return int(self.ids[row]), side, period

    def row_key(self, name: tuple[Any, ...]) -> int | None:
        match self._without_period(name):
            case (branch, 1 | -1 as side), period if branch in self.ids:
                row = np.flatnonzero(self.ids == branch)[0]
                return int(np.ravel_multi_index((row, period, side < 0), self._shape))
        return None


class NormalLimits(SidedLimits):
    """Equation (9e). `lower` and `upper` are each branch's widest, for a checkpoint's digest."""

    def __init__(self, flows: ZoneFlows) -> None:
        super().__init__(flows)
        limits, count = self.site.limits, len(self.ids)
        self.lower, self.upper = limits.lower[:count], limits.upper[:count]
        self._least, self._most = (end[:count] for end in self.site.area.owned.bounds_by_period)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        row, period, side = self.split(keys)
        upper = np.where(side > 0, self._most[row, period], -self._least[row, period])
        return np.full(len(keys), -np.inf), upper

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        flows, overloads = self._at(x)
        above, below = flows - self._most, self._least - flows
        return self._worst_sides(np.maximum(above, below) - overloads, below > above, tol, added)

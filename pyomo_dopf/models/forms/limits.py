"""The limits of branches and interfaces as a lazy family."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import Family, worst_first
from pyomo_dopf.base.arrays import Floats, Ints, Matrix, excess
from pyomo_dopf.grid.dc.approximation import limit_key, limit_name
from pyomo_dopf.models.forms.flows import Flows, Sums

ROWS_A_PERIOD = 10
"""Over many periods, how many rows of each a round may add."""


class FlowFamily(Family):
    """Rows on flows. A key is some number, times the count of periods, plus the period."""

    are_limits, after_outages = True, False

    def __init__(self, flows: Flows, lower: Any = (), upper: Any = ()) -> None:
        super().__init__((), lower, upper)
        self.flows = flows

    @property
    def variables(self) -> list[Any]:  # type: ignore[override]
        return self.flows.variables

    def refresh(self) -> None:
        self.flows.refresh()

    def defining_matrices(self) -> list[Matrix]:
        return [
            matrix
            for site in self.flows.sites
            for matrix in (site.limits.matrix, site.limits.offset[None], site.dispatch.at_bus)
        ]

    def sums(self, keys: Ints) -> Sums:
        """The given rows, as sums of the flows before any outage."""
        raise NotImplementedError

    def limits_of(self, keys: Ints) -> Ints:
        """The id of the branch that each given row limits, or minus the interface's."""
        return self.sums(keys).keys[:, 0]

    def _worst(self, keys: Ints, amounts: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        """Of all processes' rows, the worst new ones of each period."""
        over = np.flatnonzero(amounts > tol)
        # ADMM asks at every iteration, mostly of a few rows, where a set is quicker than `isin`.
        held = set(np.asarray(added).tolist())
        over = over[np.array([key not in held for key in keys[over].tolist()], dtype=bool)]
        found = self._worst_by_period(keys[over], amounts[over])
        if self.flows.comm.size == 1:
            return found
        told = self.flows.comm.about("the violated lines, and by how much").gather([found])
        return self._worst_by_period(*map(np.concatenate, zip(*told, strict=True)))

    def _worst_by_period(self, keys: Ints, amounts: Floats) -> tuple[Ints, Floats]:
        if not len(keys):
            return keys, amounts
        order, periods = worst_first(amounts, -np.inf, len(keys)), self.flows.periods
        groups = self._group_of(keys[order])
        by_period = np.argsort(groups, kind="stable")
        period = groups[by_period]
        rank = np.arange(len(keys)) - np.searchsorted(period, period)
        most = max(self.most // periods, min(self.most, ROWS_A_PERIOD))
        chosen = order[np.sort(by_period[rank < most])]
        return keys[chosen], amounts[chosen]

    def _group_of(self, keys: Ints) -> Ints:
        """Which rows compete for a place in a round: those of one period."""
        return keys % self.flows.periods

    def _with_period(self, name: tuple[Any, ...], period: int) -> tuple[Any, ...]:
        return (*name, period) if self.flows.sites[0].dispatch.periods.indexed else name

    def _without_period(self, name: tuple[Any, ...]) -> tuple[tuple[Any, ...], int]:
        """A row's name and its period; no name if that is not one of the periods."""
        if not self.flows.sites[0].dispatch.periods.indexed:
            return name, 0
        is_period = (
            name and isinstance(name[-1], Integral) and 0 <= int(name[-1]) < self.flows.periods
        )
        return (name[:-1], int(name[-1])) if is_period else ((), 0)


class LineLimits(FlowFamily):
    """lower <= flow - over + under <= upper, named `("branch", id)` or `("interface", id)`.

    The number in a key is a branch's id or minus an interface's; with `by_position`, it is where
    that stands in `keys`. Without `interfaces`, it leaves those to a link.
    """

    def __init__(self, flows: Flows, by_position: bool = False, interfaces: bool = True) -> None:
        sites, self._by_position = flows.sites, by_position
        self.keys = np.concatenate([site.limits.keys for site in sites])
        bounds = np.hstack([[site.limits.lower, site.limits.upper] for site in sites])
        bounds[:, (self.keys < 0) & (not interfaces)] = [[-np.inf], [np.inf]]
        super().__init__(flows, *np.repeat(bounds, flows.periods, axis=1))
        numbers = np.arange(len(self.keys)) if by_position else self.keys
        self._row_keys = (numbers[:, None] * flows.periods + np.arange(flows.periods)).ravel()
        self._watched = np.repeat(np.concatenate([s.answerable for s in sites]), flows.periods)

    def sums(self, keys: Ints) -> Sums:
        """The flows of the given rows."""
        numbers, periods = np.divmod(keys, self.flows.periods)
        return Sums.single(self.keys[numbers] if self._by_position else numbers, periods)

    def values(self, x: Floats) -> Floats:
        parts = zip(self.flows.sites, self.flows.at(x), self.flows.overloads(x), strict=True)
        levels = [flow + site.overloads.relief @ s if len(s) else flow for site, flow, s in parts]
        return np.concatenate(levels).ravel()

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        amounts = np.where(self._watched, excess(self.values(x), self.lower, self.upper), -np.inf)
        return self._worst(self._row_keys, amounts, tol, added)

    def offsets(self, keys: Ints) -> Floats:
        return self.flows.offsets(self.sums(keys))

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        sums, sites = self.sums(keys), self.flows.sites
        is_soft = any(site.overloads.relief.shape[1] for site in sites)
        relief = [s.picked(s.overloads.relief, sums.keys[:, 0]) for s in sites if is_soft]
        return self.flows.rows(sums, relief)

    @cached_property
    def _sorted_rows(self) -> Ints:
        rows = np.flatnonzero(self._watched)
        return rows[np.argsort(self._row_keys[rows])]

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        if self._by_position:
            return super().bounds(keys)
        known, held = np.full((3, len(keys)), -np.inf), self._row_keys[self._sorted_rows]
        asked = np.isin(keys, held)
        rows = self._sorted_rows[np.searchsorted(held, keys[asked])]
        known[:, asked] = self.lower[rows], self.upper[rows], np.ones(len(rows))
        lower, upper, found = self.flows.comm.about("the monitored lines' ratings").max(known)
        # A limit that an earlier solve monitored may since have been lifted.
        return lower, np.where(found > 0, upper, np.inf)

    def all_keys(self) -> Ints:
        bounded = self._watched & (np.isfinite(self.lower) | np.isfinite(self.upper))
        return np.concatenate(
            self.flows.comm.about("the rated lines").gather([self._row_keys[bounded]])
        )

    def row_name(self, key: int) -> tuple[Any, ...] | None:
        if self._by_position and not 0 <= key < len(self._row_keys):
            return None
        sums = self.sums(np.array([key]))
        return self._with_period(limit_name(int(sums.keys[0, 0])), int(sums.periods[0]))

    def row_key(self, name: tuple[Any, ...]) -> int | None:
        name, period = self._without_period(name)
        number = limit_key(name)
        if number is not None and self._by_position:
            number = next(iter(np.flatnonzero(self.keys == number).tolist()), None)
        return None if number is None else number * self.flows.periods + period

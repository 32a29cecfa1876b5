"""Limits after outages in a private solve, as links that hold no rating and no load.

The watched branch's area has the term `side flow - overload - rating`, which is minus its margin.
The lost branch's area has the size of its push on the border, times the share that arrives. Each
constant stays in its area's term, as a coefficient of its variable `one`, so every bound is 0.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import beside
from pyomo_dopf.grid.areas.aliases import aliases
from pyomo_dopf.models.forms.outages import OutageLimits

if TYPE_CHECKING:
    from pyomo_dopf.models.forms.kron_boundary import ReducedFlows


class OutageMargins(OutageLimits):
    """-margin + share push <= 0. Other processes' branches go by aliases."""

    def __init__(self, flows: "ReducedFlows", outages: Any) -> None:
        kind, parts = type(flows), (flows.sites, flows.grids, flows.equivalents)
        self._comm, self._here = flows.comm, kind(*parts)
        self._alone = [kind([site], [grid], [e]) for site, grid, e in zip(*parts, strict=True)]
        super().__init__(self._here, outages)
        self.flows, self._ones = flows, [site.one() for site in flows.sites]

    def _ids_by_area(self) -> list[Ints]:
        """Every area's branches by position: an id if it is known here, and else an alias."""
        sites, told = self.flows.sites, self._comm.about("a count of branches")
        counts = told.gather((self._comm.rank, len(site.area.net.branches)) for site in sites)
        found = [aliases(area, np.arange(count)) for area, (_, count) in enumerate(counts)]
        held = [area for area, (rank, _) in enumerate(counts) if rank == self._comm.rank]
        for area, site in zip(held, sites, strict=True):
            found[area] = np.where(site.area.own_branches, site.area.net.branches.id, found[area])
        return found

    def _all_ids(self) -> Ints:
        return np.concatenate(self._ids_by_area())

    @property
    def variables(self) -> list[Any]:  # type: ignore[override]
        return [*self.flows.variables, *self._ones]

    def refresh(self) -> None:
        for flows in (self.flows, self._here, *self._alone):
            flows.refresh()

    def _at(self, x: Floats) -> tuple[list[Floats], list[Floats]]:
        return super()._at(x[: -len(self._ones)])

    def _rated(self) -> Ints:
        return self._all_ids()

    def offsets(self, keys: Ints) -> Floats:
        return np.zeros(len(keys))

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        sums, sites, ratings = self.sums(keys), self.flows.sites, self._ratings_in(keys)
        relief = [-s.picked(w, sums.keys[:, 0]) for s, w in zip(sites, self._widening, strict=True)]
        constants = np.column_stack([flows.offsets(sums) for flows in self._alone])
        for held, (site, rating) in enumerate(zip(sites, self._ratings, strict=True)):
            asked, rows = site.rows_of(sums.keys[:, 0])
            # A tie line is known to both its areas, but rated in one.
            own = np.nan_to_num(rating[rows, sums.periods[asked]], posinf=0.0)
            constants[asked, held] -= ratings[asked] * own
        return beside(self._here.rows(sums, relief)[0], constants), self.offsets(keys)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        self.split(keys)
        return np.full(len(keys), -np.inf), np.zeros(len(keys))

"""The links for other zones' outages in a private solve, which hold no rating and no load.

The watched branch's zone has the term `side flow - overload - rating`, which is minus its margin.
The lost branch's zone has the size of its push on the boundary, times the share that arrives. Each
constant stays in its zone's term, as a coefficient of the variable `one`, so every bound is 0.
"""

from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import beside
from pyomo_dopf.grid.areas.aliases import aliases
from pyomo_dopf.grid.areas.topologies import OutagesOverTime
from pyomo_dopf.models.forms.zonal_charges import ExternalOutageCharges
from pyomo_dopf.models.forms.zonal_limits import ZoneFlows
from pyomo_dopf.models.forms.zonal_outages import OutageExchange


class OutageMargins(OutageExchange):
    """Equation (11) as -margin + share push <= 0. Other processes' branches go by aliases."""

    def __init__(self, flows: ZoneFlows, outages: OutagesOverTime) -> None:
        self._comm, parts = flows.comm, (flows.sites, flows.grids, flows.equivalents)
        self._here = ZoneFlows(*parts)
        self._alone = [ZoneFlows([site], [grid], [w]) for site, grid, w in zip(*parts, strict=True)]
        super().__init__(self._here, outages)
        self.flows, self._ones = flows, []
        for site in flows.sites:
            site.dispatch.block.one = Var(bounds=(1.0, 1.0), initialize=1.0)
            self._ones.append(site.dispatch.block.one)

    def _ids_by_zone(self) -> list[Ints]:
        own = {s.dispatch.block.data.number: s.area.net.branches.id for s in self.flows.sites}
        counts = self._comm.about("a count of branches").gather(map(len, own.values()))
        return [own.get(zone, aliases(zone, np.arange(count))) for zone, count in enumerate(counts)]

    @property
    def variables(self) -> list[Any]:  # type: ignore[override]
        return [*self.flows.variables, *self._ones]

    def refresh(self) -> None:
        for flows in (self.flows, self._here, *self._alone):
            flows.refresh()

    def _at(self, x: Floats) -> tuple[list[Floats], list[Floats]]:
        return super()._at(x[: -len(self._ones)])

    def _rated(self) -> Ints:
        return self._branch_ids

    def offsets(self, keys: Ints) -> Floats:
        return np.zeros(len(keys))

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        sums, sites, ratings = self.sums(keys), self.flows.sites, self._ratings_in(keys)
        relief = [-s.picked(w, sums.keys[:, 0]) for s, w in zip(sites, self._widening, strict=True)]
        constants = np.column_stack([flows.offsets(sums) for flows in self._alone])
        for held, (site, rating) in enumerate(zip(sites, self._ratings, strict=True)):
            asked, rows = site.rows_of(sums.keys[:, 0])
            constants[asked, held] -= ratings[asked] * rating[rows, sums.periods[asked]]
        return beside(self._here.rows(sums, relief)[0], constants), self.offsets(keys)

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        _, outage, _, period = self.split(keys)
        upper = np.where(self.outages.can_happen(outage, period), 0.0, np.inf)
        return np.full(len(keys), -np.inf), upper


class ChargedMargins(OutageMargins, ExternalOutageCharges):
    """The same, where overloads are charged for each outage apart."""

"""What the forms of a commitment share. Zones meet at buses, where each has the injections `w`.

They stand on the sites, flows, outages and prices of the other DC forms. What stays apart is the
order of rows and columns, and the keys of lazy rows, since stored checkpoints hold points in those
terms. So stated rows go by element and then by period, each way of a limit is a row of its own with
one `overload` for both, and a zone tells its part of an interface's flow as `crossing`.
"""

from typing import Any

import numpy as np
from pyomo.core import Var, quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import bounded, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.commitment.zones import Zone, Zones
from pyomo_dopf.models.decompositions.zones import ByZone
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.forms.zonal_outages import LaggedBounds
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.parts.withdrawal import Withdrawal
from pyomo_dopf.models.rows import constraint, duals


class ZonalForm(DcForm):
    """Each block has `w` and `crossing`; `interface_limits` is a link."""

    problem = "commitment"
    decomposition: ByZone
    is_lagged = False
    lagged: LaggedBounds | None = None
    """What moves the bounds that stand for other zones' outages, if it has any."""

    def __init__(self, zones: Zones) -> None:
        super().__init__(ByZone(zones))
        self.zones, self.boundary = zones, zones.boundary
        self.periods = Periods.of(zones.instance.posed)
        self.exchanges: list[Supply] = []

    def add(self, block: Any, site: Site) -> None:
        super().add(block, site)
        zone, periods = block.data, range(self.periods.count)
        block.crossing = Var(range(len(site.area.net.interfaces)), periods)
        w = self.periods.declare(block, "w", np.arange(len(zone.boundary)), -np.inf, np.inf)
        self.exchanges.append(Supply.at(len(zone.owns), zone.boundary, self.periods.split(w)))

    def link(self, model: Any) -> None:
        self._add_interfaces(model)

    def _add_interfaces(self, model: Any) -> None:
        """`interface_limits`: lower <= Σ each zone's crossing - over + under <= upper"""
        first = self.sites[0]
        cuts, slack = first.area.net.interfaces, first.overloads
        relief = slack.relief[len(first.area.net.branches) :]
        reliefs = [linear_expressions(relief, variables) for variables in slack.by_period]
        limited = np.flatnonzero(np.isfinite(cuts.lower) | np.isfinite(cuts.upper))

        @constraint(model, limited.tolist(), range(self.periods.count))
        def interface_limits(model: Any, i: int, t: int) -> Any:
            total = quicksum(block.crossing[i, t] for block in model.zone.values())
            return bounded(cuts.lower[i], total + reliefs[t][i], cuts.upper[i])

        self.watch(model.interface_limits)

    def limit_of(self, row: Any) -> int:
        place = row.index()[0]
        if row.parent_component().local_name == "interface_limits":
            return -int(self.zones.instance.net.interfaces.id[place])
        return int(row.parent_block().data.instance.net.branches.id[place])

    def _duals(self, block: Any, name: str) -> Floats:
        """The duals of a zone's constraint whose last index is the period, a column a period."""
        rows = list(block.component(name).values())
        found = np.where([row.active for row in rows], duals(block, rows), 0.0)
        return found.reshape(-1, self.periods.count)


def zone_of(site: Site) -> Zone:
    """A site's zone."""
    zone: Zone = site.dispatch.block.data
    return zone


def withdrawn(site: Site, buses: Ints, weights: Floats, period: int, steady: float) -> Any:
    """Σ weights pd - steady over some buses, as an expression that follows the demand."""
    loaded = site.area.own[buses] & (weights != 0)
    return Withdrawal(site.dispatch.demand.terms(buses[loaded], period), weights[loaded], steady)

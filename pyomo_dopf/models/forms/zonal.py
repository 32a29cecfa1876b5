"""What the forms of a commitment share. Zones meet at buses, where each has the injections `w`.

They stand on the sites, flows, outages and prices of the other DC forms. What stays apart is the
order of rows and columns, and the keys of lazy rows, since stored checkpoints hold points in those
terms. So stated rows go by element and then by period, each way of a limit is a row of its own with
one `overload` for both, and a zone tells its part of an interface's flow as `crossing`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Var, quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import bounded, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.areas.aliases import aliases
from pyomo_dopf.grid.areas.topologies import OutagesOverTime, topologies
from pyomo_dopf.grid.commitment.zones import Zone, Zones
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.models.decompositions.zones import ByZone
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.forms.zonal_outages import LaggedBounds
from pyomo_dopf.models.parts.planned_outages import bypassed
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
        self.periods = Periods.of(self.grids.held[0].net)
        self.topologies = topologies(zones.areas, self.grids, zones.susceptance)
        self.exchanges: list[Supply] = []

    def add(self, block: Any, site: Site) -> None:
        super().add(block, site)
        zone, periods = block.data, range(self.periods.count)
        block.crossing = Var(range(len(site.area.net.interfaces)), periods)
        w = self.periods.declare(block, "w", np.arange(len(zone.boundary)), -np.inf, np.inf)
        self.exchanges.append(Supply.at(len(zone.owns), zone.boundary, self.periods.split(w)))

    def link(self, model: Any) -> None:
        self._add_interfaces(model)
        self._hold_idle_bypasses()

    def _hold_idle_bypasses(self) -> None:
        """Between islands a bypass moves no flow. So of those that link them as a tree, each is 0.

        Its branch's flow is then 0 too, which is the island's balance.
        """
        for state in self.topologies[1:]:
            links: list[tuple[int, int, int]] = []
            own: dict[int, int] = {}
            for area, on in zip(state.grids.held, state.carrying, strict=True):
                lines, out = area.net.branches, ~on
                ends = area.island[lines.from_bus[out]], area.island[lines.to_bus[out]]
                names = aliases(self.grids.labels.index(area.label), np.flatnonzero(out))
                own |= zip(names.tolist(), lines.id[out].tolist(), strict=True)
                between = ends[0] != ends[1]
                links += zip(names[between].tolist(), *(e[between] for e in ends), strict=True)
            joined = np.arange(len(state.grids.reference_ids))
            told = self.comm.about("the islands that a planned outage parts").gather(links)
            for name, first, second in told:
                if joined[first] == joined[second]:
                    continue
                joined[joined == joined[first]] = joined[second]
                branch = own.get(name, name)
                for site in self.sites:
                    for t in state.periods.tolist() if branch in site.area.net.branches.id else ():
                        site.dispatch.block.bypass[branch, t].bounds = 0.0, 0.0

    def flow(self, model: Any, key: int, period: int) -> Any:
        flow = super().flow(model, key, period)
        if len(self.topologies) == 1:
            return flow
        return flow - quicksum(
            bypassed(s.dispatch.block, s.area.net, key, period) for s in self.sites
        )

    def points(self, model: Any) -> list[DcPoint]:
        found = super().points(model)
        if not isinstance(self.outages, OutagesOverTime):
            return found
        return [replace(point, skipped_in=self.outages.skipped_in) for point in found]

    def _add_interfaces(self, model: Any) -> None:
        """`interface_limits`: lower <= Σ each zone's crossing - over + under <= upper"""
        first = self.sites[0]
        lines, slack = len(first.area.net.branches), first.overloads
        lower, upper = (bounds[lines:] for bounds in first.area.grid.bounds_by_period)
        relief = slack.relief[lines:]
        reliefs = [linear_expressions(relief, variables) for variables in slack.by_period]
        limited = np.isfinite(lower) | np.isfinite(upper)

        @constraint(model, list(map(tuple, np.argwhere(limited).tolist())))
        def interface_limits(model: Any, i: int, t: int) -> Any:
            total = quicksum(block.crossing[i, t] for block in model.zone.values())
            return bounded(lower[i, t], total + reliefs[t][i], upper[i, t])

        self.watch(model.interface_limits)

    def limit_of(self, row: Any) -> int:
        place = row.index()[0]
        if row.parent_component().local_name == "interface_limits":
            return -int(self.sites[0].area.net.interfaces.id[place])
        return int(row.parent_block().data.instance.net.branches.id[place])

    def _duals(self, block: Any, name: str) -> Floats:
        """The duals of a zone's constraint whose last index is the period, a column a period."""
        rows = list(block.component(name).values())
        found = np.where([row.active for row in rows], duals(block, rows), 0.0)
        return found.reshape(-1, self.periods.count)


def crossings(site: Site) -> dict[tuple[int, int], Any]:
    """By interface's position and period, what the flows of the zone's lines in it add up to."""
    block, net = site.dispatch.block, site.area.net
    return {
        (i, t): crossing + bypassed(block, net, -int(net.interfaces.id[i]), t)
        for (i, t), crossing in block.crossing.items()
    }


def planned_outages(site: Site) -> tuple[Ints, dict[tuple[int, int], Any]]:
    """The branches that are ever out, by position, and their bypasses by place and period."""
    block, net = site.dispatch.block, site.area.net
    out = ~net.by_period("branches", "in_service")
    rows = np.flatnonzero(out.any(axis=1))
    ids = net.branches.id[rows].tolist()
    return rows, {(k, t): block.bypass[ids[k], t] for k, t in np.argwhere(out[rows]).tolist()}


def zone_of(site: Site) -> Zone:
    """A site's zone."""
    zone: Zone = site.dispatch.block.data
    return zone


def withdrawn(site: Site, buses: Ints, weights: Floats, period: int, steady: float) -> Any:
    """Σ weights pd - steady over some buses, as an expression that follows the demand."""
    loaded = site.area.own[buses] & (weights != 0)
    return Withdrawal(site.dispatch.demand.terms(buses[loaded], period), weights[loaded], steady)

"""Zones on phase angles: the zonal paper's baseline, its equations (3)."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.zones import Zones
from pyomo_dopf.models.forms.angles import AngleFlows
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.forms.zonal import ZonalForm, crossings, planned_outages, withdrawn
from pyomo_dopf.models.rows import constraint, duals


class ZonalAngles(ZonalForm):
    """Blocks have `va`, `balance` and `flow_limits`, by position. It guards against no outages."""

    method = "angle-admm"

    def __init__(self, zones: Zones) -> None:
        super().__init__(zones)
        self._va: list[list[list[Any]]] = []

    def add(self, block: Any, site: Site) -> None:
        super().add(block, site)
        buses = np.arange(len(site.area.own))
        va = self.periods.split(self.periods.declare(block, "va", buses, -np.inf, np.inf))
        self._va.append(va)
        flows = [linear_expressions(site.limits.matrix, angles) for angles in va]  # (3a)
        self._add_balance(block, site, va)
        self._add_flow_limits(block, site, flows)
        self._add_crossings(block, site, flows)
        self._add_planned_outages(block, site, flows)

    def _add_balance(self, block: Any, site: Site, va: list[list[Any]]) -> None:
        """`balance`, (3b) and (3c): supply at a bus + w - B θ = pd + shunt + phase shifts"""
        supply, steady = site.dispatch.supply + self.exchanges[-1], site.steady
        matrix = sparse.hstack([supply.at_bus, -site.area.grid.laplacian])
        surplus = [
            linear_expressions(matrix, own + angles)
            for own, angles in zip(supply.by_period, va, strict=True)
        ]

        @constraint(block, range(len(steady)), range(len(va)))
        def balance(block: Any, b: int, t: int) -> Any:
            return surplus[t][b], withdrawn(site, np.array([b]), np.ones(1), t, steady[b])

    def _add_flow_limits(self, block: Any, site: Site, flows: list[list[Any]]) -> None:
        """`flow_limits`, (3d): side flow - overload <= the limit on that side"""
        limits, slack = site.limits, site.overloads
        reliefs = [linear_expressions(slack.relief, variables) for variables in slack.by_period]
        lower, upper = (
            bound - limits.offset[:, None] for bound in site.area.owned.bounds_by_period
        )
        ends = np.stack([upper, -lower], axis=1)[: len(site.area.net.branches)]
        rows = [(row, 1 - 2 * back, t) for row, back, t in np.argwhere(np.isfinite(ends)).tolist()]

        @constraint(block, rows)
        def flow_limits(block: Any, row: int, side: int, t: int) -> Any:
            return side * flows[t][row] + reliefs[t][row] <= ends[row, int(side < 0), t]

        self.watch(block.flow_limits)

    def _add_crossings(self, block: Any, site: Site, flows: list[list[Any]]) -> None:
        """`crossing_flow`: crossing = the weighted flows of an interface's lines in the zone"""
        first, totals = len(site.area.net.branches), crossings(site)

        @constraint(block, list(block.crossing))
        def crossing_flow(block: Any, i: int, t: int) -> Any:
            return flows[t][first + i] + site.limits.offset[first + i] == totals[i, t]

    def _add_planned_outages(self, block: Any, site: Site, flows: list[list[Any]]) -> None:
        """`planned_outage`: flow = bypass, on a branch while it is out"""
        rows, bypass = planned_outages(site)
        if not bypass:
            return

        @constraint(block, list(bypass))
        def planned_outage(block: Any, k: int, t: int) -> Any:
            return flows[t][rows[k]] + site.limits.offset[rows[k]] == bypass[k, t]

    def link(self, model: Any) -> None:
        super().link(model)
        self.flows = AngleFlows(self.sites, self._va, self.grids.comm)
        holders: dict[int, list[tuple[int, int]]] = {}
        stiffness: dict[int, float] = {}
        told = self.comm.about("the border equivalent").gather(
            (zone.shared, zone.reduced.diagonal()) for zone in self.zones
        )
        for k, (shared, susceptance) in enumerate(told, 1):
            for b, bus in enumerate(shared.tolist()):
                holders.setdefault(bus, []).append((k, b))
                stiffness[bus] = max(stiffness.get(bus, 1.0), abs(susceptance[b]))
        self._add_exchange(model, holders)
        self._add_same_angle(model, holders, stiffness)

    def _add_exchange(self, model: Any, holders: dict[int, list[tuple[int, int]]]) -> None:
        """`exchange`, (3e): Σ w = 0, over the zones that hold a boundary bus"""

        @constraint(model, list(holders), range(self.periods.count))
        def exchange(m: Any, bus: int, t: int) -> Any:
            return _zero([m.zone[k].w[b, t] for k, b in holders[bus] if k in m.zone])

    def _add_same_angle(
        self, model: Any, holders: dict[int, list[tuple[int, int]]], stiffness: dict[int, float]
    ) -> None:
        """`same_angle`, (3f): each further holder's angle = the first's

        It is times the bus's susceptance, so that a mismatch is one of power.
        """
        pairs = [(bus, n) for bus, held in holders.items() for n in range(1, len(held))]

        @constraint(model, pairs, range(self.periods.count))
        def same_angle(m: Any, bus: int, n: int, t: int) -> Any:
            sides = (stiffness[bus], *holders[bus][0]), (-stiffness[bus], *holders[bus][n])
            here = [(w, m.zone[k], b) for w, k, b in sides if k in m.zone]
            return _zero([w * zone.va[zone.data.boundary[b], t] for w, zone, b in here])

    def balance(self, model: Any, site: Site, bus: int, period: int) -> Any:
        return site.dispatch.block.balance[bus, period]

    def angles(self, model: Any) -> list[Floats]:
        return [self.periods.read(s.dispatch.block.va, s.area.net.buses.id) for s in self.sites]

    def balance_prices(self, model: Any) -> list[Floats]:
        return [self._duals(site.dispatch.block, "balance") for site in self.sites]

    def limit_prices(self, model: Any) -> list[Floats]:
        found = self._lazy_pulls(None)
        for site, prices in zip(self.sites, found, strict=True):
            block = site.dispatch.block
            rows = list(block.flow_limits.values())
            row, side, period = np.array(list(block.flow_limits), dtype=np.int64).reshape(-1, 3).T
            np.add.at(
                prices,
                (row, period),
                side * np.where([r.active for r in rows], duals(block, rows), 0),
            )
            prices[len(site.area.net.branches) :] = self._duals(block, "crossing_flow")
        return found


def _zero(terms: list[Any]) -> Any:
    return quicksum(terms) == 0 if terms else Constraint.Skip

"""Zones on injection shift factors. With one zone it is the central model.

Equation numbers are those of Xavier, Qiu and Dey, "Decomposable Formulation of Transmission
Constraints for Decentralized Power Systems Optimization".
"""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint, linear_expression
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import dense, selection
from pyomo_dopf.grid.areas.topologies import OutagesOverTime
from pyomo_dopf.grid.commitment.zones import Zones
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.forms.zonal import ZonalForm, crossings, planned_outages, withdrawn, zone_of
from pyomo_dopf.models.forms.zonal_charges import ExternalOutageCharges, InternalOutageCharges
from pyomo_dopf.models.forms.zonal_limits import NormalLimits, ZoneFlows
from pyomo_dopf.models.forms.zonal_margins import ChargedMargins, ZoneMargins
from pyomo_dopf.models.forms.zonal_outages import (
    InternalOutageLimits,
    LaggedBounds,
    OutageExchange,
)
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.rows import add_term, constraint, duals_by_element

# Shift factors below this are rounding noise.
_NOISE = 1e-10


class ZonalShiftFactors(ZonalForm):
    """`w` is the other zones' injections as a zone feels them, and `seen` the reverse.

    Outages in other zones are exact lazy links, or with `lagged` the bounds (12).
    """

    flows: ZoneFlows

    def __init__(self, zones: Zones, lagged: bool = False) -> None:
        super().__init__(zones)
        self.method = "zonal-admm" if len(zones.areas.labels) > 1 else "central"
        self.is_lagged = lagged
        self._alone: list[ZoneFlows] = []
        # For each site, the weights on its buses' injections in each of its stated constraints.
        self._weights: list[dict[str, Floats]] = []

    def add(self, block: Any, site: Site) -> None:
        super().add(block, site)
        self._weights.append({})
        flows = ZoneFlows([site], [block.data.shift_factors], self.exchanges[-1:])  # (9d)
        self._alone.append(flows)
        self._add_equivalent(block, site)
        self._add_balance(block, site, flows.supplies[0])
        self._add_crossings(block, site, flows.supplies[0])
        self._add_planned_outages(site, flows.supplies[0])
        block.limits = LazyConstraint(NormalLimits(flows))

    def _add_equivalent(self, block: Any, site: Site) -> None:
        """`equivalent`, the sums in (9a) and (9b): seen = γ (supply - demand)"""
        block.seen = Var(range(len(block.data.boundary)), range(self.periods.count))
        self._add_sums("equivalent", site, block.data.gamma, site.dispatch.supply, block.seen)

    def _add_balance(self, block: Any, site: Site, supply: Supply) -> None:
        """`balance`, (9c): Σ (supply - demand) + Σ w = 0, in each island"""
        island = block.data.island
        self._add_sums("balance", site, dense(selection(island, island.max() + 1).T), supply)

    def _add_crossings(self, block: Any, site: Site, supply: Supply) -> None:
        """`crossing_flow`: crossing = δ (supply - demand + w), over an interface's own lines"""
        rows = np.arange(len(site.area.net.branches), len(site.limits.keys))
        self._add_flows("crossing_flow", site, rows, supply, crossings(site))

    def _add_planned_outages(self, site: Site, supply: Supply) -> None:
        """`planned_outage`: δ (supply - demand + w) = bypass, on a branch while it is out"""
        rows, bypass = planned_outages(site)
        if bypass:
            self._add_flows("planned_outage", site, rows, supply, bypass)

    def _add_flows(self, name: str, site: Site, rows: Ints, supply: Supply, total: Any) -> None:
        factors = zone_of(site).shift_factors.rows(site.limits.matrix[rows])
        self._add_sums(name, site, factors, supply, total, site.limits.offset[rows])

    def _add_sums(
        self,
        name: str,
        site: Site,
        weights: Floats,
        supply: Supply,
        total: Any = None,
        offset: Floats | float = 0.0,
    ) -> None:
        """Declare `weights @ (supply - demand) + offset = total`, by row and period.

        With a `total`, there are only the rows that it has.
        """
        self._weights[-1][name] = weights
        shares, steady = _clean(weights @ supply.at_bus), weights @ site.steady + offset
        buses, periods = np.arange(weights.shape[1]), range(self.periods.count)
        site.dispatch.block.add_component(name, rows := Constraint(range(len(weights)), periods))
        for r, t in rows.index_set() if total is None else total:
            body = linear_expression(shares[r], supply.by_period[t])
            body = body if total is None else body - total[r, t]
            rows[r, t] = body, withdrawn(site, buses, weights[r], t, steady[r])

    def link(self, model: Any) -> None:
        super().link(model)
        grids = [zone.shift_factors for zone in self.zones]
        self.flows = ZoneFlows(self.sites, grids, self.exchanges, self.grids.comm)
        self._add_boundary_injections(model)
        if self.grids.held[0].is_secured:
            self.outages = OutagesOverTime(self.boundary, self.topologies, self._all_count())
            self._add_outage_limits(model, self.outages)

    def _all_count(self) -> bool:
        """Whether an outage that moves no flow may yet break a limit that the normal one allows."""
        nets = [site.area.net for site in self.sites]
        is_lower = any(
            np.any(net.by_period("branches", "emergency") < net.by_period("branches", "rate_a"))
            for net in nets
        )
        told = self.comm.about("whether an outage that moves no flow can break a limit")
        return bool(told.largest(is_lower or bool(self.sites[0].overloads.apart)))

    def _add_boundary_injections(self, model: Any) -> None:
        """`boundary_injection`, (9a) and (9b): a zone's w = Γ Σ the other zones' seen"""
        told, periods = (
            self.comm.about("how injections carry over the boundary"),
            self.periods.count,
        )
        carries = told.gather(zone.carry for zone in self.zones)
        index = [(k, *at) for k, c in enumerate(carries, 1) for at in np.ndindex(len(c), periods)]

        @constraint(model, index)
        def boundary_injection(m: Any, k: int, b: int, t: int) -> Any:
            terms = []
            for j, block in m.zone.items():
                if j == k:
                    terms.append(block.w[b, t])
                elif (shares := _clean(carries[k - 1][b, block.data.shared])).any():
                    seen = [block.seen[c, t] for c in range(len(shares))]
                    terms.append(linear_expression(-shares, seen))
            return quicksum(terms) == 0 if terms else Constraint.Skip

    def _add_outage_limits(self, model: Any, outages: OutagesOverTime) -> None:
        """`internal_outages` on each block, and `external_outages` there or as links."""
        blocks = [site.dispatch.block for site in self.sites]
        is_apart = bool(self.sites[0].overloads.apart)
        internal = InternalOutageCharges if is_apart else InternalOutageLimits
        external = ExternalOutageCharges if is_apart else OutageExchange
        if self.comm.private:
            external = ChargedMargins if is_apart else ZoneMargins
        for held, (block, flows) in enumerate(zip(blocks, self._alone, strict=True)):
            if len((own := outages.inside(held)).ids):
                block.internal_outages = LazyConstraint(internal(flows, own))
        if not outages.felt.any():
            return
        if self.is_lagged and len(self.topologies) > 1:
            raise InputError(
                f"{self.grids.name}: lagged bounds need a grid with no planned outages; "
                "use external='linked'"
            )
        if self.is_lagged:
            self.lagged = LaggedBounds(self._alone, outages.across())
            for block, limits in zip(blocks, self.lagged.limits, strict=True):
                block.external_outages = LazyConstraint(limits)
        else:
            model.external_outages = LazyConstraint(external(self.flows, outages.across()))

    def balance(self, model: Any, site: Site, bus: int, period: int) -> Any:
        return site.dispatch.block.balance[zone_of(site).island[bus], period]

    def _enter(self, model: Any, site: Site, bus: int, period: int, term: Any) -> None:
        for name, weights in self._weights[self.sites.index(site)].items():
            rows, shares = site.dispatch.block.component(name), _clean(weights[:, bus])
            for r in np.flatnonzero(shares).tolist():
                if (r, period) in rows:
                    add_term(rows[r, period], float(shares[r]) * term)

    def angles(self, model: Any) -> list[Floats]:
        return self.flows.angles(
            [self.periods.table(values(s.variables)) for s in self.flows.supplies]
        )

    def balance_prices(self, model: Any) -> list[Floats]:
        return [
            weights["balance"].T @ self._duals(site.dispatch.block, "balance")
            + weights["equivalent"].T @ self._duals(site.dispatch.block, "equivalent")
            for site, weights in zip(self.sites, self._weights, strict=True)
        ]

    def limit_prices(self, model: Any) -> list[Floats]:
        found = []
        for site in self.sites:
            block = site.dispatch.block
            found.append(self._own_pulls(site, block.component("limits")))
            found[-1][len(site.area.net.branches) :] = self._duals(block, "crossing_flow")
            if len(out := planned_outages(site)[0]):
                places = np.arange(len(out))
                found[-1][out] += duals_by_element(block, "planned_outage", places, self.periods)
        return found

    def _own_pulls(self, site: Site, lazy: Any) -> Floats:
        """The prices on a site's flows from a lazy constraint of its block, which may be gone."""
        if lazy is None or not len(lazy.added):
            return np.zeros((len(site.limits.keys), self.periods.count))
        pulls: Floats = lazy.family.flows.pulls(lazy.family.sums(lazy.added), lazy.duals)[0]
        return pulls

    def _outage_prices(self, model: Any) -> tuple[Floats, list[Floats]]:
        links = model.component("external_outages")
        pulls, own = self._lazy_pulls(links), [np.zeros((0, 4))]
        for site, pull in zip(self.sites, pulls, strict=True):
            for name in ("internal_outages", "external_outages"):
                if (lazy := site.dispatch.block.component(name)) is not None:
                    pull += self._own_pulls(site, lazy)
                    own.append(lazy.family.priced(lazy.added, lazy.duals))
        shared = [] if links is None else [links.family.priced(links.added, links.duals)]
        own = self.comm.about("the prices of limits after outages").collect(own)
        return np.vstack([*own, *shared]), pulls


def _clean(coefficients: Floats) -> Floats:
    return np.where(np.abs(coefficients) > _NOISE, coefficients, 0.0)

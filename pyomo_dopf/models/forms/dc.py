"""What the forms of the DC network share: the handles, and the reading of an answer."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Expression, quicksum

from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.problem.lazy_rows import (
    LazyConstraint,
    bounded,
    linear_expressions,
)
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.areas.boundary import Boundary
from pyomo_dopf.grid.areas.outages import Outages
from pyomo_dopf.grid.areas.topologies import OutagesOverTime
from pyomo_dopf.grid.costs import marginal_price
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.models.built import add_to_cost, built_component, declare_later
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.flow_prices import slopes_in
from pyomo_dopf.models.forms.base import Form
from pyomo_dopf.models.forms.flows import Flows, Sums
from pyomo_dopf.models.forms.limits import FlowFamily
from pyomo_dopf.models.forms.outages import OutageLimits
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.parts.storage import read_storage
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.models.rows import add_term, constraint_of, duals_by_element


class DcForm(Form):
    """`add` states a block's own physics, and `link` what joins them and gives the `flows`."""

    flows: Flows
    demand_factors: Floats | None = None
    """In a lossy form, what the grid delivers for a unit of each bus's demand."""
    links = ""
    """Of the ways to link Kron-reduced areas, its own."""

    def __init__(self, decomposition: Decomposition) -> None:
        super().__init__(decomposition.network or decomposition.grids.held[0].net)
        self.decomposition, self.grids = decomposition, decomposition.grids
        self.comm = self.grids.comm
        self.sites: list[Site] = []
        self.outages: Outages | OutagesOverTime | None = None

    def add(self, block: Any, site: Site) -> None:
        """State a block's balance and limits, as far as they are its own."""
        self.sites.append(site)

    @abstractmethod
    def link(self, model: Any) -> None:
        """State the links, once all blocks are there."""

    @abstractmethod
    def balance(self, model: Any, site: Site, bus: int, period: int) -> Any:
        """The row that the power at a bus, given by position, enters."""

    @abstractmethod
    def angles(self, model: Any) -> list[Floats]:
        """Each site's bus angles, as a solve left them."""

    @abstractmethod
    def balance_prices(self, model: Any) -> list[Floats]:
        """What the balances, and any links on injections, add to the price at each bus."""

    @abstractmethod
    def limit_prices(self, model: Any) -> list[Floats]:
        """The duals of each site's limits."""

    @cached_property
    def boundary(self) -> Boundary:
        """The grid reduced to the areas' borders."""
        return Boundary(self.grids)

    @cached_property
    def typical_price(self) -> float:
        """What a per-unit costs at the margin for one period, as a scale for the prices."""
        typical = [area.net.at_period(self.periods.count // 2) for area in self.grids.held]
        return self.periods.weight * marginal_price(typical, self.grids.comm)

    def outage_limits(self, outages: Outages) -> OutageLimits:
        """The limits after these outages."""
        return OutageLimits(self.flows, outages)

    def own_cost(self) -> Any:
        return quicksum(site.cost for site in self.sites)

    def flow(self, model: Any, key: int, period: int) -> Any:
        mine = (
            site.area.owned.susceptance[site.area.net.branches.id == key] for site in self.sites
        )
        # The limit of a branch with no susceptance is on the angle across it.
        if key > 0 and not self.grids.comm.about("whether a branch carries power").largest(
            any(each.any() for each in mine)
        ):
            return 0.0
        if (flows := built_component(model, "flow_of")) is None:
            flows = declare_later(model, "flow_of", Expression(AnyIndex))
        if (key, period) not in flows:
            flows[key, period] = self.flows.expression(key, period)
        return flows[key, period]

    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        gains = []
        for site in self.sites:
            for row in np.flatnonzero(site.area.own & (site.area.net.buses.id == bus)).tolist():
                gains.append((site, site.dispatch.inject(row, terms)))
        self._take_in(model, gains)

    def follow_demand(self, model: Any) -> None:
        gains = [(site, site.dispatch.follow_demand()) for site in self.sites]
        self._take_in(model, [(site, gain) for site, gain in gains if gain is not None])

    def _take_in(self, model: Any, gains: list[tuple[Site, Supply]]) -> None:
        """Bring new variables of the supply into the balances, the costs and the flows."""
        gains = [(site, gain) for site, gain in gains if gain.variables]
        for site, gain in gains:
            entries, block = gain.at_bus.tocoo(), site.dispatch.block
            for bus, column, sign in zip(*entries.coords, entries.data.tolist(), strict=True):
                for t, variables in enumerate(gain.by_period):
                    self._enter(model, site, bus, t, sign * variables[column])
            add_to_cost(block, gain.cost)
        if self.grids.comm.about("whether the model has changed").largest(bool(gains)):
            self.flows.refresh()
            for (key, period), flow in self._asked_flows(model).items():
                flow.expr = self.flows.expression(key, period)

    def _enter(self, model: Any, site: Site, bus: int, period: int, term: Any) -> None:
        """Bring new power at a bus, given by position, into the stated rows."""
        add_term(self.balance(model, site, bus, period), term)

    def _asked_flows(self, model: Any) -> dict[tuple[int, int], Any]:
        flows = built_component(model, "flow_of")
        return {} if flows is None else dict(flows.items())

    def _add_interfaces(self, model: Any) -> None:
        """`interface`: lower <= Σ each area's part of its flow - over + under <= upper"""
        first, rows = self.sites[0], {}
        limits = first.limits
        for t in range(self.periods.count):
            for row in np.flatnonzero((limits.keys < 0) & limits.bounded).tolist():
                key, slack = int(limits.keys[row]), first.overloads
                (relief,) = linear_expressions(slack.relief[[row]], slack.by_period[t])
                body = self.flow(model, key, t) + relief
                rows[self.periods.key(-key, t)] = bounded(
                    limits.lower[row], body, limits.upper[row]
                )
        model.interface = constraint_of(rows)
        self.watch(model.interface)

    def _interface_prices(self, model: Any) -> list[Floats]:
        """The duals of `interface`, as prices of each site's limits."""
        ids, found = self.sites[0].area.net.interfaces.id, self._lazy_pulls(None)
        for prices in found if len(ids) else ():
            prices[-len(ids) :] = duals_by_element(model, "interface", ids, self.periods)
        return found

    def limit_of(self, row: Any) -> int:
        """The id of the branch that a stated limit is of, or minus the interface's."""
        key = int(np.ravel(row.index())[0])
        return -key if row.parent_component().local_name == "interface" else key

    def changes(self, model: Any) -> Changes:
        """The bounds that a user has widened, and the limits that a user has lifted or edited."""
        changes = Changes()
        for site in self.sites:
            changes.take_bounds(site.dispatch)
        for row in self.lifted_rows():
            changes.lift([self.limit_of(row)])
        for lazy in self.built:
            family = getattr(lazy, "family", None)
            if not isinstance(family, FlowFamily) or not family.are_limits:
                continue
            if lazy._unwritten_active and lazy.parent_block() is not None:
                keys = family.limits_of(lazy._set_aside())
            else:
                keys = np.concatenate([s.limits.keys[s.answerable] for s in family.flows.sites])
            changes.lift(keys, family.after_outages)
        return changes.gathered(self.comm)

    def points(self, model: Any) -> list[DcPoint]:
        """Each site's answer, as a solve left it in the model."""
        self.flows.refresh()
        # Prices are those of a cost by the hour, even if the user maximises a profit.
        weight = self.periods.weight * cost_terms(model.model())[1]
        limit_prices = self.limit_prices(model)
        outage_prices, after_outages = self._outage_prices(model)
        pulls = zip(limit_prices, after_outages, self._users_prices(model), strict=True)
        congestion = self.flows.congestion([a + b + c for a, b, c in pulls])
        prices = [
            (a + b) / weight for a, b in zip(self.balance_prices(model), congestion, strict=True)
        ]
        at_references = self._reference_prices(prices)
        skipped = np.zeros(0, dtype=np.int64) if self.outages is None else self.outages.skipped
        found = []
        for site, va, price, limit_price in zip(
            self.sites, self.angles(model), prices, limit_prices, strict=True
        ):
            dispatch, net, periods = site.dispatch, site.area.net, self.periods
            block = dispatch.block
            point = DcPoint(
                pd=dispatch.demand.read(),
                va=va,
                shed=dispatch.shed(),
                injected=dispatch.injected(),
                price=price,
                reference_price=at_references[site.area.island],
                pg=periods.read(block.pg, net.generators.id),
                ramp_price=duals_by_element(block, "ramp", net.generators.id, periods) / weight,
                dc_p=periods.read(block.component(dispatch.dc_name), net.dc_lines.id),
                overload=site.overloads.read(),
                outage_overload=site.overloads.read(apart=True),
                limit_price=limit_price / weight,
                **read_storage(block, net, periods),
                outage_prices=outage_prices / [1, 1, 1, weight],
                skipped=skipped,
                skipped_in=np.zeros((0, 2), dtype=np.int64),
            )
            found.append(point)
        return found

    def _reference_prices(self, prices: list[Floats]) -> Floats:
        """By island and period. That of another private process is NaN: it may be an offer."""
        shape = len(self.grids.reference_ids), self.periods.count
        found = np.full(shape, np.nan if self.comm.private else 0.0)
        for site, price in zip(self.sites, prices, strict=True):
            found[site.area.island[site.area.references]] = price[site.area.references]
        return (
            found
            if self.comm.private
            else self.comm.about("the price at each reference bus").sum(found)
        )

    def _lazy_pulls(self, lazy: LazyConstraint | None) -> list[Floats]:
        """The prices on the flows from the rows of a lazy constraint, which may be gone."""
        if lazy is None or not len(lazy.added):
            return [np.zeros((len(site.limits.keys), self.periods.count)) for site in self.sites]
        family: Any = lazy.family
        return self.flows.pulls(family.sums(lazy.added), lazy.duals)

    def _outage_prices(self, model: Any) -> tuple[Floats, list[Floats]]:
        """`DcPoint.outage_prices`, and the prices on the flows that they amount to."""
        if (lazy := built_component(model, "outage_limit")) is None:
            return np.zeros((0, 4)), self._lazy_pulls(None)
        return lazy.family.priced(lazy.added, lazy.duals), self._lazy_pulls(lazy)

    def _users_prices(self, model: Any) -> list[Floats]:
        """The prices on the flows from a user's own constraints and costs."""
        flows = self._asked_flows(model)
        if not flows:
            return self._lazy_pulls(None)
        index = np.array(list(flows), dtype=np.int64)
        slopes = slopes_in(model, self.added_rows(model), list(flows.values()))
        return self.flows.pulls(Sums.single(index[:, 0], index[:, 1]), slopes)

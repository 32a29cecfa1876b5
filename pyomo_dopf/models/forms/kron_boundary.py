"""Kron-reduced areas as in the paper, linked on equivalent injections at their borders.

Each area holds its own buses and a reduction of all the rest, which injects `equivalent` there.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import beside, selection
from pyomo_dopf.grid.areas.boundary import Outside, exact_outsides
from pyomo_dopf.grid.areas.outages import Outages
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors
from pyomo_dopf.models.built import built_component
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.limits import FlowFamily, LineLimits
from pyomo_dopf.models.forms.outage_margins import OutageMargins
from pyomo_dopf.models.forms.outages import OutageLimits
from pyomo_dopf.models.forms.shift_factors import OwnFactorFlows, ShiftFactorForm, island_demand
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.rows import constraint_of


class ReducedFlows(OwnFactorFlows):
    """Flows on reduced grids, into which the `equivalents` inject too."""

    def __init__(
        self,
        sites: list[Site],
        grids: list[ShiftFactors],
        equivalents: list[Supply],
        comm: Communicator = SERIAL,
    ) -> None:
        super().__init__(sites, grids, comm)
        self.equivalents = equivalents

    @cached_property
    def supplies(self) -> list[Supply]:
        return [s.dispatch.supply + e for s, e in zip(self.sites, self.equivalents, strict=True)]


class Consistency(FlowFamily):
    """equivalent_i = Σ_{j≠i} A_ij (supply_j - demand_j), with the accompanying matrices A_ij

    The rows are every area's equivalents, one after another, and all are links from the start.
    They are dense in the other areas' injections, so they stay arrays rather than expressions.
    A private area's demand is a coefficient of its variable `one`, so it is never told apart.
    """

    flows: ReducedFlows
    are_limits = False

    def __init__(self, flows: ReducedFlows, outsides: list[Outside], numbers: list[int]) -> None:
        self.shares = [np.vstack(each) for each in zip(*(o.shares for o in outsides), strict=True)]
        firsts = np.cumsum([0, *(len(each.ids) for each in outsides)])
        self.rows_of = [np.arange(firsts[number], firsts[number + 1]) for number in numbers]
        self.ones = [site.one() for site in flows.sites if flows.comm.private]
        super().__init__(flows, np.zeros(firsts[-1] * flows.periods), 0.0)

    @property
    def variables(self) -> list[Any]:  # type: ignore[override]
        return [each for supply in self.flows.supplies for each in supply.variables] + self.ones

    def initial(self) -> Ints:
        return self.all_keys()

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        return np.zeros(0, dtype=np.int64), np.zeros(0)

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        rows, periods = np.divmod(keys, self.flows.periods)
        parts, offsets = [], []
        for site, shares, own in zip(self.flows.sites, self.shares, self.rows_of, strict=True):
            parts.append(np.hstack([-(shares @ site.dispatch.at_bus)[rows], rows[:, None] == own]))
            offsets.append(-(shares @ site.fixed())[rows, periods])
        matrix = self.flows.in_periods(parts, periods)
        if self.ones:
            return beside(matrix, np.column_stack(offsets)), np.zeros(len(keys))
        told = self.flows.comm.about("the demand's equivalents at the border")
        return matrix, told.sum(np.sum(offsets, axis=0))


class KronBoundary(ShiftFactorForm):
    """Each block has `equivalent`, `balance` and the lazy `limit`. The links are `consistency`."""

    method, links = "kron-admm", "boundary"
    flows: ReducedFlows

    def __init__(self, decomposition: Decomposition, outsides: list[Outside] | None = None) -> None:
        """`outsides` take the place of the exact reductions."""
        super().__init__(decomposition)
        self._is_exact = outsides is None
        self._outsides = exact_outsides(self.boundary) if outsides is None else outsides
        self._alone: list[ReducedFlows] = []

    def add(self, block: Any, site: Site) -> None:
        DcForm.add(self, block, site)
        area, ids = site.area, site.area.net.buses.id
        outside = self._outsides[self.grids.labels.index(area.label)]
        # A contact that the area lacks is a reference bus, where nothing moves an angle.
        at_contact = sparse.csr_array(1.0 * (ids[:, None] == outside.ids))
        injected = self.periods.declare(block, "equivalent", outside.ids, -np.inf, np.inf)
        equivalent = Supply(at_contact, self.periods.split(injected), np.zeros(len(ids)))
        self._add_reduced_balance(block, site, outside.island, equivalent)
        laplacian = (
            area.owned.laplacian + at_contact @ sparse.csr_array(outside.reduced) @ at_contact.T
        )
        # The far ends of other areas' ties are no part of this reduced grid.
        idle = ~area.own & ~np.isin(ids, outside.ids)
        factors = ShiftFactors(
            laplacian, np.flatnonzero(idle | np.isin(ids, self.grids.reference_ids))
        )
        self._alone.append(flows := ReducedFlows([site], [factors], [equivalent]))
        block.limit = LazyConstraint(LineLimits(flows, by_position=True, interfaces=False))

    def _add_reduced_balance(
        self, block: Any, site: Site, island: Ints, equivalent: Supply
    ) -> None:
        """`balance`: Σ supply + Σ equivalent = Σ (pd + shunts), in each of the area's islands"""
        islands, supply = (
            np.unique(site.area.island[site.area.own]),
            site.dispatch.supply + equivalent,
        )
        # The terms keep the order that stored checkpoints have: by bus, the lacking contacts last.
        lacking = np.flatnonzero(equivalent.at_bus.sum(axis=0) == 0)
        beyond = selection(site.dispatch.at_bus.shape[1] + lacking, supply.at_bus.shape[1])
        members = np.append(site.area.island, island[lacking])
        in_island = selection(members, len(self.grids.reference_ids)).T.tocsr()[islands]
        sums = in_island @ sparse.vstack([supply.at_bus.sorted_indices(), beyond], format="csr")
        bodies = [row for each in supply.by_period for row in linear_expressions(sums, each)]
        rows = zip(bodies, island_demand(site, islands), strict=True)
        keys = self.periods.keys(self.grids.reference_ids[islands])
        block.balance = constraint_of(dict(zip(keys, rows, strict=True)))

    def link(self, model: Any) -> None:
        grids = [flows.grids[0] for flows in self._alone]
        equivalents = [flows.equivalents[0] for flows in self._alone]
        self.flows = ReducedFlows(self.sites, grids, equivalents, self.grids.comm)
        numbers = [self.grids.labels.index(site.area.label) for site in self.sites]
        self._consistency = Consistency(self.flows, self._outsides, numbers)
        model.consistency = LazyConstraint(self._consistency)
        self._add_interfaces(model)

    def outage_limits(self, outages: Outages) -> OutageLimits:
        return (OutageMargins if self.comm.private else OutageLimits)(self.flows, outages)

    def _home_of_balance(self, model: Any, site: Site) -> Any:
        return site.dispatch.block

    def angles(self, model: Any) -> list[Floats]:
        """From the true injections, not from `equivalent`."""
        family, injections = self._consistency, self.injections()
        if self._is_exact:
            # One solve for all: over a very short tie, two areas' rounding would show as a flow.
            return self.boundary.angles(injections)
        felt = self.grids.comm.about("the equivalent injections at the border").sum(
            np.sum(list(map(np.matmul, family.shares, injections)), axis=0)
        )
        terms = zip(injections, self.flows.equivalents, family.rows_of, strict=True)
        return self.flows.solve([p + outside.at_bus @ felt[rows] for p, outside, rows in terms])

    def balance_prices(self, model: Any) -> list[Floats]:
        prices = np.zeros(len(self._consistency.lower))
        prices[model.consistency.added] = model.consistency.duals
        terms = zip(super().balance_prices(model), self._consistency.shares, strict=True)
        return [own - shares.T @ prices.reshape(-1, self.periods.count) for own, shares in terms]

    def limit_prices(self, model: Any) -> list[Floats]:
        found = self._interface_prices(model)
        for site, prices in zip(self.sites, found, strict=True):
            if (lazy := built_component(site.dispatch.block, "limit")) is not None:
                prices[np.divmod(lazy.added, self.periods.count)] = lazy.duals
        return found

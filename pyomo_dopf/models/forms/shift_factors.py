"""The PTDF form: a balance an island, and lazy limits on shift factors.

Rows of shift factors come from one sparse factorisation, and only when they are violated.
"""

from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors
from pyomo_dopf.models.built import built_component
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.flows import InjectionFlows
from pyomo_dopf.models.forms.limits import LineLimits
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.rows import constraint_of, duals_by_element


class OwnFactorFlows(InjectionFlows):
    """Each site's flows follow from its own injections, by its own shift factors."""

    def __init__(
        self, sites: list[Site], grids: list[ShiftFactors], comm: Communicator = SERIAL
    ) -> None:
        super().__init__(sites, comm)
        self.grids = grids

    def solve(self, injections: list[Floats]) -> list[Floats]:
        return [grid.angles(each) for grid, each in zip(self.grids, injections, strict=True)]

    def sensitivities(self, weights: list[Matrix], at_bus: list[Matrix]) -> list[Floats]:
        terms = zip(self.grids, weights, at_bus, strict=True)
        return [grid.rows(rows) @ columns for grid, rows, columns in terms]

    def congestion(self, pulls: list[Floats]) -> list[Floats]:
        return self.solve([s.limits.matrix.T @ p for s, p in zip(self.sites, pulls, strict=True)])


def island_supply(site: Site, islands: int) -> list[Any]:
    """A site's supply in each of so many islands, one period after another."""
    sums = selection(site.area.island, islands).T @ site.dispatch.at_bus
    return [
        row for each in site.dispatch.supply.by_period for row in linear_expressions(sums, each)
    ]


def island_demand(site: Site, islands: Ints) -> list[Any]:
    """What a site draws in each of some islands whatever is decided, one period after another."""
    area, demand, steady = site.area, site.dispatch.demand, site.steady
    members = [area.island == island for island in islands]
    terms = [(np.flatnonzero(each & area.own), -steady[each].sum()) for each in members]
    return [
        demand.total(buses, t, rest) for t in range(demand.periods.count) for buses, rest in terms
    ]


class ShiftFactorForm(DcForm):
    """A whole grid, with `balance` by reference bus and the lazy `limit`."""

    method = "ptdf"
    flows: InjectionFlows

    def add(self, block: Any, site: Site) -> None:
        super().add(block, site)
        self._add_balance(block, site)
        area = site.area
        self.flows = OwnFactorFlows([site], [ShiftFactors(area.grid.laplacian, area.references)])
        block.limit = LazyConstraint(LineLimits(self.flows, by_position=True))

    def _add_balance(self, block: Any, site: Site) -> None:
        """`balance`: Σ supply = Σ (pd + shunts), in each island"""
        references = self.grids.reference_ids
        count = len(references)
        rows = zip(island_supply(site, count), island_demand(site, np.arange(count)), strict=True)
        block.balance = constraint_of(dict(zip(self.periods.keys(references), rows, strict=True)))

    def link(self, model: Any) -> None:
        pass

    def balance(self, model: Any, site: Site, bus: int, period: int) -> Any:
        reference = int(self.grids.reference_ids[site.area.island[bus]])
        return self._home_of_balance(model, site).balance[self.periods.key(reference, period)]

    def _home_of_balance(self, model: Any, site: Site) -> Any:
        return model

    def injections(self) -> list[Floats]:
        """What enters each site's buses, as a solve left it."""
        return [
            site.dispatch.at_bus @ self.periods.table(values(site.dispatch.variables))
            + site.fixed()
            for site in self.sites
        ]

    def angles(self, model: Any) -> list[Floats]:
        return self.flows.solve(self.injections())

    def balance_prices(self, model: Any) -> list[Floats]:
        references, found = self.grids.reference_ids, []
        for site in self.sites:
            home = self._home_of_balance(model, site)
            found.append(
                duals_by_element(home, "balance", references, self.periods)[site.area.island]
            )
        return found

    def limit_prices(self, model: Any) -> list[Floats]:
        return self._lazy_pulls(built_component(model, "limit"))

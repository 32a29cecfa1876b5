"""Kron-reduced areas as in the paper, linked on equivalent injections at their borders.

Area i holds its own buses and a reduction of all the rest, which injects `e_i` at its border:

    minimise  Σ_i cost(pg_i)
    subject to  Σ (pg_i - demand_i) + Σ e_i = 0, in each island   (`area[i].balance`)
                lower <= H_i (pg_i - demand_i + e_i) <= upper     (`area[i].limit`, lazy)
                e_i = Σ_{j≠i} A_ij (pg_j - demand_j)              (`consistency`)

H_i are the shift factors of its reduced grid, and A_ij is its accompanying matrix on area j.
"""

from typing import Any

import numpy as np
from pyomo.core import Expression
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import Family, LazyConstraint, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.areas.boundary import Outside
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors, without_noise
from pyomo_dopf.models.area_blocks import add_interfaces, answerable, area_model, interface_prices
from pyomo_dopf.models.parts.overloads import add_overloads
from pyomo_dopf.models.parts.variables import Periods, add_variables
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.ptdf import LineLimits
from pyomo_dopf.models.rows import add_rows, duals


class _ReducedArea:
    """An area's buses, followed by those of its outside that it does not already have."""

    def __init__(
        self, block: Any, grids: AreaGrids, area: AreaGrid, outside: Outside, soft_limits: bool
    ) -> None:
        self.block, self.area, self.count = block, area, len(area.own)
        grid, net = area.owned, area.net
        extra = ~np.isin(outside.ids, net.buses.id)
        ids = np.append(net.buses.id, outside.ids[extra])
        self.island = np.append(area.island, outside.island[extra])
        order = np.argsort(ids)
        contacts = order[np.searchsorted(ids, outside.ids, sorter=order)]
        self.at_contact = selection(contacts, len(ids)).T
        self.at_bus = selection(np.arange(self.count), len(ids)).T

        self.supply = add_supply(block, net, soft_limits, area.own)
        self.equivalent = add_variables(block, "equivalent", outside.ids, -np.inf, np.inf)
        stated = answerable(grids, area)
        overloads = add_overloads(
            block,
            grid.limits.keys,
            np.where(stated & soft_limits, 2000 * net.base_mva, np.inf),
            Periods(),
        )
        block.cost = Expression(expr=self.supply.cost + overloads.cost)

        variables = self.supply.variables + self.equivalent
        injecting = sparse.hstack([self.at_bus @ self.supply.at_bus, self.at_contact], format="csr")
        self.fixed = self.supply.fixed - grid.withdrawal
        self.islands = np.unique(area.island[area.own])
        in_island = selection(self.island, len(grids.reference_ids)).T.tocsr()[self.islands]
        demand = -in_island @ (self.at_bus @ self.fixed)
        add_rows(
            block,
            "balance",
            grids.reference_ids[self.islands],
            in_island @ injecting,
            variables,
            demand,
            demand,
        )

        laplacian = self.at_bus @ grid.laplacian @ self.at_bus.T
        laplacian += self.at_contact @ sparse.csr_array(outside.reduced) @ self.at_contact.T
        # The far ends of other areas' ties are no part of this reduced grid.
        idle = np.setdiff1d(np.flatnonzero(~area.own), contacts)
        factors = ShiftFactors(
            laplacian, np.union1d(idle, np.flatnonzero(np.isin(ids, grids.reference_ids)))
        )
        self.lines = LineLimits(
            grid.limits, factors, variables, injecting, self.at_bus @ self.fixed, overloads
        )
        interfaces = np.flatnonzero(grid.limits.keys < 0)
        self.lines.lower[interfaces], self.lines.upper[interfaces] = -np.inf, np.inf
        block.limit = LazyConstraint(self.lines)
        matrix, offset = self.lines.rows(interfaces)
        flows = linear_expressions(matrix, self.lines.variables)
        self.interface_flows = [
            flow + rest for flow, rest in zip(flows, offset.tolist(), strict=True)
        ]


class Consistency(Family):
    """Every area's equivalent injections, one after another. All are links from the start.

    They are dense in the other areas' injections, so they stay arrays rather than expressions.
    """

    def __init__(
        self, grids: AreaGrids, areas: list[_ReducedArea], outsides: list[Outside]
    ) -> None:
        self.comm, self.areas = grids.comm, areas
        self.shares = [np.vstack(each) for each in zip(*(o.shares for o in outsides), strict=True)]
        self.firsts = np.cumsum([0, *(len(each.ids) for each in outsides)])
        self.rows_of = [
            self.firsts[grids.labels.index(a.area.label)] + np.arange(len(a.equivalent))
            for a in areas
        ]
        variables = [v for each in areas for v in each.supply.variables + each.equivalent]
        super().__init__(variables, np.zeros(self.firsts[-1]), 0.0)

    def initial(self) -> Ints:
        return self.all_keys()

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        return np.zeros(0, dtype=np.int64), np.zeros(0)

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        columns, offset = [], np.zeros(len(keys))
        for area, shares, own in zip(self.areas, self.shares, self.rows_of, strict=True):
            columns += [-without_noise(shares[keys] @ area.supply.at_bus), keys[:, None] == own]
            offset -= shares[keys] @ area.fixed
        return np.hstack(columns), self.comm.sum(offset)


def build(grids: AreaGrids, soft_limits: bool, outsides: list[Outside]) -> Any:
    """The model, with `area[label].pg` and `.equivalent`, and the links `consistency`."""
    areas: list[_ReducedArea] = []

    def fill(block: Any, area: AreaGrid) -> None:
        outside = outsides[grids.labels.index(area.label)]
        areas.append(_ReducedArea(block, grids, area, outside, soft_limits))

    model = area_model(grids, fill)
    model.consistency = LazyConstraint(Consistency(grids, areas, outsides))
    add_interfaces(model, grids, [each.interface_flows for each in areas])
    return model


def points(model: Any) -> list[DcPoint]:
    """Each held area's answer. Angles come from the true injections, not from `equivalent`."""
    family: Consistency = model.consistency.family
    supplies = [each.supply.read() for each in family.areas]
    injections = [
        s[3] - each.area.owned.withdrawal for each, s in zip(family.areas, supplies, strict=True)
    ]
    equivalents = family.comm.sum(np.sum(list(map(np.matmul, family.shares, injections)), axis=0))
    link_prices = np.zeros(family.firsts[-1])
    link_prices[model.consistency.added] = model.consistency.duals
    found = []
    for number, each in enumerate(family.areas):
        block, lines = each.block, each.lines
        total = (
            each.at_bus @ injections[number] + each.at_contact @ equivalents[family.rows_of[number]]
        )
        limit_price = interface_prices(model, each.area)
        limit_price[block.limit.added] = block.limit.duals
        energy = np.zeros(each.island.max() + 1)
        energy[each.islands] = duals(block, block.balance.values())
        price = (energy[each.island] + lines.congestion(limit_price))[: each.count]
        price -= link_prices @ family.shares[number]
        angles = lines.factors.angles(total)[: each.count]
        found.append(
            DcPoint(angles, *supplies[number][:3], lines.overloads.read()[:, 0], price, limit_price)
        )
    return found

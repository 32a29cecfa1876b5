"""DC optimal power flow on shift factors, with lazy line limits.

    minimise  Σ cost(pg)
    subject to  Σ pg = Σ demand, in each island       (`balance`)
                lower <= H (pg - demand) <= upper     (`limit`, lazy)

Rows of H come from one sparse factorisation, and only when they are violated.
"""

from typing import Any

import numpy as np
from pyomo.core import Expression, Objective

from pyomo_dopf.algorithms.lazy_rows import Family, LazyConstraint
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import beside, selection
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.dc import DcGrid
from pyomo_dopf.grid.dc_point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.shift_factors import ShiftFactors, without_noise
from pyomo_dopf.models.rows import add_rows, duals, new_model
from pyomo_dopf.models.supply import Overloads, Supply, add_overloads, add_supply


class LineLimits(Family):
    """The limits of a DC grid as rows on the injections. A key is a row of `grid.limits`."""

    def __init__(self, grid: DcGrid, supply: Supply, overloads: Overloads) -> None:
        super().__init__(
            supply.variables + overloads.variables, grid.limits.lower, grid.limits.upper
        )
        self.grid, self.supply, self.overloads = grid, supply, overloads
        self.factors = ShiftFactors(grid.laplacian, grid.references)
        self.fixed = supply.fixed - grid.withdrawal

    def values(self, x: Floats) -> Floats:
        injected, slack = np.split(x, [len(self.supply.variables)])
        angles = self.factors.angles(self.supply.at_bus @ injected + self.fixed)
        limits = self.grid.limits
        return limits.matrix @ angles + limits.offset + self.overloads.relief @ slack

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        limits = self.grid.limits
        factors = self.factors.rows(limits.matrix[keys])
        matrix = beside(without_noise(factors @ self.supply.at_bus), self.overloads.relief[keys])
        return matrix, factors @ self.fixed + limits.offset[keys]


def build(net: Network, susceptance: str = "matpower", soft_limits: bool = False) -> Any:
    """The model, with `pg` by generator id, `balance` by reference bus, and the lazy `limit`."""
    require_costs(net)
    grid = DcGrid.of(net, susceptance)
    model = new_model(net.name)
    supply = add_supply(model, grid.net, soft_limits)
    overloads = add_overloads(
        model, grid.limits.keys, grid.limits.bounded & soft_limits, net.base_mva
    )

    in_island = selection(grid.island, len(grid.references)).T
    demand = in_island @ (grid.demand - supply.fixed)
    references = grid.net.buses.id[grid.references]
    add_rows(
        model, "balance", references, in_island @ supply.at_bus, supply.variables, demand, demand
    )
    model.limit = LazyConstraint(LineLimits(grid, supply, overloads))

    model.cost = Expression(expr=supply.cost + overloads.cost)
    model.objective = Objective(expr=model.cost)
    return model


def point(model: Any) -> DcPoint:
    """The answer that a solve left in the model."""
    family: LineLimits = model.limit.family
    grid = family.grid
    pg, dc_p, shed, injection = family.supply.read()
    limit_price = np.zeros(len(grid.limits.keys))
    limit_price[model.limit.added] = model.limit.duals
    congestion = family.factors.angles(grid.limits.matrix.T @ limit_price)
    price = duals(model, model.balance.values())[grid.island] + congestion
    angles = family.factors.angles(injection - grid.withdrawal)
    return DcPoint(angles, pg, dc_p, shed, family.overloads.read(), price, limit_price)

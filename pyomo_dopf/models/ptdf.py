"""DC optimal power flow on shift factors, with lazy line limits.

    minimise  Σ cost(pg)
    subject to  Σ pg = Σ demand, in each island       (`balance`)
                lower <= H (pg - demand) <= upper     (`limit`, lazy)

Rows of H come from one sparse factorisation, and only when they are violated.
"""

from typing import Any

import numpy as np
from pyomo.core import Expression, Objective

from pyomo_dopf.algorithms.problem.lazy_rows import Family, LazyConstraint
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import beside, selection
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.dc.approximation import DcGrid, Limits, limit_key, limit_name
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors, without_noise
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.overloads import Overloads, add_overloads
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import add_rows, duals, new_model


class LineLimits(Family):
    """Limits as rows on variables that inject `at_bus @ variables + fixed`.

    A key is a row of `limits`, and its name `("branch", id)` or `("interface", id)`. The grid of
    `factors` may have further buses after the limits'.
    """

    def __init__(
        self,
        limits: Limits,
        factors: ShiftFactors,
        variables: list[Any],
        at_bus: Matrix,
        fixed: Floats,
        overloads: Overloads,
    ) -> None:
        super().__init__(variables + overloads.by_period[0], limits.lower, limits.upper)
        self.factors, self.at_bus, self.fixed, self.overloads = factors, at_bus, fixed, overloads
        self.keys, self.matrix, self.offset = limits.keys, limits.matrix.copy(), limits.offset
        self.matrix.resize(len(self.offset), factors.size)

    def values(self, x: Floats) -> Floats:
        injected, slack = np.split(x, [self.at_bus.shape[1]])
        angles = self.factors.angles(self.at_bus @ injected + self.fixed)
        return self.matrix @ angles + self.offset + self.overloads.relief @ slack

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        factors = self.factors.rows(self.matrix[keys])
        matrix = beside(without_noise(factors @ self.at_bus), self.overloads.relief[keys])
        return matrix, factors @ self.fixed + self.offset[keys]

    def row_name(self, key: int) -> tuple[str, int] | None:
        return limit_name(int(self.keys[key])) if 0 <= key < len(self.keys) else None

    def row_key(self, name: tuple[Any, ...]) -> int | None:
        key = limit_key(name)
        return None if key is None else next(iter(np.flatnonzero(self.keys == key).tolist()), None)

    def congestion(self, limit_price: Floats) -> Floats:
        """What the limits' prices add to each bus's price."""
        return self.factors.angles(self.matrix.T @ limit_price)


def build(net: Network, *, susceptance: str = "matpower", soft_limits: bool = False) -> Any:
    """The model, with `pg` by generator id, `balance` by reference bus, and the lazy `limit`.

    A limit is `limit["branch", id]` or `limit["interface", id]`.
    """
    require_costs(net)
    grid = DcGrid.of(net, susceptance)
    model = new_model(net.name)
    supply = add_supply(model, grid.net, soft_limits)
    overloads = add_overloads(
        model,
        grid.limits.keys,
        np.where(grid.limits.bounded & soft_limits, 2000 * net.base_mva, np.inf),
        Periods(),
    )

    in_island = selection(grid.island, len(grid.references)).T
    demand = in_island @ (grid.demand - supply.fixed)
    references = grid.net.buses.id[grid.references]
    add_rows(
        model, "balance", references, in_island @ supply.at_bus, supply.variables, demand, demand
    )
    factors, fixed = ShiftFactors(grid.laplacian, grid.references), supply.fixed - grid.withdrawal
    model.limit = LazyConstraint(
        LineLimits(grid.limits, factors, supply.variables, supply.at_bus, fixed, overloads)
    )

    model.cost = Expression(expr=supply.cost + overloads.cost)
    model.objective = Objective(expr=model.cost)
    model.grid, model.supply = grid, supply
    return model


def point(model: Any) -> DcPoint:
    """The answer that a solve left in the model."""
    family: LineLimits = model.limit.family
    grid = model.grid
    pg, dc_p, shed, injection = model.supply.read()
    limit_price = np.zeros(len(grid.limits.keys))
    limit_price[model.limit.added] = model.limit.duals
    price = duals(model, model.balance.values())[grid.island] + family.congestion(limit_price)
    angles = family.factors.angles(injection - grid.withdrawal)
    return DcPoint(angles, pg, dc_p, shed, family.overloads.read()[:, 0], price, limit_price)

"""DC optimal power flow on bus angles.

minimise  Σ cost(pg)
subject to  pg at each bus - B θ = demand          (`balance`)
            lower <= b (θ_from - θ_to - shift) <= upper   (`limit`)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Expression, Objective
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Ints
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.overloads import Overloads, add_overloads
from pyomo_dopf.models.parts.variables import Periods, add_variables, values
from pyomo_dopf.models.problems.dispatch import Dispatch, add_supply
from pyomo_dopf.models.rows import add_rows, duals, new_model


@dataclass(frozen=True, eq=False)
class AngleParts:
    """What is needed to read an answer back from a block."""

    grid: DcGrid
    supply: Dispatch
    overloads: Overloads
    own: Bools
    limited: Bools


def build(net: Network, *, susceptance: str = "matpower", soft_limits: bool = False) -> Any:
    """The model, with `pg`, `va`, `balance` and `limit` indexed by the case's own ids."""
    require_costs(net)
    grid = DcGrid.of(net, susceptance)
    model = new_model(net.name)
    everything = np.ones(len(grid.net.buses), dtype=bool)
    add_network(
        model,
        grid,
        grid.references,
        everything,
        grid.limits.bounded,
        soft_limits,
        grid.limits.bounded,
    )
    model.objective = Objective(expr=model.cost)
    return model


def add_network(
    block: Any,
    grid: DcGrid,
    references: Ints,
    own: Bools,
    limited: Bools,
    soft_limits: bool,
    priced: Bools,
) -> None:
    """State the balance of the `own` buses and the `limited` rows of the grid's limits.

    With soft limits, the block pays for overloads of the `priced` rows.
    """
    net, limits = grid.net, grid.limits
    supply = add_supply(block, net, soft_limits, own)
    reach = np.full(len(net.buses), np.inf)
    reach[references] = 0.0
    angles = add_variables(block, "va", net.buses.id, -reach, reach)
    overloads = add_overloads(
        block, limits.keys, np.where(priced & soft_limits, 2000 * net.base_mva, np.inf), Periods()
    )

    demand = (grid.withdrawal - supply.fixed)[own]
    balance = sparse.hstack([supply.at_bus, -grid.laplacian], format="csr")[own]
    add_rows(
        block, "balance", net.buses.id[own], balance, supply.variables + angles, demand, demand
    )

    flows = sparse.hstack([limits.matrix, overloads.relief], format="csr")[limited]
    bounds = ((side - limits.offset)[limited] for side in (limits.lower, limits.upper))
    add_rows(block, "limit", limits.keys[limited], flows, angles + overloads.by_period[0], *bounds)

    block.cost = Expression(expr=supply.cost + overloads.cost)
    block.parts = AngleParts(grid, supply, overloads, own, limited)


def point(block: Any) -> DcPoint:
    """The answer that a solve left in the model."""
    parts: AngleParts = block.parts
    pg, dc_p, shed, _ = parts.supply.read()
    price, limit_price = np.zeros(len(parts.own)), np.zeros(len(parts.limited))
    price[parts.own] = duals(block, block.balance.values())
    limit_price[parts.limited] = duals(block, block.limit.values())
    angles = values(block.va.values())
    return DcPoint(angles, pg, dc_p, shed, parts.overloads.read()[:, 0], price, limit_price)

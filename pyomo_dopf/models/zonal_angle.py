"""Unit commitment in zones, on phase angles: the zonal paper's baseline, its equations (3)."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.grid.commitment.zones import Zone
from pyomo_dopf.models.rows import constraint
from pyomo_dopf.models.zone_blocks import add_resources, period_duals, zone_blocks


def build(zones: list[Zone], soft_limits: bool = False, comm: Communicator = SERIAL) -> Any:
    """The model: a block `zone[k]` for each zone, from 1, and the links between them."""
    m = zone_blocks(zones, lambda block, zone: _add_zone(block, zone, soft_limits))
    periods = range(zones[0].instance.periods)
    holders: dict[int, list[tuple[int, int]]] = {}
    stiffness: dict[int, float] = {}
    told = comm.gather((zone.shared, zone.reduced.diagonal()) for zone in zones)
    for k, (shared, susceptance) in enumerate(told, 1):
        for b, bus in enumerate(shared.tolist()):
            holders.setdefault(bus, []).append((k, b))
            stiffness[bus] = max(stiffness.get(bus, 1.0), abs(susceptance[b]))

    def zero(terms: list[Any]) -> Any:
        return quicksum(terms) == 0 if terms else Constraint.Skip

    @constraint(m, list(holders), periods)
    def exchange(m: Any, bus: int, t: int) -> Any:  # (3e)
        return zero([m.zone[k].w[b, t] for k, b in holders[bus] if k in m.zone])

    # (3f), times the bus's susceptance, so that a mismatch is one of power.
    @constraint(
        m, [(bus, n) for bus, held in holders.items() for n in range(1, len(held))], periods
    )
    def same_angle(m: Any, bus: int, n: int, t: int) -> Any:
        sides = (stiffness[bus], *holders[bus][0]), (-stiffness[bus], *holders[bus][n])
        return zero(
            [w * m.zone[k].va[m.zone[k].data.boundary[b], t] for w, k, b in sides if k in m.zone]
        )

    return m


def _add_zone(block: Any, zone: Zone, soft_limits: bool) -> None:
    grid, limits, periods = zone.grid, zone.grid.limits, range(zone.instance.periods)
    buses, boundary, ids = (
        range(len(zone.owns)),
        range(len(zone.boundary)),
        grid.net.branches.id.tolist(),
    )
    block.va = Var(buses, periods)
    block.w = Var(boundary, periods)
    own = add_resources(block, zone, soft_limits)
    matrix = sparse.hstack([own.placement, zone.at_boundary, -grid.laplacian])
    angles = [[block.va[b, t] for b in buses] for t in periods]
    surplus = [
        linear_expressions(
            matrix, [*own.variables[t], *(block.w[b, t] for b in boundary), *angles[t]]
        )
        for t in periods
    ]
    flows = [linear_expressions(limits.matrix, angles[t]) for t in periods]  # (3a)

    @constraint(block, buses, periods)
    def balance(block: Any, b: int, t: int) -> Any:  # (3b) and (3c)
        return surplus[t][b], -zone.fixed_injections[b, t]

    ends = {1: limits.upper - limits.offset, -1: limits.offset - limits.lower}
    sides = [
        (row, sign) for row in range(len(ids)) for sign in ends if np.isfinite(ends[sign][row])
    ]

    @constraint(block, sides, periods)
    def flow_limits(block: Any, row: int, sign: int, t: int) -> Any:  # (3d)
        give = block.overload[ids[row], t] if soft_limits else 0
        return sign * flows[t][row] - give <= ends[sign][row]

    @constraint(block, list(block.crossing))
    def crossing_flow(block: Any, i: int, t: int) -> Any:
        return flows[t][len(ids) + i] + limits.offset[len(ids) + i] == block.crossing[i, t]


def prices(m: Any) -> list[Floats]:
    """Each zone's cost of a further unit of load, buses by periods, from the model's duals."""
    return [period_duals(block.balance) for block in m.zone.values()]


def priced_limits(m: Any, comm: Communicator = SERIAL) -> Floats:
    """A row (branch, -1, period, price) for each limit of this process's zones."""
    rows = [
        (block.data.rows["branches"][row], -1, t, -m.dual.get(limit, 0.0))
        for block in m.zone.values()
        for (row, _, t), limit in block.flow_limits.items()
    ]
    return np.reshape(rows, (-1, 4))

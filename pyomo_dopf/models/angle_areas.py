"""DC optimal power flow by area, on bus angles: the Kron paper's baseline.

Each area is a B-theta model with its own copy of the angle at the far end of each tie line:

    minimise  Σ_i cost(pg_i)
    subject to  each area's `balance` and `limit`
                θ_copy = θ_owner's                          (`consensus[area, bus]`)
                both areas see the same flow on each tie    (`tie_flow[branch]`)

The flows follow from the angles, but a penalty on angles alone barely holds a short line.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.matrices import scaled_rows
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models import btheta
from pyomo_dopf.models.area_blocks import (
    add_interfaces,
    answerable,
    area_model,
    grids_of,
    interface_prices,
)
from pyomo_dopf.models.rows import constraint_of


def build(
    net: Network,
    areas: Any = None,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    comm: Any = None,
) -> Any:
    """The model: a block `area[label]` with `pg` and `va`. Arguments as in `kron_ptdf.build`."""
    return build_on(grids_of(net, areas, susceptance, comm), soft_limits)


def build_on(grids: AreaGrids, soft_limits: bool) -> Any:
    """The model of the areas that this process holds."""

    def fill(block: Any, area: AreaGrid) -> None:
        stated, branch = answerable(grids, area), area.grid.limits.keys > 0
        btheta.add_network(
            block, area.grid, area.references, area.own, stated & branch, soft_limits, stated
        )

    model = area_model(grids, fill)
    _add_consensus(model, grids)
    _add_tie_flows(model, grids)
    add_interfaces(model, grids, [_interface_flows(model.area[a.label], a) for a in grids.held])
    return model


def _add_consensus(model: Any, grids: AreaGrids) -> None:
    """Make each copy of an angle equal its owner's."""
    held: dict[tuple[int | str, int], Any] = {}
    owned: dict[int, Any] = {}
    for area in grids.held:
        angles, ids = model.area[area.label].va, area.net.buses.id
        tied = abs(area.grid.incidence).sum(axis=0) > 0
        held |= {(area.label, bus): angles[bus] for bus in ids[tied & ~area.own].tolist()}
        owned |= {bus: angles[bus] for bus in ids[area.border & area.own].tolist()}
    copies = [key for key in grids.comm.gather(held) if key in held or key[1] in owned]
    model.consensus = constraint_of(
        {key: (held.get(key, 0) - owned.get(key[1], 0), 0.0) for key in copies}
    )


def _add_tie_flows(model: Any, grids: AreaGrids) -> None:
    """Make the two areas of each tie line agree on its flow."""
    mismatch: dict[int, Any] = {}
    for area in grids.held:
        lines = area.net.branches
        sides = 1.0 * area.own[lines.from_bus] - area.own[lines.to_bus]
        ties = np.flatnonzero(sides)
        seen = scaled_rows(area.grid.flow_matrix[ties], sides[ties])
        flows = linear_expressions(seen, list(model.area[area.label].va.values()))
        for line, flow in zip(lines.id[ties].tolist(), flows, strict=True):
            mismatch[line] = mismatch.get(line, 0) + flow
    model.tie_flow = constraint_of({line: (gap, 0.0) for line, gap in mismatch.items()})


def _interface_flows(block: Any, area: AreaGrid) -> list[Any]:
    limits, overloads = area.grid.limits, block.parts.overloads
    rows = limits.keys < 0
    matrix = sparse.hstack([limits.matrix[rows], overloads.relief[rows]])
    flows = linear_expressions(matrix, [*block.va.values(), *overloads.by_period[0]])
    return [flow + rest for flow, rest in zip(flows, limits.offset[rows].tolist(), strict=True)]


def points(model: Any, grids: AreaGrids) -> list[DcPoint]:
    """Each held area's answer, as a solve left it in the model."""
    found = [btheta.point(model.area[area.label]) for area in grids.held]
    for area, point in zip(grids.held, found, strict=True):
        point.limit_price[:] += interface_prices(model, area)
    return found

"""DC optimal power flow by area, on bus angles: the Kron paper's baseline.

Each area is a B-theta model with its own copy of the angle at the far end of each tie line:

    minimise  Σ_i cost(pg_i)
    subject to  each area's `balance` and `limit`
                b (θ_copy - θ_owner's) = 0             (`consensus[area, bus]`)

b is the susceptance of the ties between that bus and the area, so a link is in units of power.
"""

from typing import Any

import numpy as np
from pyomo.core import Constraint
from scipy import sparse

from pyomo_dopf.algorithms.lazy_rows import linear_expressions
from pyomo_dopf.grid.area_grids import AreaGrid, AreaGrids
from pyomo_dopf.grid.dc_point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models import btheta
from pyomo_dopf.models.area_blocks import (
    add_interfaces,
    answerable,
    area_model,
    grids_of,
    interface_prices,
)


def build(
    net: Network,
    areas: Any = None,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    comm: Any = None,
) -> Any:
    """The model: a block `area[label]` with `pg` and `va`. Arguments are as in `kron_ptdf.build`."""
    return build_on(grids_of(net, areas, susceptance, comm), soft_limits)


def build_on(grids: AreaGrids, soft_limits: bool) -> Any:
    """The model of the areas that this process holds."""

    def fill(block: Any, area: AreaGrid) -> None:
        stated, branch = answerable(grids, area), area.grid.limits.keys > 0
        btheta.add_network(
            block, area.grid, area.references, area.own, stated & branch, soft_limits, stated
        )

    model = area_model(grids, fill)
    copies = grids.comm.gather(copy for area in grids.held for copy in _copies(area))
    owner = {
        bus: area.label
        for area in grids.held
        for bus in area.net.buses.id[area.own & area.border].tolist()
    }
    mismatch = {
        (label, bus): sum(side * b * model.area[holder].va[bus] for side, holder in ends)
        for label, bus, b in copies
        if (ends := [end for end in ((1, label), (-1, owner.get(bus))) if end[1] in model.area])
    }
    model.consensus = Constraint(list(mismatch), rule=lambda _, *key: (mismatch[key], 0.0))
    add_interfaces(model, grids, [_interface_flows(model.area[a.label], a) for a in grids.held])
    return model


def _copies(area: AreaGrid) -> list[tuple[int | str, int, float]]:
    """The area's label, the bus and the ties' susceptance, for each angle that it copies."""
    strength = abs(area.grid.incidence).T @ np.abs(area.grid.susceptance)
    far = np.flatnonzero(~area.own & (strength > 0))
    return [(area.label, int(area.net.buses.id[bus]), float(strength[bus])) for bus in far]


def _interface_flows(block: Any, area: AreaGrid) -> list[Any]:
    limits, overloads = area.grid.limits, block.parts.overloads
    rows = limits.keys < 0
    matrix = sparse.hstack([limits.matrix[rows], overloads.relief[rows]])
    flows = linear_expressions(matrix, [*block.va.values(), *overloads.variables])
    return [flow + rest for flow, rest in zip(flows, limits.offset[rows].tolist(), strict=True)]


def points(model: Any, grids: AreaGrids) -> list[DcPoint]:
    """Each held area's answer, as a solve left it in the model."""
    found = [btheta.point(model.area[area.label]) for area in grids.held]
    for area, point in zip(grids.held, found, strict=True):
        point.limit_price[:] += interface_prices(model, area)
    return found

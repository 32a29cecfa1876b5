"""What the formulations by area share: the blocks, and the links of DC lines and interfaces."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import Block, Objective, quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import bounded
from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.grid.areas.area import divide
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids, area_grids
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.rows import constraint_of, duals, new_model


def grids_of(net: Network, areas: Any, susceptance: str, comm: Any) -> AreaGrids:
    """The grids of the areas that fall to this process. `areas` is as for `partition`."""
    require_costs(net)
    return area_grids(divide(net, partition(net, areas), communicator(comm)), susceptance)


def area_model(grids: AreaGrids, fill: Callable[[Any, AreaGrid], None]) -> Any:
    """A model with a block `area[label]` for each area held, filled by `fill(block, area)`.

    The objective adds up the blocks' `cost`. `dc_tie` makes both ends of a DC line agree.
    """
    model = new_model(grids.name)
    model.area = Block([area.label for area in grids.held])
    ends: dict[int, Any] = {}
    for area in grids.held:
        block, dc = model.area[area.label], area.net.dc_lines
        fill(block, area)
        sides = 1 * area.own[dc.from_bus] - 1 * area.own[dc.to_bus]
        for line, side in zip(dc.id[sides != 0].tolist(), sides[sides != 0].tolist(), strict=True):
            ends[line] = ends.get(line, 0) + side * block.dc[line]
    model.dc_tie = constraint_of({line: (gap, 0.0) for line, gap in ends.items()})
    model.objective = Objective(expr=quicksum(block.cost for block in model.area.values()))
    return model


def answerable(grids: AreaGrids, area: AreaGrid) -> Bools:
    """The limits that an area answers for: its own branches; the first area, interfaces too."""
    limits = area.owned.limits
    return limits.bounded & ((limits.keys > 0) | (area.label == grids.labels[0]))


def add_interfaces(model: Any, grids: AreaGrids, flows: list[list[Any]]) -> None:
    """Link the areas' parts of each interface's flow: `flows[area][interface]`."""
    cuts = grids.held[0].net.interfaces
    rows = {
        key: bounded(lower, quicksum(parts), upper)
        for key, lower, upper, *parts in zip(
            cuts.id.tolist(), cuts.lower, cuts.upper, *flows, strict=True
        )
        if np.isfinite(lower) or np.isfinite(upper)
    }
    model.interface = constraint_of(rows)


def interface_prices(model: Any, area: AreaGrid) -> Floats:
    """The duals of `interface`, for each of the area's limits; 0 for its branches."""
    keys = area.owned.limits.keys
    prices = np.zeros(len(keys))
    prices[np.isin(-keys, list(model.interface))] = duals(model, model.interface.values())
    return prices

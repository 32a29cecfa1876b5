"""Branches that are out in some periods, in a grid whose shift factors stay those of all branches.

A branch that is out is cancelled: `bypass` enters at one end and leaves at the other, and a form
holds it equal to the branch's own flow. The rest of the grid then sees no such branch.
"""

from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.supply import Supply, placement
from pyomo_dopf.models.parts.variables import Periods


def add_bypass(block: Any, net: Network, periods: Periods) -> Supply:
    """`bypass` is free while its branch is out, and else 0."""
    lines, buses, out = net.branches, len(net.buses), ~net.by_period("branches", "in_service")
    rows = np.flatnonzero(out.any(axis=1))
    if not len(rows):
        return Supply.at(buses, rows, periods.split([]))
    most = np.where(out[rows], np.inf, 0.0)
    bypass = periods.declare(block, "bypass", lines.id[rows], -most, most)
    at_bus = placement(buses, lines.from_bus[rows]) - placement(buses, lines.to_bus[rows])
    return Supply(at_bus, periods.split(bypass), np.zeros(buses))


def bypassed(block: Any, net: Network, key: int, period: int) -> Any:
    """The part of a flow that only stands for branches that are out. A key is as in `Limits`."""
    if (bypass := block.component("bypass")) is None:
        return 0.0
    cuts = net.interfaces
    members = [(key, 1.0)] if key > 0 else cuts.members[np.flatnonzero(cuts.id == -key)[0]]
    return quicksum(weight * bypass[k, period] for k, weight in members if (k, period) in bypass)

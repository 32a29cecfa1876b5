"""Generators that are always on, and DC lines."""

from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.costs import add_cost
from pyomo_dopf.models.parts.supply import Supply, placement
from pyomo_dopf.models.parts.variables import Periods


def add_generators(block: Any, net: Network, periods: Periods) -> Supply:
    """pmin <= `pg` <= pmax, at the cost of each generator's curve."""
    units, series = net.generators, net.series
    pg = periods.declare(block, "pg", units.id, series.pmin, series.pmax)
    cost = add_cost(block, "pg", pg, series.cost.ravel(order="F"), periods.weight)
    return Supply.at(len(net.buses), units.bus, periods.split(pg), cost)


def add_dc_lines(
    block: Any, net: Network, periods: Periods, own: Bools, name: str = "dc"
) -> Supply:
    """pmin <= `dc` <= pmax leaves the from bus, and (1 - loss1) `dc` - loss0 arrives.

    A line to another area injects only at the end that is `own`, and is paid for at its from end.
    """
    dc, buses = net.dc_lines, len(net.buses)
    bounds = (net.by_period("dc_lines", end) for end in ("pmin", "pmax"))
    flows = periods.declare(block, name, dc.id, *bounds)
    if not flows:
        return Supply.at(buses, dc.to_bus, periods.split(flows))
    paid = np.where(own[dc.from_bus], dc.cost, np.array(None)).tolist() * periods.count
    arriving = placement(buses, dc.to_bus, (1 - dc.loss1) * own[dc.to_bus])
    return Supply(
        arriving - placement(buses, dc.from_bus, own[dc.from_bus].astype(float)),
        periods.split(flows),
        -placement(buses, dc.to_bus) @ (dc.loss0 * own[dc.to_bus]),
        add_cost(block, name, flows, paid, periods.weight),
    )

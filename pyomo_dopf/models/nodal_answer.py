"""The operating point and the prices that a solve left in the nodal model."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Complexes, Floats
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.reactive import read_point
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.rows import duals


def point(model: Any) -> OperatingPoint:
    """The centre's voltages with the nodes' injections."""
    net = model.parts.net
    voltage = values(model.e.values()) + 1j * values(model.f.values())
    whole = OperatingPoint.of(
        net, vm=np.abs(voltage), va=_angles(net, voltage), dc_p=values(model.dc.values())
    )
    for bus, block in enumerate(model.node.values()):
        if (supply := block.parts.supply) is None:
            continue
        own = read_point(supply.net, supply.real, supply.reactive, np.zeros(0), np.zeros(0))
        whole.pg[supply.generators], whole.qg[supply.generators] = own.pg, own.qg
        whole.p_shed[bus], whole.q_shed[bus] = own.p_shed[supply.place], own.q_shed[supply.place]
        starts = supply.net.dc_lines.from_bus == supply.place
        ends = supply.net.dc_lines.to_bus == supply.place
        whole.dc_q_from[supply.dc_lines[starts]] = own.dc_q_from[starts]
        whole.dc_q_to[supply.dc_lines[ends]] = own.dc_q_to[ends]
    return whole


def _angles(net: Network, voltage: Complexes) -> Floats:
    """Angles summed outward from the references, so that they may pass 180° without a jump."""
    graph, angles = topology.adjacency(net), np.zeros(len(voltage))
    for reference in topology.references(net, topology.islands(net)):
        order, parent = csgraph.breadth_first_order(graph, reference, directed=False)
        for bus in order[1:]:
            angles[bus] = angles[parent[bus]] + np.angle(voltage[bus] * voltage[parent[bus]].conj())
    return angles


def prices(model: Any) -> Prices:
    """The multipliers of the nodes' own balances and ratings."""
    lines, blocks = model.parts.net.branches, list(model.node.values())
    row_of = {key: row for row, key in enumerate(lines.id.tolist())}
    rating = np.zeros(len(lines))
    for block in blocks:
        rows = np.array([row_of[key] for key, _ in block.limit], dtype=np.int64)
        np.subtract.at(rating, rows, duals(model, block.limit.values()))
    rating *= 1 + model.parts.excess.read()[: len(lines)] / lines.rate_a
    real = duals(model, (block.balance for block in blocks))
    return Prices(real, duals(model, (block.q_balance for block in blocks)), rating)

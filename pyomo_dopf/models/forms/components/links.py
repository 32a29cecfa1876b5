"""From an operating point to the links' values, and back."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Floats, excess
from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.components.arrays import QUANTITIES, REACTIVE, REAL, Components


def link_values(parts: Components, point: OperatingPoint, flowing: bool = True) -> Floats:
    """The links at an operating point, with the flows that its voltages drive or with none."""
    net, links, values = parts.net, parts.links, np.zeros(len(parts))
    lines, dc, size = net.branches, net.dc_lines, point.vm ** (2 if parts.squared else 1)
    ends = zip((lines.from_bus, lines.to_bus), end_flows(lines, point.voltage), strict=True)
    columns = [
        column
        for bus, power in ends
        for column in (flowing * power.real, flowing * power.imag, size[bus], point.va[bus])
    ]
    values[links["line"].T] = columns
    values[links["generator"].T] = point.pg, point.qg
    arrived = (1 - dc.loss1) * point.dc_p - dc.loss0
    values[links["dc_line"].T] = point.dc_p, point.dc_q_from, arrived, point.dc_q_to
    if parts.soft:
        values[links["relief"].T] = point.p_shed, point.q_shed
    values[parts.members[0]] = flows = values[parts.members[1]]
    sums = np.bincount(parts.slot[parts.members[0]], parts.share[parts.members[0]] * flows, 1)
    cuts = links["interface"][:, 0]
    values[cuts] = np.pad(sums, (0, QUANTITIES * len(parts.nodes)))[parts.slot[cuts]]
    return values


def read_point(
    parts: Components, x: Floats, voltage: Floats, va: Floats, injected: Floats
) -> OperatingPoint:
    """The point of the components' links, with the buses' voltage links, angles and devices."""
    links, vm = parts.links, np.abs(voltage) ** (0.5 if parts.squared else 1)
    pg, qg = x[links["generator"].T]
    dc_p, q_from, _, q_to = x[links["dc_line"].T]
    given = {"pg": pg, "qg": qg, "dc_p": dc_p, "dc_q_from": q_from, "dc_q_to": q_to}
    if parts.soft:
        given["p_shed"], given["q_shed"] = x[links["relief"].T]
    return OperatingPoint.of(parts.net, vm=vm, va=va, injected=injected, **given)


def interface_excess(parts: Components, x: Floats) -> Floats:
    """How far each interface that has a price is past its limits."""
    cuts, prices = parts.net.interfaces, parts.overload_prices[len(parts.lines) :]
    beyond = excess(x[parts.links["interface"][:, 0]], cuts.lower, cuts.upper)
    return np.where(prices < np.inf, np.maximum(beyond, 0.0), 0.0)


def net_of_additions(parts: Components, net: Network, x: Floats) -> Network:
    """The network with what users' own components inject taken off its demand."""
    if parts.stated == len(parts):
        return net
    added = np.bincount(
        parts.slot[parts.stated :], x[parts.stated :], QUANTITIES * len(parts.nodes)
    )
    pd, qd, live = net.buses.pd.copy(), net.buses.qd.copy(), net.live["buses"]
    pd[live] -= added[REAL::QUANTITIES][: live.sum()]
    qd[live] -= added[REACTIVE::QUANTITIES][: live.sum()]
    return replace(net, buses=replace(net.buses, pd=pd, qd=qd))

"""Check an answer against the AC network equations, with no code of the models."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Bools, Complexes, Floats, excess
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_storage import storage_checks, storage_output
from pyomo_dopf.results.violation import Check, Violation, worst

_JUMPER = 1e-5j
"""The documented impedance of a branch that has none."""


def verify_ac(
    net: Network,
    point: OperatingPoint,
    overload: Floats | float = 0.0,
    interface_overload: Floats | float = 0.0,
) -> Violation:
    """The worst violation of a balance, bound or limit at a point over `net.active`.

    Flows are recomputed from the voltages. With soft limits, the point's shed demand counts as
    supply, and each rating and interface limit is widened by the overload that was paid for.
    """
    return worst(ac_checks(net.active, point, overload, interface_overload))


def ac_checks(
    net: Network,
    point: OperatingPoint,
    overload: Floats | float = 0.0,
    interface_overload: Floats | float = 0.0,
    own: Bools | bool = True,
) -> Iterator[Check]:
    """Every rule of the AC problem. An area knows the balances and bounds of its `own` buses."""
    lines = net.branches
    start, end = branch_power(net, point.vm, point.va)
    shunt = np.asarray((net.buses.gs - 1j * net.buses.bs) * point.vm**2, complex)
    error = np.where(own, imbalance(net, point, start, end, shunt), 0.0)
    yield "real balance at bus", np.abs(error.real), net.buses.label
    yield "reactive balance at bus", np.abs(error.imag), net.buses.label
    apparent = np.maximum(np.abs(start), np.abs(end))
    yield "rating of", apparent - lines.rate_a - overload, net.branch_label
    yield from real_checks(net, point, start.real, interface_overload)
    yield from reactive_checks(net, point, own)
    yield from store_checks(net, point)


def branch_power(
    net: Network, vm: Floats, va: Floats, turn: float = 0.0
) -> tuple[Complexes, Complexes]:
    """The power into each branch at both ends, by Ohm's law behind an ideal transformer.

    `turn` is added to the angle across every branch.
    """
    lines = net.branches
    inner = vm[lines.from_bus] / lines.tap * np.exp(1j * (va[lines.from_bus] - lines.shift + turn))
    outer = vm[lines.to_bus] * np.exp(1j * va[lines.to_bus])
    jumper = (lines.r == 0) & (lines.x == 0)
    current = (inner - outer) / (lines.r + 1j * lines.x + _JUMPER * jumper)
    charging = 0.5j * lines.charging
    return inner * np.conj(current + charging * inner), outer * np.conj(charging * outer - current)


def imbalance(
    net: Network, point: OperatingPoint, start: Complexes, end: Complexes, shunt: Complexes
) -> Complexes:
    """What leaves each bus less what enters it, given the flows and the shunts' consumption."""
    buses, lines, dc = net.buses, net.branches, net.dc_lines
    total = buses.pd - point.p_shed - point.injected + 1j * (buses.qd - point.q_shed) + shunt
    arriving = point.dc_p - dc.loss0 - dc.loss1 * point.dc_p
    for bus, leaving in (
        (lines.from_bus, start),
        (lines.to_bus, end),
        (net.generators.bus, -point.pg - 1j * point.qg),
        (net.storage.bus, -point.ps - 1j * point.qs),
        (dc.from_bus, point.dc_p - 1j * point.dc_q_from),
        (dc.to_bus, -arriving - 1j * point.dc_q_to),
    ):
        np.add.at(total, bus, leaving)
    return total


def real_checks(
    net: Network, point: OperatingPoint, pf: Floats, interface_overload: Floats | float
) -> Iterator[Check]:
    """Bounds on real outputs, DC lines, angle differences and interfaces."""
    units, lines, dc, cuts = net.generators, net.branches, net.dc_lines, net.interfaces
    yield "real limit of generator", excess(point.pg, units.pmin, units.pmax), units.label
    yield "real limit of DC line", excess(point.dc_p, dc.pmin, dc.pmax), dc.label
    across = point.va[lines.from_bus] - point.va[lines.to_bus]
    yield "angle limit of", excess(across, lines.angle_min, lines.angle_max), net.branch_label
    if len(cuts):
        flow = dict(zip(lines.id.tolist(), pf.tolist(), strict=True))
        sums = np.array([sum(w * flow.get(k, 0.0) for k, w in cut) for cut in cuts.members])
        beyond = excess(sums, cuts.lower, cuts.upper) - interface_overload
        yield "limit of interface", beyond, cuts.label


def reactive_checks(
    net: Network, point: OperatingPoint, own: Bools | bool = True
) -> Iterator[Check]:
    """Bounds on voltages and reactive outputs, and dispatchable loads' power factors."""
    buses, units, dc = net.buses, net.generators, net.dc_lines
    beyond = np.where(own, excess(point.vm, buses.vmin, buses.vmax), 0.0)
    yield "voltage limit at bus", beyond, buses.label
    yield "reactive limit of generator", excess(point.qg, units.qmin, units.qmax), units.label
    at_from = excess(point.dc_q_from, dc.qmin_from, dc.qmax_from)
    at_to = excess(point.dc_q_to, dc.qmin_to, dc.qmax_to)
    yield "reactive limit of DC line", np.maximum(at_from, at_to), dc.label
    load = (units.pmin < 0) & (units.pmax == 0) & ((units.qmin == 0) | (units.qmax == 0))
    load &= np.isfinite(units.qmin) & np.isfinite(units.qmax)
    error = np.zeros(len(units))
    full = units.qmin[load] + units.qmax[load]
    error[load] = np.abs(point.qg[load] - full * point.pg[load] / units.pmin[load])
    yield "power factor of dispatchable load", error, units.label


def current_losses(net: Network, point: OperatingPoint) -> Complexes:
    """What each store loses in its impedance."""
    stores = net.storage
    current = np.abs(point.ps + 1j * point.qs) / point.vm[stores.bus]
    return np.asarray((stores.r + 1j * stores.x) * current**2, complex)


def store_checks(net: Network, point: OperatingPoint) -> Iterator[Check]:
    """Each store's rates, energy and rating, and what it injects after its losses."""
    stores, losses = net.storage, current_losses(net, point)
    if not len(stores):
        return
    rates = point.charge[:, None], point.discharge[:, None]
    # The rating is on what reaches the bus, and not on the output before the losses.
    unrated = replace(stores, rating=np.full(len(stores), np.inf))
    yield from storage_checks(replace(net, storage=unrated), *rates)
    output = storage_output(stores, *rates)[:, 0] - losses.real
    yield "output of storage", np.abs(output - point.ps), stores.label
    yield "rating of storage", np.hypot(point.ps, point.qs) - stores.rating, stores.label
    inner = -point.qs - stores.q_standby - losses.imag
    beyond = np.maximum(*(excess(q, stores.qmin, stores.qmax) for q in (-point.qs, inner)))
    beyond = np.maximum(beyond, np.abs(inner) - stores.rating)
    yield "reactive limit of storage", beyond, stores.label

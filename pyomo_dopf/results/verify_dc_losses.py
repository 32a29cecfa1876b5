"""Check an answer against Egret's DC equations with losses, with no code of the models."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pyomo_dopf.base.arrays import Floats, excess
from pyomo_dopf.grid import costs, topology
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_dc import interface_check, interface_flows
from pyomo_dopf.results.violation import Check

_JUMPER = 1e-6j
"""The documented impedance of a branch that has none."""


@dataclass(frozen=True, eq=False)
class LossyFlows:
    """The flows in the middle of the branches, their change a radian, and the checks so far."""

    flows: Floats
    slope: Floats
    checks: list[Check]


def _admittances(net: Network) -> tuple[Floats, Floats]:
    impedance = net.branches.r + 1j * net.branches.x
    series = 1 / (impedance + _JUMPER * (impedance == 0))
    return series.real, -series.imag


def _at_ends(net: Network, at_from: Floats, at_to: Floats) -> Floats:
    totals = np.zeros(len(net.buses))
    np.add.at(totals, net.branches.from_bus, at_from)
    np.add.at(totals, net.branches.to_bus, at_to)
    return totals


def _across(net: Network, angles: Floats) -> Floats:
    return angles[net.branches.from_bus] - angles[net.branches.to_bus]


def _withdrawals(net: Network, point: DcPoint) -> Floats:
    dc, drawn = net.dc_lines, net.buses.pd + net.buses.gs - (point.shed + point.injected)[:, 0]
    np.add.at(drawn, net.generators.bus, -point.pg[:, 0])
    np.add.at(drawn, dc.from_bus, point.dc_p[:, 0])
    np.add.at(drawn, dc.to_bus, dc.loss0 + (dc.loss1 - 1) * point.dc_p[:, 0])
    return drawn


def quadratic_flows(net: Network, point: DcPoint, losses: Floats, relaxed: bool) -> LossyFlows:
    """The B-theta equations: half of each loss is drawn at each end."""
    lines, (g, b) = net.branches, _admittances(net)
    angle = _across(net, point.va[:, 0]) - lines.shift
    flows, wasted = b * angle / lines.tap, losses - g * angle**2 / lines.tap
    leaving = _withdrawals(net, point) + _at_ends(net, losses / 2 + flows, losses / 2 - flows)
    checks: list[Check] = [
        ("balance at bus", np.abs(leaving), net.buses.label),
        ("loss of", -wasted if relaxed else np.abs(wasted), net.branch_label),
        ("bound on the loss of", excess(losses, 0 * losses, lines.rate_a**2), net.branch_label),
    ]
    return LossyFlows(flows, b / lines.tap, checks)


def linear_flows(net: Network, point: DcPoint, losses: Floats) -> LossyFlows:
    """The PTDF equations, at the stored voltages: flows and losses from the dispatch alone."""
    lines, (g, b) = net.branches, _admittances(net)
    tap, shift, stored = lines.tap, lines.shift, _across(net, net.buses.va)
    near, far = net.buses.vm[lines.from_bus] / tap, net.buses.vm[lines.to_bus]
    phasor, turned = near * far * np.exp(1j * stored), near * far * np.exp(1j * (stored + shift))
    slope, loss_slope = b * phasor.real, 2 * g * phasor.imag
    flow_at_0 = g * (near**2 - far**2) / 2 + b * (turned.imag - turned.real * stored)
    loss_at_0 = g * (near**2 + far**2 - 2 * turned.real - 2 * turned.imag * stored)
    shift_flow, shift_loss = -b * shift / tap, g * shift**2 / tap

    drawn, island = _withdrawals(net, point), topology.islands(net, b != 0)
    references = topology.references(net, island)
    intercepts = _at_ends(net, loss_at_0 / 2 - flow_at_0, loss_at_0 / 2 + flow_at_0)
    for_flows = drawn + _at_ends(net, shift_flow, -shift_flow)
    for_losses = drawn + _at_ends(net, shift_loss, -shift_loss) - intercepts
    at_from, at_to = loss_slope / 2 - slope, loss_slope / 2 + slope
    ends = np.concatenate([lines.from_bus, lines.to_bus])
    entries = np.concatenate([at_from, at_to, -at_from, -at_to])
    places = np.tile(ends, 2), np.concatenate([np.tile(end, 2) for end in np.split(ends, 2)])
    drawing = sparse.csr_array((entries, places), shape=(len(drawn), len(drawn)))
    free, angles = np.setdiff1d(np.arange(len(drawn)), references), np.zeros((len(drawn), 2))
    if len(free):
        wanted = np.column_stack([for_flows, for_losses])[free]
        angles[free] = spsolve(drawing[free][:, free].tocsc(), wanted)

    true = loss_slope * _across(net, angles[:, 1]) + loss_at_0 + shift_loss
    short = np.bincount(island, drawn + _at_ends(net, true / 2, true / 2))
    checks: list[Check] = [
        ("balance of the island of bus", np.abs(short), lambda k: net.buses.label(references[k])),
        ("angle of bus", np.abs(point.va[:, 0] - angles[:, 0]), net.buses.label),
        ("loss of", np.abs(losses - true), net.branch_label),
        ("bound on the loss of", np.abs(true) - lines.rate_a**2, net.branch_label),
    ]
    return LossyFlows(slope * _across(net, angles[:, 0]) + shift_flow, slope, checks)


def lossy_checks(net: Network, point: DcPoint, found: LossyFlows) -> Iterator[Check]:
    """The equations' checks, and every limit. One with a penalty widens by its overload."""
    lines, units, dc = net.branches, net.generators, net.dc_lines
    priced = np.isfinite(np.append(lines.penalty, net.interfaces.penalty))
    of_lines, of_interfaces = np.split(point.overload[:, 0] * priced, [len(lines)])
    yield from found.checks
    yield "limit of generator", excess(point.pg[:, 0], units.pmin, units.pmax), units.label
    yield "limit of DC line", excess(point.dc_p[:, 0], dc.pmin, dc.pmax), dc.label
    yield "rating of", np.abs(found.flows) - lines.rate_a - of_lines, net.branch_label
    beyond = excess(_across(net, point.va[:, 0]), lines.angle_min, lines.angle_max)
    beyond -= of_lines / np.where(found.slope != 0, np.abs(found.slope), 1.0)
    yield "angle limit of", beyond, net.branch_label
    yield interface_check(net, interface_flows(net, found.flows[:, None]), of_interfaces[:, None])


def lossy_cost(net: Network, point: DcPoint) -> float:
    """The $/h of a dispatch and its overloads."""
    curves, powers = (
        [*net.generators.cost, *net.dc_lines.cost],
        [*point.pg[:, 0], *point.dc_p[:, 0]],
    )
    penalty = np.append(net.branches.penalty, net.interfaces.penalty)
    paid = np.where(np.isfinite(penalty), penalty, 0.0) @ point.overload[:, 0]
    return float(sum(map(costs.evaluate, curves, powers)) + net.base_mva * paid)

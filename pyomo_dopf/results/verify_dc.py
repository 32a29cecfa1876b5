"""Check an answer against the DC network equations, with no code of the models."""

from collections.abc import Iterator

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, excess
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.violation import Check

_JUMPER = 1e-6
"""The documented reactance of a branch that has none."""


def branch_flows(net: Network, convention: str, va: Floats) -> tuple[Floats, Floats]:
    """Each branch's from-end flow, and its flow for one more radian across it."""
    lines = net.branches
    across = va[lines.from_bus] - va[lines.to_bus]
    if convention == "matpower":
        slope = 1 / (lines.tap * (lines.x + _JUMPER * (lines.x == 0)))
        return slope * (across - lines.shift), slope
    impedance = lines.r + 1j * lines.x
    slope = -(1 / (impedance + 1j * _JUMPER * (impedance == 0))).imag
    return slope * across, slope


def interface_flows(net: Network, flows: Floats) -> Floats:
    """Each interface's weighted sum of the given branch flows."""
    if not len(net.interfaces):
        return np.zeros(0)
    flow = dict(zip(net.branches.id.tolist(), flows.tolist(), strict=True))
    return np.array([sum(w * flow.get(k, 0.0) for k, w in cut) for cut in net.interfaces.members])


def dc_checks(
    net: Network, convention: str, point: DcPoint, own: Bools | None = None
) -> Iterator[Check]:
    """Every rule of the DC problem but the interfaces', with flows recomputed from the angles.

    An area passes `own`, which marks the buses whose balance it can judge. With soft limits, shed
    demand counts as supply, and a branch's limits widen by the overload that was paid for.
    """
    buses, units, lines, dc = net.buses, net.generators, net.branches, net.dc_lines
    flows, slope = branch_flows(net, convention, point.va)
    leaving = buses.pd + buses.gs - point.shed
    for bus, power in (
        (lines.from_bus, flows),
        (lines.to_bus, -flows),
        (units.bus, -point.pg),
        (dc.from_bus, point.dc_p),
        (dc.to_bus, dc.loss0 + dc.loss1 * point.dc_p - point.dc_p),
    ):
        np.add.at(leaving, bus, power)
    yield "balance at bus", np.abs(leaving if own is None else leaving * own), buses.label
    yield "limit of generator", excess(point.pg, units.pmin, units.pmax), units.label
    yield "limit of DC line", excess(point.dc_p, dc.pmin, dc.pmax), dc.label
    judged = np.ones(len(lines), bool) if own is None else own[lines.from_bus]
    overload = point.overload[: len(lines)]
    yield (
        "rating of",
        np.where(judged, np.abs(flows) - lines.rate_a - overload, 0),
        net.branch_label,
    )
    across = point.va[lines.from_bus] - point.va[lines.to_bus]
    beyond = excess(across, lines.angle_min, lines.angle_max)
    beyond -= overload / np.where(slope != 0, np.abs(slope), 1.0)
    yield "angle limit of", np.where(judged, beyond, 0), net.branch_label


def interface_check(net: Network, sums: Floats, overload: Floats) -> Check:
    """The interfaces' limits, given their flows and the overloads that were paid for."""
    cuts = net.interfaces
    return "limit of interface", excess(sums, cuts.lower, cuts.upper) - overload, cuts.label

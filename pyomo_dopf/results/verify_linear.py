"""Check an answer against the linearised network equations, with no code of the models."""

from collections.abc import Iterator

import numpy as np

from pyomo_dopf.base.arrays import Bools, Complexes, Floats
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_ac import branch_power, imbalance, reactive_checks, real_checks
from pyomo_dopf.results.violation import Check, Violation, worst


def verify_linear(
    net: Network,
    base: OperatingPoint,
    point: OperatingPoint,
    *,
    reactive: bool = True,
    own_losses: Bools | None = None,
    paper: bool = False,
    overload: Floats | float = 0.0,
    interface_overload: Floats | float = 0.0,
) -> Violation:
    """The worst violation of a balance, bound or limit of a linearised model, over all its rows.

    Flows are recomputed from the point's angles and voltages. In the limits, the branches not
    marked in `own_losses` share their losses. Without `reactive`, the model is the real half.
    """
    net = net.active
    before = branch_power(net, base.vm, base.va)
    start, end = _first_order(net, base, point, before)
    square = base.vm * (2 * point.vm - base.vm)
    shunt = np.asarray((net.buses.gs - 1j * net.buses.bs) * square, complex)
    error = imbalance(net, point, start, end, shunt)
    if own_losses is not None:
        extra = _sharing(net, ~own_losses, before[0] + before[1], start + end) / 2
        start, end = start + extra, end + extra
    ratings = (_cuts if reactive else _real_ratings)(net.branches.rate_a, before, start, end, paper)
    checks: list[Check] = [("real balance at bus", np.abs(error.real), net.buses.label)]
    checks += [("rating of", amounts - overload, net.branch_label) for amounts in ratings]
    checks += real_checks(net, point, start.real, interface_overload)
    if reactive:
        checks.append(("reactive balance at bus", np.abs(error.imag), net.buses.label))
        checks += reactive_checks(net, point)
    return worst(checks)


def _first_order(
    net: Network, base: OperatingPoint, point: OperatingPoint, before: tuple[Complexes, Complexes]
) -> tuple[Complexes, Complexes]:
    """The end flows, real power moved by the angles and reactive power by the voltages.

    Flows are quadratic in the voltages and sinusoidal in the angle across a branch, so these
    central differences are exact.
    """
    lines, dv, turn = net.branches, point.vm - base.vm, point.va - base.va
    across = turn[lines.from_bus] - turn[lines.to_bus]
    higher, lower = (branch_power(net, base.vm + sign * dv, base.va) for sign in (1, -1))
    ahead, behind = (branch_power(net, base.vm, base.va, sign * np.pi / 2) for sign in (1, -1))
    start, end = (
        before[k] + (ahead[k] - behind[k]).real / 2 * across + 0.5j * (higher[k] - lower[k]).imag
        for k in (0, 1)
    )
    return start, end


def _sharing(net: Network, pooled: Bools, before: Complexes, after: Complexes) -> Complexes:
    """What each branch's losses gain when each island's pooled branches share their change."""
    island = topology.islands(net)[net.branches.from_bus]
    gain = np.zeros(len(island), complex)
    for unit, old, new in ((1, before.real, after.real), (1j, before.imag, after.imag)):
        # Losses this small are rounding, and give no proportions.
        size, change = np.abs(old) * pooled * (np.abs(old) > 1e-10), (new - old) * pooled
        total, weight = np.bincount(island, change)[island], np.bincount(island, size)[island]
        gain += unit * (total * size / np.where(weight > 0, weight, 1.0) - change)
    return gain


def _cuts(
    rating: Floats,
    before: tuple[Complexes, Complexes],
    start: Complexes,
    end: Complexes,
    paper: bool,
) -> Iterator[Floats]:
    """How far each branch is beyond each linear stand-in for its rating."""
    size = np.where(np.isfinite(rating) & (rating > 0), rating, 1.0)
    inside = [old / np.maximum(np.abs(old) / size, 1.0) for old in before]
    beyond = [
        (2 * (old.conj() * new).real - np.abs(old) ** 2 - rating**2) / (2 * size)
        for old, new in zip(inside, (start, end), strict=True)
    ]
    if paper:
        yield np.where(np.abs(before[0]) > np.abs(before[1]) + 1e-9, beyond[0], 0.0)
    else:
        yield from beyond
    yield np.abs((start - end).real) / 2 - rating
    yield np.abs((start - end).imag) / 2 - rating


def _real_ratings(
    rating: Floats,
    before: tuple[Complexes, Complexes],
    start: Complexes,
    end: Complexes,
    paper: bool,
) -> Iterator[Floats]:
    """How far each real flow is beyond what the base point's reactive flow leaves of the rating."""
    heavier = np.where(np.abs(before[0]) >= np.abs(before[1]), *before)
    pairs = [(heavier, (start - end) / 2)] if paper else zip(before, (start, end), strict=True)
    for old, new in pairs:
        yield np.abs(new.real) - np.sqrt(np.maximum(rating**2 - old.imag**2, 0.0))

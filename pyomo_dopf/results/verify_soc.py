"""Check a point against the relaxed AC equations, with no code of the models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dopf.base.arrays import Complexes, Floats
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_ac import imbalance, reactive_checks, real_checks, store_checks
from pyomo_dopf.results.violation import Check, Violation, worst

_JUMPER = 1e-5j
"""The documented impedance of a branch that has none."""


@dataclass(frozen=True, eq=False)
class RelaxedPoint:
    """A `point` with no angles, and what stands for the products in the AC equations.

    `products` has V_from conj(V_to) of each branch, and `currents` |I|² of each store.
    """

    point: OperatingPoint
    products: Complexes
    currents: Floats


def verify_soc(net: Network, relaxed: RelaxedPoint, overload: Floats) -> Violation:
    """The worst violation at a point over `net.active`. Flows are recomputed from the products.

    `overload` has what was paid for on each branch and then each interface.
    """
    return worst(_checks(net.active, relaxed, overload))


def _admittance(net: Network) -> Complexes:
    lines = net.branches
    return np.asarray(1 / (lines.r + 1j * lines.x + _JUMPER * ((lines.r == 0) & (lines.x == 0))))


def relaxed_power(net: Network, relaxed: RelaxedPoint) -> tuple[Complexes, Complexes]:
    """The power into each branch at both ends, behind an ideal transformer."""
    lines, vm, y = net.branches, relaxed.point.vm, _admittance(net).conj()
    inner, outer = (vm[lines.from_bus] / lines.tap) ** 2, vm[lines.to_bus] ** 2
    product, charging = relaxed.products * np.exp(-1j * lines.shift) / lines.tap, lines.charging / 2
    start = y * (inner - product) - 1j * charging * inner
    return start, y * (outer - product.conj()) - 1j * charging * outer


def excess_loss(net: Network, relaxed: RelaxedPoint) -> Floats:
    """The apparent power that each branch loses beyond what its current explains.

    It is 0 in the AC equations, and at least 0 in the cone |product|² <= w_from w_to.
    """
    lines, w = net.branches, relaxed.point.vm**2
    room = w[lines.from_bus] * w[lines.to_bus] - np.abs(relaxed.products) ** 2
    return np.asarray(np.abs(_admittance(net)) * room / np.maximum(w[lines.from_bus], 0.1))


def _checks(net: Network, relaxed: RelaxedPoint, overload: Floats) -> Iterator[Check]:
    lines, point, products = net.branches, relaxed.point, relaxed.products
    start, end = relaxed_power(net, relaxed)
    shunt = np.asarray((net.buses.gs - 1j * net.buses.bs) * point.vm**2, complex)
    error = imbalance(net, point, start, end, shunt)
    yield "real balance at bus", np.abs(error.real), net.buses.label
    yield "reactive balance at bus", np.abs(error.imag), net.buses.label
    apparent = np.maximum(np.abs(start), np.abs(end))
    yield "rating of", apparent - lines.rate_a - overload[: len(lines)], net.branch_label
    yield "cone of", -excess_loss(net, relaxed), net.branch_label
    yield "voltage product of", _disagreement(net, relaxed), net.branch_label

    is_wedge = lines.angle_max - lines.angle_min <= np.pi
    for side, limit in ((-1, lines.angle_min), (1, lines.angle_max)):
        turned = products * np.exp(-1j * np.where(is_wedge, limit, 0.0))
        yield "angle limit of", is_wedge * side * turned.imag, net.branch_label
    none = np.full(len(lines), np.inf)
    free = replace(net, branches=replace(lines, angle_min=-none, angle_max=none))
    level = replace(point, va=np.zeros(len(net.buses)))
    yield from real_checks(free, level, start.real, overload[len(lines) :])
    yield from reactive_checks(net, point)
    yield from _store_checks(net, relaxed)


def _disagreement(net: Network, relaxed: RelaxedPoint) -> Floats:
    """How far each branch's product is from the first between the same buses; a loop's, from w."""
    lines, known = net.branches, {(k, k): complex(v**2) for k, v in enumerate(relaxed.point.vm)}
    ahead = np.where(lines.from_bus <= lines.to_bus, relaxed.products, relaxed.products.conj())
    ends = np.sort([lines.from_bus, lines.to_bus], axis=0).T.tolist()
    first = [known.setdefault((i, j), own) for (i, j), own in zip(ends, ahead, strict=True)]
    return np.abs((ahead - first) * _admittance(net))


def _store_checks(net: Network, relaxed: RelaxedPoint) -> Iterator[Check]:
    stores, point, square = net.storage, relaxed.point, relaxed.currents
    short = point.ps**2 + point.qs**2 - point.vm[stores.bus] ** 2 * square
    yield "current of storage", short * ((stores.r != 0) | (stores.x != 0)), stores.label
    # Given the current, a store's losses are as fixed as its standby ones.
    real, reactive = stores.standby + stores.r * square, stores.q_standby + stores.x * square
    ideal = replace(stores, standby=real, q_standby=reactive, r=0 * square, x=0 * square)
    yield from store_checks(replace(net, storage=ideal), point)

"""The AC equations in polar voltages."""

from collections.abc import Iterator
from itertools import compress, repeat
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import branch_admittances
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models import nodes
from pyomo_dopf.models.parts.overloads import Overloads
from pyomo_dopf.models.parts.reactive import ReactiveSupply, by_limit
from pyomo_dopf.models.parts.supply import placement
from pyomo_dopf.models.parts.variables import add_variables, members
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.rows import constraint_of

BOX = 1.01
"""Flows are bounded at this many ratings: never reached, but it keeps Ipopt's early steps sane."""


def add_voltages(block: Any, net: Network, own: Bools, references: Ints) -> None:
    """vmin <= `vm` <= vmax at the `own` buses, and `va` = 0 at the references."""
    buses, reach = net.buses, np.full(len(net.buses), np.inf)
    reach[references] = 0.0
    lower = np.where(own, np.maximum(buses.vmin, 0.0), -np.inf)
    add_variables(block, "vm", buses.id, lower, np.where(own, buses.vmax, np.inf))
    add_variables(block, "va", buses.id, -reach, reach)


def add_ohms_law(block: Any, net: Network, overloads: Overloads, boxed: bool = True) -> None:
    """`ohm_pf`, `ohm_qf`: pf + j qf = V_from conj(Y_ff V_from + Y_ft V_to); and so at the to end"""
    lines, y = net.branches, branch_admittances(net.branches)
    keys, vm, va = lines.id.tolist(), members(block.vm), members(block.va)
    is_soft = np.diff(overloads.relief.indptr)[: len(lines)] > 0
    most = np.where(~is_soft & boxed, BOX * lines.rate_a, np.inf)
    square, minus_va = nodes.squares(vm), nodes.negated(va)
    for end, near, far, own, mutual in (
        ("f", lines.from_bus, lines.to_bus, y.ff, y.ft),
        ("t", lines.to_bus, lines.from_bus, y.tt, y.tf),
    ):
        p, q = (add_variables(block, kind + end, lines.id, -most, most) for kind in "pq")
        # flow = own vm_near² + |mutual| vm_near vm_far wave(va_near - va_far - ∠mutual)
        product = nodes.products(nodes.terms(np.abs(mutual).tolist(), _at(vm, near)), _at(vm, far))
        angle = nodes.linear(_at(va, near), _at(minus_va, far), (-np.angle(mutual)).tolist())
        for kind, flow, shunt, wave in (("p", p, own.real, "cos"), ("q", q, -own.imag, "sin")):
            bodies = nodes.sums(
                nodes.products(shunt.tolist(), _at(square, near)),
                nodes.products(product, nodes.called(wave, angle)),
                nodes.negated(flow),
            )
            rows = zip(keys, nodes.equal(bodies, repeat(0.0)), strict=True)
            block.add_component(f"ohm_{kind}{end}", constraint_of(dict(rows)))


def _at(items: list[Any], places: Ints) -> Iterator[Any]:
    return map(items.__getitem__, places.tolist())


def add_real_balance(block: Any, net: Network, real: Dispatch) -> None:
    """`balance`: supply - Σ pf - Σ pt - gs vm² = pd"""
    flows = members(block.pf) + members(block.pt)
    block.balance = _balance(block, net, real, flows, net.buses.gs, real.fixed)


def add_reactive_balance(block: Any, net: Network, reactive: ReactiveSupply) -> None:
    """`q_balance`: supply - Σ qf - Σ qt + bs vm² = qd"""
    flows, nothing = members(block.qf) + members(block.qt), np.zeros(len(net.buses))
    block.q_balance = _balance(block, net, reactive, flows, -net.buses.bs, nothing)


def _balance(
    block: Any,
    net: Network,
    supply: Dispatch | ReactiveSupply,
    flows: list[Any],
    shunt: Floats,
    fixed: Floats,
) -> Any:
    ids, lines = net.buses.id.tolist(), net.branches
    ends = placement(len(ids), np.concatenate([lines.from_bus, lines.to_bus]))
    bodies = linear_expressions(sparse.hstack([supply.at_bus, -ends]), supply.variables + flows)
    for bus in np.flatnonzero(fixed).tolist():
        bodies[bus] = bodies[bus] + float(fixed[bus])
    for bus in np.flatnonzero(shunt).tolist():
        bodies[bus] = bodies[bus] - float(shunt[bus]) * block.vm[ids[bus]] ** 2
    own = supply.demand.own.tolist()
    rows = nodes.equal(compress(bodies, own), supply.demand.members)
    return constraint_of(dict(zip(compress(ids, own), rows, strict=True)))


def add_ratings(block: Any, net: Network, overloads: Overloads, own: Bools | bool = True) -> None:
    """`limit_from`, `limit_to`: p² + q² <= (rating + over)²"""
    lines = net.branches
    rated = np.flatnonzero(np.isfinite(lines.rate_a) & own)
    pairs = zip(lines.rate_a[rated].tolist(), _at(by_limit(overloads), rated), strict=True)
    keys, room = lines.id[rated].tolist(), [(rating + over) ** 2 for rating, over in pairs]
    for end, flows in (("from", (block.pf, block.qf)), ("to", (block.pt, block.qt))):
        apparent = nodes.sums(*(nodes.squares(_at(members(each), rated)) for each in flows))
        circles = zip(keys, nodes.at_most(apparent, room), strict=True)
        block.add_component(f"limit_{end}", constraint_of(dict(circles)))


def add_angle_limits(block: Any, net: Network, own: Bools | bool = True) -> None:
    """`angle_limit`: angle_min <= va_from - va_to <= angle_max"""
    lines = net.branches
    held = (np.isfinite(lines.angle_min) | np.isfinite(lines.angle_max)) & own
    start, end = (_at(members(block.va), bus[held]) for bus in (lines.from_bus, lines.to_bus))
    across = nodes.linear(start, nodes.negated(end))
    rows = nodes.within(lines.angle_min[held].tolist(), across, lines.angle_max[held].tolist())
    block.angle_limit = constraint_of(dict(zip(lines.id[held].tolist(), rows, strict=True)))


def interface_flows(block: Any, net: Network) -> list[Any]:
    """Σ weight pf of each interface; for an area, over its own members."""
    return linear_expressions(topology.interface_weights(net), members(block.pf))


def add_interface_limits(
    block: Any, net: Network, overloads: Overloads, flows: list[Any] | None = None
) -> None:
    """`interface_limit[id, ∓1]`: lower - over <= Σ weight pf <= upper + over"""
    cuts, over = net.interfaces, by_limit(overloads)[len(net.branches) :]
    sums = interface_flows(block, net) if flows is None else flows
    sides = {
        (int(cuts.id[row]), sign): (None, sign * flow - over[row], float(sign * bound))
        for row, flow in enumerate(sums)
        for sign, bound in ((-1, cuts.lower[row]), (1, cuts.upper[row]))
        if np.isfinite(bound)
    }
    block.interface_limit = constraint_of(sides)

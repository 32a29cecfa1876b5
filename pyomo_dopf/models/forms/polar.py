"""The AC equations in polar voltages."""

import cmath
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import Constraint, cos, sin
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import branch_admittances
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.overloads import Overloads
from pyomo_dopf.models.parts.reactive import ReactiveSupply, by_limit
from pyomo_dopf.models.parts.supply import placement
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.rows import add_rows, constraint_of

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
    keys, vm, va = lines.id.tolist(), list(block.vm.values()), list(block.va.values())
    is_soft = np.diff(overloads.relief.indptr)[: len(lines)] > 0
    most = np.where(~is_soft & boxed, BOX * lines.rate_a, np.inf)
    for end, near, far, own, mutual in (
        ("f", lines.from_bus, lines.to_bus, y.ff, y.ft),
        ("t", lines.to_bus, lines.from_bus, y.tt, y.tf),
    ):
        p, q = (add_variables(block, kind + end, lines.id, -most, most) for kind in "pq")
        p_rows, q_rows = {}, {}
        columns = (column.tolist() for column in (near, far, own, mutual))
        for k, p_k, q_k, i, j, y_ii, y_ij in zip(keys, p, q, *columns, strict=True):
            size, phase = cmath.polar(y_ij)
            product, angle = size * vm[i] * vm[j], va[i] - va[j] - phase
            p_rows[k] = (y_ii.real * vm[i] ** 2 + product * cos(angle) - p_k, 0.0)
            q_rows[k] = (-y_ii.imag * vm[i] ** 2 + product * sin(angle) - q_k, 0.0)
        block.add_component(f"ohm_p{end}", Constraint(keys, rule=p_rows))
        block.add_component(f"ohm_q{end}", Constraint(keys, rule=q_rows))


def add_real_balance(block: Any, net: Network, real: Dispatch) -> None:
    """`balance`: supply - Σ pf - Σ pt - gs vm² = pd"""
    flows = [*block.pf.values(), *block.pt.values()]
    block.balance = _balance(block, net, real, flows, net.buses.gs, real.fixed)


def add_reactive_balance(block: Any, net: Network, reactive: ReactiveSupply) -> None:
    """`q_balance`: supply - Σ qf - Σ qt + bs vm² = qd"""
    flows, nothing = [*block.qf.values(), *block.qt.values()], np.zeros(len(net.buses))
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
    rows = zip(compress(bodies, own), supply.demand.members, strict=True)
    return constraint_of(dict(zip(compress(ids, own), rows, strict=True)))


def add_ratings(block: Any, net: Network, overloads: Overloads, own: Bools | bool = True) -> None:
    """`limit_from`, `limit_to`: p² + q² <= (rating + over)²"""
    lines = net.branches
    ratings = np.where(own, lines.rate_a, np.inf)
    rows = zip(lines.id.tolist(), ratings.tolist(), by_limit(overloads), strict=False)
    room = {k: (rating + over) ** 2 for k, rating, over in rows if rating < np.inf}
    for end, p, q in (("from", block.pf, block.qf), ("to", block.pt, block.qt)):
        circles = {k: p[k] ** 2 + q[k] ** 2 <= room[k] for k in room}
        block.add_component(f"limit_{end}", constraint_of(circles))


def add_angle_limits(block: Any, net: Network, own: Bools | bool = True) -> None:
    """`angle_limit`: angle_min <= va_from - va_to <= angle_max"""
    lines = net.branches
    held = (np.isfinite(lines.angle_min) | np.isfinite(lines.angle_max)) & own
    across, bounds = topology.incidence(net)[held], (lines.angle_min[held], lines.angle_max[held])
    add_rows(block, "angle_limit", lines.id[held], across, list(block.va.values()), *bounds)


def interface_flows(block: Any, net: Network) -> list[Any]:
    """Σ weight pf of each interface; for an area, over its own members."""
    return linear_expressions(topology.interface_weights(net), list(block.pf.values()))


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

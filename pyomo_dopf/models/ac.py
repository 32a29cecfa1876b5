"""AC optimal power flow in polar voltages.

minimise  Σ cost(pg) + Σ cost(qg)
subject to  pf + j qf = V_from conj(Y_ff V_from + Y_ft V_to), and so at the to end
            supply - demand - shunt |V|² = flows out of each bus    (`balance`, `q_balance`)
            p² + q² <= rating² at both ends                         (`limit_from`, `limit_to`)
            bounds on voltages, angle differences and interfaces
"""

import cmath
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint, Expression, Objective, cos, sin
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import branch_admittances, end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.reactive import (
    Excess,
    ReactiveSupply,
    add_excess,
    add_reactive_supply,
    read_point,
    require_reactive_costs,
)
from pyomo_dopf.models.parts.variables import add_variables, values
from pyomo_dopf.models.problems.dispatch import Dispatch, add_supply
from pyomo_dopf.models.rows import add_rows, constraint_of, duals, new_model

BOX = 1.01
"""Flows are bounded at this many ratings: never reached, but it keeps Ipopt's early steps sane."""


@dataclass(frozen=True, eq=False)
class AcParts:
    """What is needed to start a block from a point, and to read an answer back."""

    net: Network
    real: Dispatch
    reactive: ReactiveSupply
    excess: Excess


def build(net: Network, soft_limits: bool = False) -> Any:
    """The model, at a flat start. `pg`, `qg`, `vm`, `va` and the flows go by the case's own ids."""
    require_costs(net, any_polynomial=True)
    require_reactive_costs(net, any_polynomial=True)
    model = new_model(net.name)
    add_network(model, net, soft_limits)
    model.objective = Objective(expr=model.cost)
    return model


def add_network(block: Any, net: Network, soft_limits: bool = False) -> None:
    """State a network's AC problem on a block, with its `cost` as an expression."""
    net = net.active
    buses = net.buses
    real = add_supply(block, net, soft_limits)
    reactive = add_reactive_supply(block, net, soft_limits)
    excess = add_excess(block, net, soft_limits)
    reach = np.full(len(buses), np.inf)
    reach[topology.references(net, topology.islands(net))] = 0.0
    vm = add_variables(block, "vm", buses.id, np.maximum(buses.vmin, 0.0), buses.vmax)
    va = add_variables(block, "va", buses.id, -reach, reach)

    p, q = _add_flows(block, net, vm, va, np.inf if soft_limits else BOX * net.branches.rate_a)
    ends = selection(np.concatenate([net.branches.from_bus, net.branches.to_bus]), len(buses)).T
    for name, supply, flows, demand, shunt in (
        ("balance", real, p, buses.pd - real.fixed, buses.gs),
        ("q_balance", reactive, q, buses.qd, -buses.bs),
    ):
        arriving = sparse.hstack([supply.at_bus, -ends])
        _add_balance(block, name, net, arriving, supply.variables + flows, vm, shunt, demand)
    _add_limits(block, net, va, excess.by_place())

    block.cost = Expression(expr=real.cost + reactive.cost + excess.cost)
    block.parts = AcParts(net, real, reactive, excess)
    start_from(block, OperatingPoint.flat(net))


def _add_flows(
    block: Any, net: Network, vm: list[Any], va: list[Any], most: Floats | float
) -> tuple[list[Any], list[Any]]:
    """Ohm's law. Returns the real and the reactive flows, from ends first."""
    lines, y = net.branches, branch_admittances(net.branches)
    keys = lines.id.tolist()
    real: list[Any] = []
    reactive: list[Any] = []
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
        real, reactive = real + p, reactive + q
    return real, reactive


def _add_balance(
    block: Any,
    name: str,
    net: Network,
    arriving: Matrix,
    variables: list[Any],
    vm: list[Any],
    shunt: Floats,
    demand: Floats,
) -> None:
    bodies = linear_expressions(arriving, variables)
    for bus in np.flatnonzero(shunt).tolist():
        bodies[bus] = bodies[bus] - float(shunt[bus]) * vm[bus] ** 2
    rows = dict(zip(net.buses.id.tolist(), zip(bodies, demand.tolist(), strict=True), strict=True))
    block.add_component(name, constraint_of(rows))


def _add_limits(block: Any, net: Network, va: list[Any], over: list[Any]) -> None:
    lines, cuts = net.branches, net.interfaces
    rows = zip(lines.id.tolist(), lines.rate_a.tolist(), over, strict=False)
    room = {k: (rating + extra) ** 2 for k, rating, extra in rows if rating < np.inf}
    for end, p, q in (("from", block.pf, block.qf), ("to", block.pt, block.qt)):
        circles = {k: p[k] ** 2 + q[k] ** 2 <= room[k] for k in room}
        block.add_component(f"limit_{end}", constraint_of(circles))
    held = np.isfinite(lines.angle_min) | np.isfinite(lines.angle_max)
    across = topology.incidence(net)[held]
    bounds = lines.angle_min[held], lines.angle_max[held]
    add_rows(block, "angle_limit", lines.id[held], across, va, *bounds)

    sums = linear_expressions(topology.interface_weights(net), list(block.pf.values()))
    sides = {
        (int(cuts.id[row]), sign): (None, sign * flow - over[len(lines) + row], float(sign * bound))
        for row, flow in enumerate(sums)
        for sign, bound in ((-1, cuts.lower[row]), (1, cuts.upper[row]))
        if np.isfinite(bound)
    }
    block.interface_limit = constraint_of(sides)


def start_from(block: Any, start: OperatingPoint) -> None:
    """Give the variables the values of a point, and the flows that its voltages drive."""
    at_from, at_to = end_flows(block.parts.net.branches, start.voltage)
    given = {"vm": start.vm, "va": start.va, "pg": start.pg, "qg": start.qg, "dc": start.dc_p}
    given |= {"dc_q_from": start.dc_q_from, "dc_q_to": start.dc_q_to}
    given |= {"pf": at_from.real, "qf": at_from.imag, "pt": at_to.real, "qt": at_to.imag}
    for name, numbers in given.items():
        for variable, number in zip(block.component(name).values(), numbers.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


def point(block: Any) -> OperatingPoint:
    """The operating point that a solve left in the model."""
    parts: AcParts = block.parts
    vm, va = values(block.vm.values()), values(block.va.values())
    return read_point(parts.net, parts.real, parts.reactive, vm, va)


def prices(block: Any) -> Prices:
    """The prices that a solve left in the model."""
    lines = block.parts.net.branches
    rated, rating = np.isfinite(lines.rate_a), np.zeros(len(lines))
    both = duals(block, block.limit_from.values()) + duals(block, block.limit_to.values())
    rating[rated] = -2 * (lines.rate_a + block.parts.excess.read()[: len(lines)])[rated] * both
    real, reactive = (duals(block, rows.values()) for rows in (block.balance, block.q_balance))
    return Prices(real, reactive, rating)

"""AC optimal power flow by nodes: problem (3A) of Oh, "Distributed optimal power flow".

The centre holds the voltages `e + jf`. With v those of a bus and its neighbours, `node[bus]` is

minimise  Σ cost(pg) + Σ cost(qg)
subject to  supply - α·Π·α = pd,  reactive supply - β·Π·β = qd      (`balance`, `q_balance`)
            p = γ·Π·γ,  q = δ·Π·δ,  p² + q² <= rating²              (`ohm`, `limit`)
            vmin² <= ω·ω <= vmax²                                    (`voltage_limit`)
            (α, β, γ, δ, ω) = Φᵀ v                                   (`channels`)

The reduced form puts the last line into the others, which leaves quadratic forms in v.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import (
    Block,
    Constraint,
    ConstraintList,
    Expression,
    Objective,
    Var,
    VarList,
    quicksum,
)

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.nodal_variables import SIGNS, Node, Power, nodes_of
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.costs import OVERLOAD_PRICE, require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.reactive import (
    Excess,
    ReactiveSupply,
    add_excess,
    add_reactive_supply,
    require_reactive_costs,
)
from pyomo_dopf.models.problems.dispatch import Dispatch, add_supply
from pyomo_dopf.models.rows import constraint_of, new_model


@dataclass(frozen=True, eq=False)
class NodeSupply:
    """A node's injections, over a small network in which its bus is at `place`."""

    net: Network
    place: int
    generators: Ints
    dc_lines: Ints
    real: Dispatch
    reactive: ReactiveSupply


@dataclass(frozen=True, eq=False)
class NodeParts:
    """A node's place in the grid, the voltages `v` that it sees, and its supply if it has any."""

    name: str
    node: Node
    v: list[Any]
    supply: NodeSupply | None


@dataclass(frozen=True, eq=False)
class NodalParts:
    """What is needed to start the model from a point, and to read an answer back."""

    net: Network
    excess: Excess


def build(net: Network, soft_limits: bool = False, reduced: bool = True) -> Any:
    """The model, at a flat start, with a block `node[bus]` by the case's own bus numbers.

    Besides the voltages, the centre holds what else two blocks must agree on: the flows `dc` of
    DC lines, the flows `metered` of the branches in an `interface`, and the overloads `over`.
    """
    require_costs(net)
    require_reactive_costs(net)
    net = net.active
    numbers = net.buses.id.tolist()
    model = new_model(net.name)
    model.e, model.f = Var(numbers), Var(numbers)
    model.dc = Var(net.dc_lines.id.tolist())
    model.parts = NodalParts(net, add_excess(model, net, soft_limits))
    _add_interfaces(model, net)
    references = set(topology.references(net, topology.islands(net)).tolist())
    model.node = Block(numbers)
    for bus, (block, node) in enumerate(zip(model.node.values(), nodes_of(net), strict=True)):
        v = [part[numbers[seen]] for seen in node.buses.tolist() for part in (model.e, model.f)]
        supply = _add_supply(block, net, bus, soft_limits)
        block.parts = NodeParts(f"bus {net.buses.label(bus)}", node, v, supply)
        _add_node(block, net, bus, reduced)
        if bus in references:
            block.reference = Constraint(expr=v[1] == 0)
    blocks = [*model.node.values(), *model.interface.values()]
    model.objective = Objective(expr=quicksum(block.cost for block in blocks))
    start_from(model, OperatingPoint.flat(net))
    return model


def _add_node(block: Any, net: Network, bus: int, reduced: bool) -> None:
    buses, parts = net.buses, block.parts
    power, squared_voltage = (_reduced_forms if reduced else _nodal_forms)(block)
    p_in, q_in, cost = _supplied(parts.supply)
    injection = parts.node.injection
    block.balance = Constraint(expr=(p_in - power(injection), float(buses.pd[bus])))
    block.q_balance = Constraint(expr=(q_in - power(injection.reactive), float(buses.qd[bus])))
    low, high = max(float(buses.vmin[bus]), 0.0), float(buses.vmax[bus])
    block.voltage_limit = Constraint(expr=(low**2 or None, squared_voltage, high**2))
    overload_cost = _add_flows(block, net, power)
    _add_angle_limits(block, net)
    block.cost = Expression(expr=cost + overload_cost)


def _reduced_forms(block: Any) -> tuple[Callable[[Power], Any], Any]:
    """Powers and the squared voltage as forms in v."""
    v = block.parts.v
    return lambda power: _form(power.matrix(), v), v[0] ** 2 + v[1] ** 2


def _nodal_forms(block: Any) -> tuple[Callable[[Power], Any], Any]:
    """Powers and the squared voltage as signed squares of the nodal variables `x`: (1)."""
    block.x, block.channels = VarList(), ConstraintList()

    def squares(factor: Floats, signs: tuple[float, ...]) -> Any:
        x = [block.x.add() for _ in signs]
        for variable, image in zip(x, linear_expressions(factor, block.parts.v), strict=True):
            block.channels.add(variable == image)
        return quicksum(sign * variable**2 for sign, variable in zip(signs, x, strict=True))

    omega = squares(block.parts.node.voltage_channel(), (1.0, 1.0))
    return lambda power: squares(power.factor(), SIGNS), omega


def _form(matrix: Floats, v: list[Any]) -> Any:
    """`v·matrix·v`, for a matrix whose entries all involve the bus's own voltage."""
    rows = matrix[:2] * np.where(np.arange(len(v)) < 2, 1.0, 2.0)
    return v[0] * linear_expression(rows[0], v) + v[1] * linear_expression(rows[1], v)


def _add_flows(block: Any, net: Network, power: Callable[[Power], Any]) -> Any:
    """The flows `p` and `q` into rated branches, by id and end. Returns the overloads' cost."""
    model, node, lines = block.model(), block.parts.node, net.branches
    ids, ratings = lines.id[node.branches].tolist(), lines.rate_a[node.branches].tolist()
    keys = [(k, "from" if is_from else "to") for k, is_from in zip(ids, node.is_from, strict=True)]
    rated = [key for key, rating in zip(keys, ratings, strict=True) if rating < np.inf]
    block.p, block.q, block.limit = Var(rated), Var(rated), Constraint(rated)
    block.ohm = ConstraintList()
    overloads = []
    for key, rating, flow in zip(keys, ratings, node.flows, strict=True):
        if key[1] == "from" and key[0] in model.metered:
            block.ohm.add(model.metered[key[0]] == power(flow))
        if rating < np.inf:
            p, q, room = block.p[key], block.q[key], rating
            block.ohm.add(p == power(flow))
            block.ohm.add(q == power(flow.reactive))
            if key[0] in model.over:
                overloads.append(model.over[key[0]])
                room = rating + overloads[-1]
            # Scaled so that a violation is in per unit of power.
            block.limit[key] = (p**2 + q**2 - room**2) / (2 * rating) <= 0
    # The two ends of a branch each pay half.
    return OVERLOAD_PRICE * net.base_mva / 2 * quicksum(overloads)


def _add_angle_limits(block: Any, net: Network) -> None:
    """`|V_from| |V_to| sin(difference - limit)` has the sign of a limit's excess, up to 90°."""
    node, lines = block.parts.node, net.branches
    block.angle_limit = ConstraintList()
    for row, far in zip(node.branches[node.is_from], node.far[node.is_from], strict=True):
        for sign, limit in ((1, lines.angle_max[row]), (-1, lines.angle_min[row])):
            if abs(limit) <= np.pi / 2 and far:
                turned = np.zeros(len(node.buses), dtype=complex)
                turned[far] = sign * np.exp(1j * limit)
                block.angle_limit.add(_form(Power(turned).reactive.matrix(), block.parts.v) <= 0)


def _add_supply(block: Any, net: Network, bus: int, soft_limits: bool) -> NodeSupply | None:
    dc = net.dc_lines
    units, links = net.generators.bus == bus, (dc.from_bus == bus) | (dc.to_bus == bus)
    if not (soft_limits or units.any() or links.any()):
        return None
    kept = np.zeros(len(net.buses), dtype=bool)
    kept[[bus, *dc.from_bus[links], *dc.to_bus[links]]] = True
    near = net.subset(kept, np.zeros(len(net.branches), dtype=bool), units, links)
    own = np.flatnonzero(kept) == bus
    real = add_supply(block, near, soft_limits, own)
    reactive = add_reactive_supply(block, near, soft_limits)
    block.dc_link = constraint_of({k: block.dc[k] == block.model().dc[k] for k in block.dc})
    rows = np.flatnonzero(units), np.flatnonzero(links)
    return NodeSupply(near, int(own.argmax()), *rows, real, reactive)


def _supplied(supply: NodeSupply | None) -> tuple[Any, Any, Any]:
    """The real and the reactive power that enter the bus, and their cost."""
    if supply is None:
        return 0.0, 0.0, 0.0
    p, q = (
        linear_expression(part.at_bus.toarray()[supply.place], part.variables)
        for part in (supply.real, supply.reactive)
    )
    return p + float(supply.real.fixed[supply.place]), q, supply.real.cost + supply.reactive.cost


def _add_interfaces(model: Any, net: Network) -> None:
    """An interface sums flows at several buses, so it is a node of its own."""
    cuts, weights = net.interfaces, topology.interface_weights(net)
    members = np.unique(weights.indices)
    model.metered = Var(net.branches.id[members].tolist())
    flows = linear_expressions(weights[:, members], list(model.metered.values()))
    used = np.flatnonzero(np.diff(weights.indptr))
    overloads = model.parts.excess.by_place()
    model.interface = Block(cuts.id[used].tolist())
    for row, block in zip(used.tolist(), model.interface.values(), strict=True):
        over = overloads[len(net.branches) + row]
        block.limit = ConstraintList()
        for sign, bound in ((-1, cuts.lower[row]), (1, cuts.upper[row])):
            if np.isfinite(bound):
                block.limit.add(sign * flows[row] - over <= float(sign * bound))
        block.cost = Expression(expr=OVERLOAD_PRICE * net.base_mva * over)


def start_from(model: Any, start: OperatingPoint) -> None:
    """Give the centre the voltages and DC flows of a point."""
    voltage = start.voltage
    for variables, numbers in (
        (model.e, voltage.real),
        (model.f, voltage.imag),
        (model.dc, start.dc_p),
    ):
        for variable, number in zip(variables.values(), numbers.tolist(), strict=True):
            variable.set_value(number)

"""The constraints of a node: problem (3A) of the paper.

With v the voltages of a bus and its neighbours, each power is a quadratic form in v.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, ConstraintList, Expression, Var, VarList, quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.nodal_variables import SIGNS, Node, Power
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.demand import add_bus_demand
from pyomo_dopf.models.parts.reactive import ReactiveSupply, add_reactive_supply
from pyomo_dopf.models.problems.dispatch import Dispatch, add_supply
from pyomo_dopf.models.rows import constraint_of


@dataclass(frozen=True, eq=False)
class NodeSupply:
    """A node's injections, over a small network in which its bus is at `place`."""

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

    @property
    def cost(self) -> Any:
        """The cost of its supply."""
        return 0.0 if self.supply is None else self.supply.real.cost + self.supply.reactive.cost


def add_node(block: Any, net: Network, node: Node, soft_limits: bool, reduced: bool) -> None:
    """Declare a node's demand and supply, and unless `reduced` room for its nodal variables."""
    model, bus, seen = block.parent_block(), int(node.buses[0]), net.buses.id[node.buses].tolist()
    v = [part[number] for number in seen for part in (model.e, model.f)]
    supply = _add_supply(block, net, bus, soft_limits)
    block.parts = NodeParts(f"bus {net.buses.label(bus)}", node, v, supply)
    if not reduced:
        block.x, block.channels = VarList(), ConstraintList()


def _add_supply(block: Any, net: Network, bus: int, soft_limits: bool) -> NodeSupply | None:
    """`dc_link`: its copy of a DC line's flow = the centre's"""
    dc = net.dc_lines
    units, links = net.generators.bus == bus, (dc.from_bus == bus) | (dc.to_bus == bus)
    if not (soft_limits or units.any() or links.any()):
        for name in ("pd", "qd"):
            add_bus_demand(block, name, net.buses, bus)
        return None
    kept = np.zeros(len(net.buses), dtype=bool)
    kept[[bus, *dc.from_bus[links], *dc.to_bus[links]]] = True
    near = net.subset(kept, np.zeros(len(net.branches), dtype=bool), units, links)
    own = np.flatnonzero(kept) == bus
    real = add_supply(block, near, soft_limits, own)
    reactive = add_reactive_supply(block, near, soft_limits, own)
    block.dc_link = constraint_of({k: block.dc[k] == block.parent_block().dc[k] for k in block.dc})
    rows = np.flatnonzero(units), np.flatnonzero(links)
    return NodeSupply(int(own.argmax()), *rows, real, reactive)


def power_of(block: Any, power: Power) -> Any:
    """A power as v·M·v, or where the node has nodal variables as x·Π·x."""
    if block.component("x") is None:
        return _form(power.matrix(), block.parts.v)
    return _add_channels(block, power.factor(), SIGNS)


def _form(matrix: Floats, v: list[Any]) -> Any:
    """`v·matrix·v`, for a matrix whose entries all involve the bus's own voltage."""
    rows = matrix[:2] * np.where(np.arange(len(v)) < 2, 1.0, 2.0)
    return v[0] * linear_expression(rows[0], v) + v[1] * linear_expression(rows[1], v)


def _add_channels(block: Any, factor: Floats, signs: tuple[float, ...]) -> Any:
    """(1) `channels`: x = Φᵀ v. Returns the signed sum of their squares."""
    x = [block.x.add() for _ in signs]
    for variable, image in zip(x, linear_expressions(factor, block.parts.v), strict=True):
        block.channels.add(variable == image)
    return quicksum(sign * variable**2 for sign, variable in zip(signs, x, strict=True))


def add_balances(block: Any) -> None:
    """`balance`: supply - α·Π·α = pd; `q_balance`: reactive supply - β·Π·β = qd"""
    supply, leaving, bus = block.parts.supply, block.parts.node.injection, block.index()
    p: Any = 0.0
    q: Any = 0.0
    if supply is not None:
        p, q = (
            linear_expression(part.at_bus.toarray()[supply.place], part.variables)
            for part in (supply.real, supply.reactive)
        )
        p = p + float(supply.real.fixed[supply.place])
    block.balance = Constraint(expr=(p - power_of(block, leaving), block.pd[bus]))
    block.q_balance = Constraint(expr=(q - power_of(block, leaving.reactive), block.qd[bus]))


def add_voltage_limit(block: Any, net: Network) -> None:
    """`voltage_limit`: vmin² <= ω·ω <= vmax²"""
    node, v = block.parts.node, block.parts.v
    if block.component("x") is None:
        square = v[0] ** 2 + v[1] ** 2
    else:
        square = _add_channels(block, node.voltage_channel(), (1.0, 1.0))
    low, high = (float(side[node.buses[0]]) for side in (net.buses.vmin, net.buses.vmax))
    block.voltage_limit = Constraint(expr=(max(low, 0.0) ** 2 or None, square, high**2))


def add_ratings(block: Any, net: Network, overloads: list[Any], prices: Floats) -> Any:
    """`ohm`: p = γ·Π·γ and q = δ·Π·δ; `limit`: p² + q² <= (rating + over)², by id and end

    Returns the overloads' cost, of which the two ends of a branch each pay half.
    """
    node, lines = block.parts.node, net.branches
    rated = {
        (int(lines.id[row]), "from" if is_from else "to"): (row, flow)
        for row, is_from, flow in zip(node.branches, node.is_from, node.flows, strict=True)
        if lines.rate_a[row] < np.inf
    }
    block.p, block.q, block.limit = Var(list(rated)), Var(list(rated)), Constraint(list(rated))
    block.ohm, cost = ConstraintList(), 0.0
    for key, (row, flow) in rated.items():
        p, q, rating = block.p[key], block.q[key], float(lines.rate_a[row])
        block.ohm.add(p == power_of(block, flow))
        block.ohm.add(q == power_of(block, flow.reactive))
        # Scaled so that a violation is in per unit of power.
        block.limit[key] = (p**2 + q**2 - (rating + overloads[row]) ** 2) / (2 * rating) <= 0
        if prices[row] < np.inf:
            cost = cost + float(prices[row]) / 2 * overloads[row]
    return cost


def add_angle_limits(block: Any, net: Network) -> None:
    """`angle_limit[id, ±1]`: ±|V_from| |V_to| sin(difference - limit) <= 0, for limits up to 90°"""
    node, lines = block.parts.node, net.branches
    rows = {}
    for row, far in zip(node.branches[node.is_from], node.far[node.is_from], strict=True):
        for sign, limit in ((1, lines.angle_max[row]), (-1, lines.angle_min[row])):
            if abs(limit) <= np.pi / 2 and far:
                turned = np.zeros(len(node.buses), dtype=complex)
                turned[far] = sign * np.exp(1j * limit)
                excess = _form(Power(turned).reactive.matrix(), block.parts.v)
                rows[int(lines.id[row]), sign] = excess <= 0
    block.angle_limit = constraint_of(rows)


def add_references(model: Any, net: Network) -> None:
    """`reference`: f = 0 at one bus an island"""
    for bus in net.buses.id[topology.references(net, topology.islands(net))].tolist():
        model.node[bus].reference = Constraint(expr=model.f[bus] == 0)


def meter(model: Any, net: Network, row: int) -> Any:
    """`ohm`, at a branch's from node: the centre's `metered` = γ·Π·γ. Returns that variable."""
    key = int(net.branches.id[row])
    if key not in model.metered:
        block = model.node[int(net.buses.id[net.branches.from_bus[row]])]
        node = block.parts.node
        flow = node.flows[int(np.argmax((node.branches == row) & node.is_from))]
        block.ohm.add(model.metered[key] == power_of(block, flow))
    return model.metered[key]


def add_interfaces(model: Any, net: Network, overloads: list[Any], prices: Floats) -> None:
    """`limit`: lower - over <= Σ weight metered <= upper + over

    An interface sums flows at several buses, so it is a node of its own.
    """
    cuts, weights, first = net.interfaces, topology.interface_weights(net), len(net.branches)
    members = np.unique(weights.indices)
    flows = linear_expressions(weights[:, members], [meter(model, net, row) for row in members])
    used = np.flatnonzero(np.diff(weights.indptr))
    model.interface = Block(cuts.id[used].tolist())
    for row, block in zip(used.tolist(), model.interface.values(), strict=True):
        over, price = overloads[first + row], float(prices[first + row])
        block.limit = ConstraintList()
        for sign, bound in ((-1, cuts.lower[row]), (1, cuts.upper[row])):
            if np.isfinite(bound):
                block.limit.add(sign * flows[row] - over <= float(sign * bound))
        block.cost = Expression(expr=price * over if price < np.inf else 0.0)

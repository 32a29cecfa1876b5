"""The Pyomo blocks of the components and of the nodes. Numbers are the paper's equations."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Expression, NonNegativeReals, Var, cos, sin
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.algorithms.problem.snapshot import Snapshot
from pyomo_dopf.grid import topology
from pyomo_dopf.models.forms.components.arrays import (
    ANGLE,
    BOUNDS,
    QUANTITIES,
    RATING,
    REACTIVE,
    REAL,
    VOLTAGE,
    Components,
)
from pyomo_dopf.models.parts.costs import add_cost
from pyomo_dopf.models.parts.demand import add_bus_demand, relief_bounds
from pyomo_dopf.models.rows import constraint_of

POWERS = {
    "generator": ("pg", "qg"),
    "dc_line": ("p_from", "q_from", "p_to", "q_to"),
    "relief": ("shed", "q_shed"),
    "interface": ("flow",),
}


@dataclass(eq=False)
class Member:
    """A block, its variable for each of its links, and how it was built (None if by a user)."""

    block: Any
    variables: dict[int, Any] = field(default_factory=dict)
    built: Snapshot | None = None

    @property
    def changed(self) -> bool:
        """Whether it is no longer, or never was, what the kernels solve."""
        return self.built is None or not self.built.matches(self.block)


def add_components(model: Any, parts: Components) -> list[Member]:
    """Declare the blocks of all that is not a node."""
    net, variables = parts.net, dict[int, Any]()
    ids = {"line": net.branches.id, "generator": net.generators.id, "dc_line": net.dc_lines.id}
    ids |= {"relief": net.buses.id[: len(parts.links["relief"])], "interface": net.interfaces.id}
    for kind, keys in ids.items():
        model.add_component(kind, Block(keys.tolist()))
    prices = parts.overload_prices.tolist()
    lines = zip(model.line.values(), parts.lines.tolist(), prices, strict=False)
    for (line, row, price), links in zip(lines, parts.links["line"].tolist(), strict=True):
        add_ohms_law(line, row)
        add_rating(line, row[RATING], price)
        u, v = add_squares(line) if parts.squared else (line.vm_from, line.vm_to)
        own = line.pf, line.qf, u, line.va_from, line.pt, line.qt, v, line.va_to
        variables |= zip(links, own, strict=True)
    variables |= {copy: variables[flow] for copy, flow in parts.members.T.tolist()}
    for kind in POWERS:
        variables |= add_injections(model.component(kind), kind, parts)
    if parts.soft:
        add_relief_bounds(model, parts)
    members: dict[int, Member] = {}
    for link, variable in variables.items():
        member = members.setdefault(parts.owner[link], Member(variable.parent_block()))
        member.variables[link] = variable
    return list(members.values())


def add_ohms_law(line: Any, row: list[float]) -> None:
    """(16) `ohm_pf`, `ohm_qf`: pf + j qf = V_from conj(Y_ff V_from + Y_ft V_to); so at the to end

    The voltages are the line's own copies, within their bounds and its `angle_limit`.
    """
    g_ff, b_ff, g_ft, b_ft, g_tf, b_tf, g_tt, b_tt = row[:BOUNDS]
    u_min, v_min, angle_min, u_max, v_max, angle_max = row[BOUNDS:RATING]
    line.vm_from = u = Var(bounds=(u_min, u_max), initialize=min(max(1.0, u_min), u_max))
    line.vm_to = v = Var(bounds=(v_min, v_max), initialize=min(max(1.0, v_min), v_max))
    for name in ("va_from", "va_to", "pf", "qf", "pt", "qt"):
        line.add_component(name, Var(initialize=0.0))
    across = line.va_from - line.va_to
    c, s = u * v * cos(across), u * v * sin(across)
    line.angle_limit = Constraint(expr=(angle_min, across, angle_max))
    line.ohm_pf = Constraint(expr=line.pf == g_ff * u**2 + g_ft * c + b_ft * s)
    line.ohm_qf = Constraint(expr=line.qf == -b_ff * u**2 - b_ft * c + g_ft * s)
    line.ohm_pt = Constraint(expr=line.pt == g_tt * v**2 + g_tf * c - b_tf * s)
    line.ohm_qt = Constraint(expr=line.qt == -b_tt * v**2 - b_tf * c - g_tf * s)


def add_rating(line: Any, rating: float, price: float) -> None:
    """(16) `limit_from`, `limit_to`: p² + q² <= (rating + over)², with `over` if it has a price"""
    line.cost = Expression(expr=0.0)
    if rating < np.inf:
        if price < np.inf:
            line.over = Var(within=NonNegativeReals, initialize=0.0)
            line.cost.expr, rating = price * line.over, rating + line.over
        line.limit_from = Constraint(expr=line.pf**2 + line.qf**2 - rating**2 <= 0)
        line.limit_to = Constraint(expr=line.pt**2 + line.qt**2 - rating**2 <= 0)


def add_squares(line: Any) -> tuple[Any, Any]:
    """`square_from`, `square_to`: w = vm²"""
    line.w_from, line.w_to = Var(initialize=1.0), Var(initialize=1.0)
    line.square_from = Constraint(expr=line.w_from == line.vm_from**2)
    line.square_to = Constraint(expr=line.w_to == line.vm_to**2)
    return line.w_from, line.w_to


def add_injections(blocks: Any, kind: str, parts: Components) -> dict[int, Any]:
    """(15) Powers within their bounds, at their costs; `tie`: one = gain * another + offset

    Returns the variables of their links.
    """
    variables: dict[int, Any] = {}
    for block, links in zip(blocks.values(), parts.links[kind].tolist(), strict=True):
        block.cost = Expression(expr=0.0)
        for name, link in zip(POWERS[kind], links, strict=True):
            variables[link] = Var()
            block.add_component(name, variables[link])
    for each in parts.injections[kind]:
        power = variables[each.link]
        block, curves = power.parent_block(), [(power, each.cost)]
        # The relief's bounds follow the demand, so its curve must not end at them.
        if kind != "relief":
            power.bounds = each.lower, each.upper
        if each.tied >= 0:
            block.tie = Constraint(expr=variables[each.tied] == each.gain * power + each.offset)
            curves.append((variables[each.tied], each.tied_cost))
        for variable, curve in curves:
            if curve is not None:
                cost = add_cost(block, variable.local_name, [variable], [curve])
                block.cost.expr = block.cost.expr + cost
    return variables


def add_relief_bounds(model: Any, parts: Components) -> None:
    """-(what a bus must inject) <= `shed` <= what it is forced to draw"""
    buses = parts.net.buses
    unloaded = parts.net.with_demand(-buses.gs[:, None])
    columns = (column.tolist() for column in (buses.id, buses.gs, *relief_bounds(unloaded)))
    for bus, shunt, drawn, injected in zip(*columns, strict=True):
        load = model.bus[bus].pd[bus] + shunt
        surplus, lack = (NPV_MaxExpression((sign * load, 0)) for sign in (-1, 1))
        model.relief[bus].shed.bounds = -surplus - injected, lack + drawn


def add_nodes(model: Any, parts: Components) -> list[Member]:
    """Declare each `bus` with its demand, and each interface's `junction`."""
    buses = parts.net.buses
    model.bus, model.junction = Block(buses.id.tolist()), Block(parts.net.interfaces.id.tolist())
    nodes = [Member(block) for block in (*model.bus.values(), *model.junction.values())]
    for node, (low, high) in zip(nodes, parts.nodes[:, 4:].tolist(), strict=True):
        block, voltage = node.block, Var(bounds=(low, high), initialize=min(max(1.0, low), high))
        block.add_component("w" if parts.squared else "vm", voltage)
        block.va, block.power = Var(initialize=0.0), Var(AnyIndex, dense=False)
        block.cost = Expression(expr=0)
    for row, bus in enumerate(model.bus.values()):
        for name in ("pd", "qd"):
            add_bus_demand(bus, name, buses, row)
    return nodes


def add_links(model: Any, parts: Components, members: list[Member], nodes: list[Member]) -> None:
    """(2-7) `link`: a component's value = its node's copy of it"""
    if model.component("link") is None:
        model.link = Constraint(AnyIndex)
    variables = {link: variable for m in members for link, variable in m.variables.items()}
    for link in sorted(variables):
        node, quantity = divmod(int(parts.slot[link]), QUANTITIES)
        bus = nodes[node].block
        if quantity == VOLTAGE:
            copy = bus.w if parts.squared else bus.vm
        else:
            copy = bus.va if quantity == ANGLE else bus.power[link]
        nodes[node].variables[link] = copy
        model.link[link] = variables[link] == copy


def add_balances(parts: Components, nodes: list[Member]) -> None:
    """(17b) `balance`: what the links bring - gs v² = pd; `q_balance`: the same + bs v² = qd"""
    for node, (gs, bs) in zip(nodes, parts.nodes[:, 2:4].tolist(), strict=True):
        block = node.block
        is_bus = block.component("pd") is not None
        square = block.w if parts.squared else block.vm**2
        for name, quantity, demand, shunt in (
            ("balance", REAL, "pd", gs),
            ("q_balance", REACTIVE, "qd", -bs),
        )[: 1 + is_bus]:
            links = [k for k in node.variables if parts.slot[k] % QUANTITIES == quantity]
            body = linear_expression(-parts.share[links], [node.variables[k] for k in links])
            drawn = block.component(demand)[block.index()] if is_bus else 0.0
            row = Constraint(expr=(body - shunt * square if shunt else body, drawn))
            block.add_component(name, row)


def add_references(model: Any, parts: Components) -> None:
    """`reference`: one angle an island is 0. Component ADMM meets this only at its end."""
    net = parts.net
    references = net.buses.id[topology.references(net, topology.islands(net))].tolist()
    model.reference = constraint_of({bus: model.bus[bus].va == 0 for bus in references})

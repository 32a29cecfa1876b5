"""AC optimal power flow by components, after Mhanna, Verbič and Chapman.

generator[g]  (15)  its cost, within its bounds
line[l]       (16)  Ohm's law on its own copies of its ends' voltages and angles, within their
                    limits and its rating
bus[i]        (17)  both balances, on its own copies of the powers that meet there
link[k]      (2-7)  a component's value equals its bus's
reference[i]        one angle an island is 0; component ADMM meets this only at its end

DC lines are components too, and so is each bus's `relief` under soft limits. An interface is a
`junction`, which adds up its lines' flows, and an `interface`, which bounds the sum.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import (
    Block,
    Constraint,
    Expression,
    NonNegativeReals,
    Objective,
    Var,
    cos,
    quicksum,
    sin,
)

from pyomo_dopf.algorithms.problem.snapshot import Snapshot
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.component_arrays import (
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
from pyomo_dopf.models.rows import constraint_of, new_model

_POWERS = {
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


@dataclass(eq=False)
class ComponentParts:
    """A model's arrays, its components, and its nodes in order."""

    arrays: Components
    components: list[Member]
    nodes: list[Member]
    top: Snapshot


def build(net: Network, soft_limits: bool = False, preset: str | None = None) -> Any:
    """The model. Blocks go by the case's own ids. With the preset `paper`, buses hold v, not v²."""
    return state(Components.of(net, soft_limits, squared=preset != "paper"))


def state(parts: Components) -> Any:
    """The model of a network that has been taken apart."""
    net, model = parts.net, new_model(parts.net.name)
    ids = {"bus": net.buses.id, "junction": net.interfaces.id, "line": net.branches.id}
    ids |= {"generator": net.generators.id, "dc_line": net.dc_lines.id}
    ids |= {"relief": net.buses.id[: len(parts.links["relief"])], "interface": net.interfaces.id}
    for kind, keys in ids.items():
        model.add_component(kind, Block(keys.tolist()))

    variables: dict[int, Any] = {}
    for block, row, links in zip(
        model.line.values(), parts.lines, parts.links["line"], strict=True
    ):
        variables |= zip(links.tolist(), _add_line(block, row.tolist(), parts), strict=True)
    variables |= {copy: variables[flow] for copy, flow in parts.members.T.tolist()}
    for kind in _POWERS:
        _add_injections(model.component(kind), kind, parts, variables)
    components: dict[int, Member] = {}
    for link, variable in variables.items():
        member = components.setdefault(parts.owner[link], Member(variable.parent_block()))
        member.variables[link] = variable

    nodes = [Member(block) for block in (*model.bus.values(), *model.junction.values())]
    for node, row in zip(nodes, parts.nodes.tolist(), strict=True):
        _add_node(node.block, row, parts.squared)
    model.link = Constraint(AnyIndex)
    for link in sorted(variables):
        _link(model, parts, nodes, link, variables[link])
    for node, row in zip(nodes, parts.nodes.tolist(), strict=True):
        _balance(node, row, parts)
    references = net.buses.id[topology.references(net, topology.islands(net))].tolist()
    model.reference = constraint_of({bus: model.bus[bus].va == 0 for bus in references})
    members = [*components.values(), *nodes]
    for member in members:
        member.built = Snapshot(member.block)
    model.objective = Objective(expr=quicksum(m.block.cost for m in members))
    top = Snapshot(model, descend=False)
    model.parts = ComponentParts(parts, list(components.values()), nodes, top)
    return model


def _add_line(line: Any, row: list[float], parts: Components) -> list[Any]:
    """(16). Returns the variables of its links."""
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
    line.cost, rating = Expression(expr=0.0), row[RATING]
    if rating < np.inf:
        if parts.soft:
            line.over = Var(within=NonNegativeReals, initialize=0.0)
            line.cost.expr, rating = parts.overload_price * line.over, rating + line.over
        line.limit_from = Constraint(expr=line.pf**2 + line.qf**2 - rating**2 <= 0)
        line.limit_to = Constraint(expr=line.pt**2 + line.qt**2 - rating**2 <= 0)
    if parts.squared:
        line.w_from, line.w_to = Var(initialize=1.0), Var(initialize=1.0)
        line.square_from = Constraint(expr=line.w_from == u**2)
        line.square_to = Constraint(expr=line.w_to == v**2)
        u, v = line.w_from, line.w_to
    return [line.pf, line.qf, u, line.va_from, line.pt, line.qt, v, line.va_to]


def _add_injections(blocks: Any, kind: str, parts: Components, variables: dict[int, Any]) -> None:
    """(15), for every component of one kind. Adds the variables of their links."""
    for block, links in zip(blocks.values(), parts.links[kind].tolist(), strict=True):
        block.cost = Expression(expr=0.0)
        for name, link in zip(_POWERS[kind], links, strict=True):
            variables[link] = Var()
            block.add_component(name, variables[link])
    for each in parts.injections[kind]:
        power = variables[each.link]
        block, curves = power.parent_block(), [(power, each.cost)]
        power.bounds = each.lower, each.upper
        if each.tied >= 0:
            block.tie = Constraint(expr=variables[each.tied] == each.gain * power + each.offset)
            curves.append((variables[each.tied], each.tied_cost))
        for variable, curve in curves:
            if curve is not None:
                cost = add_cost(block, variable.local_name, [variable], [curve])
                block.cost.expr = block.cost.expr + cost


def _add_node(bus: Any, row: list[float], squared: bool) -> None:
    voltage = Var(bounds=row[4:], initialize=min(max(1.0, row[4]), row[5]))
    bus.add_component("w" if squared else "vm", voltage)
    bus.va, bus.power, bus.cost = (
        Var(initialize=0.0),
        Var(AnyIndex, dense=False),
        Expression(expr=0),
    )


def _link(model: Any, parts: Components, nodes: list[Member], link: int, variable: Any) -> None:
    node, quantity = divmod(int(parts.slot[link]), QUANTITIES)
    bus = nodes[node].block
    if quantity == VOLTAGE:
        copy = bus.w if parts.squared else bus.vm
    else:
        copy = bus.va if quantity == ANGLE else bus.power[link]
    nodes[node].variables[link] = copy
    model.link[link] = variable == copy


def _balance(node: Member, row: list[float], parts: Components) -> None:
    """(17b)."""
    bus, (pd, qd, gs, bs) = node.block, row[:4]
    square = bus.w if parts.squared else bus.vm**2
    for name, quantity, demand, shunt in (
        ("balance", REAL, pd, gs),
        ("q_balance", REACTIVE, qd, -bs),
    ):
        terms = [
            -float(parts.share[link]) * power
            for link, power in node.variables.items()
            if parts.slot[link] % QUANTITIES == quantity
        ]
        terms += [-shunt * square] if shunt else []
        if terms:
            bus.add_component(name, Constraint(expr=quicksum(terms) == demand))


def connect(model: Any, block: Any, bus: int) -> None:
    """Make a top-level block of your own a component at the bus with the given number.

    The block has the variables `p` and `q`, which it injects in per unit, and may have an
    Expression `cost` in $/h.
    """
    parts: ComponentParts = model.parts
    rows = np.flatnonzero(parts.arrays.net.buses.id == bus)
    if not len(rows):
        raise InputError(f"{model.name}: there is no bus {bus} in service")
    if block.parent_block() is not model or any(m.block is block for m in parts.components):
        raise InputError(f"{block.name} must be a top-level block of the model, not yet connected")
    powers = [block.component(name) for name in "pq"]
    if not all(isinstance(power, Var) and not power.is_indexed() for power in powers):
        raise InputError(f"{block.name} must have the scalar variables p and q")
    if block.component("cost") is None:
        block.cost = Expression(expr=0.0)
    node, first = parts.nodes[rows[0]], len(parts.arrays)
    batched, plain = not node.changed, parts.top.matches(model)
    parts.arrays = parts.arrays.with_injection(int(rows[0]))
    parts.components.append(Member(block, dict(enumerate(powers, first))))
    for k, name in enumerate(("balance", "q_balance")):
        _link(model, parts.arrays, parts.nodes, first + k, powers[k])
        supplied, balance = node.variables[first + k], node.block.component(name)
        if balance is None:
            demand = float(parts.arrays.nodes[rows[0], k])
            node.block.add_component(name, Constraint(expr=supplied == demand))
        else:
            balance.set_value((balance.lower, balance.body + supplied, balance.upper))
    model.objective.expr = model.objective.expr + block.cost
    if batched:
        node.built = Snapshot(node.block)
    if plain:
        parts.top = Snapshot(model, descend=False)

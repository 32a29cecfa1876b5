"""The form of the component model: its handles, and its links written and read back."""

from collections.abc import Container
from dataclasses import replace
from operator import is_
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import stated_rows
from pyomo_dopf.algorithms.problem.snapshot import Snapshot
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.components.arrays import RATING, Components
from pyomo_dopf.models.forms.components.blocks import POWERS, Member, add_links
from pyomo_dopf.models.forms.components.links import (
    interface_excess,
    link_values,
    net_of_additions,
    read_point,
)
from pyomo_dopf.models.forms.reactive import AcForm, BusBlocks, widen
from pyomo_dopf.models.parts.costs import fill_segments
from pyomo_dopf.models.parts.variables import set_values, values
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.models.rows import add_term, duals

# A table, the blocks of its elements, their variable, and the columns that bound it.
_BOUNDED = (
    ("generators", "generator", "pg", "pmin pmax"),
    ("generators", "generator", "qg", "qmin qmax"),
    ("dc_lines", "dc_line", "p_from", "pmin pmax"),
    ("dc_lines", "dc_line", "q_from", "qmin_from qmax_from"),
    ("dc_lines", "dc_line", "q_to", "qmin_to qmax_to"),
    ("interfaces", "interface", "flow", "lower upper"),
)


class ComponentForm(BusBlocks, AcForm):
    """A model's `arrays` as it was built, its `components`, and its `nodes` in order."""

    method = "component-admm"

    def __init__(
        self, network: Network, arrays: Components, components: list[Member], nodes: list[Member]
    ) -> None:
        super().__init__(network, arrays.soft)
        self.arrays, self.components, self.nodes = arrays, components, nodes

    def attach(self, model: Any) -> None:
        for member in (*self.components, *self.nodes):
            member.built = Snapshot(member.block)
        for k, line in model.line.items():
            ends = map(line.component, ("limit_from", "limit_to"))
            self.watch_limits("rating", [(k, row) for row in ends if row is not None])
            self.watch_limits("angle", [(k, line.angle_limit)])
        self._joints = _joints(model)
        super().attach(model)

    def is_joined_as_built(self, model: Any) -> bool:
        """Whether the links, the references and the objective are still the builder's."""
        now = _joints(model)
        return len(now) == len(self._joints) and all(map(is_, now, self._joints))

    def bus_blocks(self, model: Any) -> Any:
        return model.bus

    def take_changes(self, model: Any, changes: Changes) -> None:
        net, lines = self.net, self.net.branches
        for table, kind, name, columns in _BOUNDED:
            blocks = model.component(kind).items()
            # A dispatchable load's `qg` follows its `pg`, and a priced limit is in the cost.
            held = [
                (k, block.component(name))
                for k, block in blocks
                if block.component({"qg": "tie", "flow": "flow_segment"}.get(name, "")) is None
            ]
            widen(changes, net, table, columns, held)
        for name, ends in (("vm_from", lines.from_bus), ("vm_to", lines.to_bus)):
            copies = (line.component(name) for line in model.line.values())
            widen(
                changes,
                net,
                "buses",
                "vmin vmax",
                zip(net.buses.id[ends].tolist(), copies, strict=True),
            )

    def branch_flow(self, model: Any, branch: int) -> Any:
        return model.line[branch].pf

    def connect(self, model: Any, block: Any, row: int) -> None:
        """Link a block's `p` and `q` to the bus in this row, and pay its `cost`."""
        node, first = self.nodes[row], len(self.arrays)
        batched, plain = not node.changed, self.is_joined_as_built(model)
        self.arrays = self.arrays.with_injection(row)
        self.components.append(Member(block, {first: block.p, first + 1: block.q}))
        add_links(model, self.arrays, self.components[-1:], self.nodes)
        add_term(node.block.balance, node.variables[first])
        add_term(node.block.q_balance, node.variables[first + 1])
        model.objective.expr = model.objective.expr + block.cost
        if batched:
            node.built = Snapshot(node.block)
        if plain:
            self._joints = _joints(model)

    def arrays_now(self, model: Any) -> Components:
        """The arrays, with the demand that the Params hold."""
        net, nodes = self.loaded(model, self.arrays.net), self.arrays.nodes.copy()
        nodes[: len(net.buses), :2] = np.column_stack([net.buses.pd, net.buses.qd])
        return self.arrays if net is self.arrays.net else replace(self.arrays, net=net, nodes=nodes)

    def served(self, network: Network) -> Network:
        return net_of_additions(self.arrays, network, self.links())

    def links(self) -> Floats:
        """The components' links, as they stand."""
        x = np.zeros(len(self.arrays))
        for member in self.components:
            x[list(member.variables)] = values(member.variables.values())
        return x

    def load(self, model: Any, x: Floats, z: Floats, solved: Container[int] = ()) -> None:
        """Write the components' and the nodes' links, and what follows from them.

        The blocks whose ids are in `solved` have their own overloads and segments.
        """
        for members, links in ((self.components, x), (self.nodes, z)):
            for member in members:
                set_values(member.variables.values(), links[list(member.variables)])
        ratings = self.arrays.lines[:, RATING].tolist()
        for line, rating in zip(model.line.values(), ratings, strict=True):
            if self.arrays.squared:
                squares = values([line.w_from, line.w_to])
                set_values([line.vm_from, line.vm_to], np.abs(squares) ** 0.5)
            if line.component("over") is not None and id(line) not in solved:
                set_values([line.over], np.maximum(_apparent(line).max(keepdims=True) - rating, 0))
        for kind, names in POWERS.items():
            for block in model.component(kind).values():
                for name in () if id(block) in solved else names:
                    fill_segments(block, name)

    def start_from(self, model: Any, start: OperatingPoint) -> None:
        x = link_values(self.arrays, start)
        x[self.arrays.stated :] = self.links()[self.arrays.stated :]
        self.load(model, x, x)

    def point(self, model: Any) -> OperatingPoint:
        size = "w" if self.arrays.squared else "vm"
        voltage, va = (values(b.component(n) for b in model.bus.values()) for n in (size, "va"))
        return read_point(self.arrays, self.links(), voltage, va, self.injected(model))

    def prices(self, model: Any) -> Prices:
        rating = np.array([rating_prices(line).sum() for line in model.line.values()], dtype=float)
        return Prices(*self.balance_prices(model), rating)

    def overload(self, model: Any) -> Floats:
        over = [line.component("over") for line in model.line.values()]
        paid = [0.0 if each is None else each.value for each in over]
        return np.concatenate([paid, interface_excess(self.arrays, self.links())])


def rating_prices(line: Any) -> Floats:
    """What more capacity at each end of a line would save."""
    limits = [line.component(name) for name in ("limit_from", "limit_to")]
    found = [0.0 if limit is None else duals(line, [limit])[0] for limit in limits]
    return -2 * np.nan_to_num(found) * _apparent(line)


def _apparent(line: Any) -> Floats:
    return np.hypot(values([line.pf, line.pt]), values([line.qf, line.qt]))


def _joints(model: Any) -> list[Any]:
    """Pyomo's expressions are never changed in place, so the same ones mean the same statement."""
    stated = [model.component(name) for name in ("link", "reference")]
    rows = [row for each in stated if each is not None for row in stated_rows(each)]
    goal = model.component("objective")
    if goal is not None and goal.active and goal.is_minimizing():
        rows.append(goal)
    return [row.expr for row in rows]

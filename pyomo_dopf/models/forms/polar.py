"""The AC equations in polar voltages."""

import cmath
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, cos, sin
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import branch_admittances, end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.built import add_to_cost
from pyomo_dopf.models.forms.reactive import AcForm, widen, widen_reactive
from pyomo_dopf.models.parts.converters import needless_overlap
from pyomo_dopf.models.parts.overloads import Overloads
from pyomo_dopf.models.parts.reactive import ReactiveSupply, by_limit, read_point
from pyomo_dopf.models.parts.supply import Supply, placement
from pyomo_dopf.models.parts.variables import add_variables, set_values, values
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.models.rows import add_rows, add_term, constraint_of, duals

BOX = 1.01
"""Flows are bounded at this many ratings: never reached, but it keeps Ipopt's early steps sane."""


class PolarForm(AcForm):
    """Every voltage and every flow is a variable of the one block."""

    method = "ac"

    def __init__(
        self, network: Network, real: Dispatch, reactive: ReactiveSupply, overloads: Overloads
    ) -> None:
        super().__init__(network, real.soft_limits)
        self.real, self.reactive, self.overloads = real, reactive, overloads

    def attach(self, model: Any) -> None:
        self.watch_limits("rating", [*model.limit_from.items(), *model.limit_to.items()])
        self.watch_limits("angle", model.angle_limit.items())
        self.watch_limits("interface", model.interface_limit.items())
        super().attach(model)

    def own_cost(self) -> Any:
        return self.real.cost + self.reactive.cost + self.overloads.cost

    def take_changes(self, model: Any, changes: Changes) -> None:
        changes.take_bounds(self.real)
        widen_reactive(changes, model, self.net)
        widen(changes, self.net, "buses", "vmin vmax", model.vm.items())

    def branch_flow(self, model: Any, branch: int) -> Any:
        return model.pf[branch]

    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        self._take_in(model, self.real.inject(self.row_of(bus), terms))

    def follow_demand(self, model: Any) -> None:
        if gain := self.real.follow_demand():
            self._take_in(model, gain)
        self._open_boxes(model)

    def _open_boxes(self, model: Any) -> None:
        """The bounds on the flows must not stand in for a rating that a user has lifted."""
        lines = self.net.branches
        for row in self.lifted_rows():
            end = {"limit_from": "f", "limit_to": "t"}.get(row.parent_component().local_name)
            for kind in "pq" if end else "":
                flow = model.component(f"{kind}{end}")[row.index()]
                box = BOX * lines.rate_a[lines.id == row.index()].item()
                if flow.bounds == (-box, box):
                    flow.bounds = None, None

    def _take_in(self, model: Any, gain: Supply) -> None:
        """Bring new variables of the supply into the balances and the cost."""
        entries = gain.at_bus.tocoo()
        for bus, column, sign in zip(*entries.coords, entries.data.tolist(), strict=True):
            add_term(model.balance[int(self.net.buses.id[bus])], sign * gain.variables[column])
        if gain.variables:
            add_to_cost(model, gain.cost)

    def demand(self, model: Any) -> dict[str, Floats]:
        return {"pd": self.real.demand.read()[:, 0], "qd": self.reactive.demand.read()[:, 0]}

    def start_from(self, model: Any, start: OperatingPoint) -> None:
        at_from, at_to = end_flows(self.net.branches, start.voltage)
        given = {"vm": start.vm, "va": start.va, "pg": start.pg, "qg": start.qg, "dc": start.dc_p}
        given |= {"dc_q_from": start.dc_q_from, "dc_q_to": start.dc_q_to}
        given |= {"pf": at_from.real, "qf": at_from.imag, "pt": at_to.real, "qt": at_to.imag}
        for name, numbers in given.items():
            set_values(model.component(name).values(), numbers)

    def point(self, model: Any) -> OperatingPoint:
        vm, va = values(model.vm.values()), values(model.va.values())
        point = read_point(self.real, self.reactive, vm, va)
        if not len(self.net.storage) or self.added(model, Constraint):
            return point
        both = needless_overlap(model, self.net, point)
        return replace(point, charge=point.charge - both, discharge=point.discharge - both)

    def prices(self, model: Any) -> Prices:
        lines = self.net.branches
        rated, rating = np.isfinite(lines.rate_a), np.zeros(len(lines))
        ends = [duals(model, rows.values()) for rows in (model.limit_from, model.limit_to)]
        room = lines.rate_a + self.overload(model)[: len(lines)]
        rating[rated] = -2 * room[rated] * np.nan_to_num(ends).sum(axis=0)
        real, reactive = (duals(model, rows.values()) for rows in (model.balance, model.q_balance))
        return Prices(real, reactive, rating)

    def overload(self, model: Any) -> Floats:
        return self.overloads.read()[:, 0]


def add_voltages(block: Any, net: Network) -> None:
    """vmin <= `vm` <= vmax, and `va` = 0 at each island's reference."""
    buses, reach = net.buses, np.full(len(net.buses), np.inf)
    reach[topology.references(net, topology.islands(net))] = 0.0
    add_variables(block, "vm", buses.id, np.maximum(buses.vmin, 0.0), buses.vmax)
    add_variables(block, "va", buses.id, -reach, reach)


def add_ohms_law(block: Any, net: Network, overloads: Overloads) -> None:
    """`ohm_pf`, `ohm_qf`: pf + j qf = V_from conj(Y_ff V_from + Y_ft V_to); and so at the to end"""
    lines, y = net.branches, branch_admittances(net.branches)
    keys, vm, va = lines.id.tolist(), list(block.vm.values()), list(block.va.values())
    is_soft = np.diff(overloads.relief.indptr)[: len(lines)] > 0
    most = np.where(is_soft, np.inf, BOX * lines.rate_a)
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
    rows = zip(bodies, supply.demand.members, strict=True)
    return constraint_of(dict(zip(ids, rows, strict=True)))


def add_ratings(block: Any, net: Network, overloads: Overloads) -> None:
    """`limit_from`, `limit_to`: p² + q² <= (rating + over)²"""
    lines = net.branches
    rows = zip(lines.id.tolist(), lines.rate_a.tolist(), by_limit(overloads), strict=False)
    room = {k: (rating + over) ** 2 for k, rating, over in rows if rating < np.inf}
    for end, p, q in (("from", block.pf, block.qf), ("to", block.pt, block.qt)):
        circles = {k: p[k] ** 2 + q[k] ** 2 <= room[k] for k in room}
        block.add_component(f"limit_{end}", constraint_of(circles))


def add_angle_limits(block: Any, net: Network) -> None:
    """`angle_limit`: angle_min <= va_from - va_to <= angle_max"""
    lines = net.branches
    held = np.isfinite(lines.angle_min) | np.isfinite(lines.angle_max)
    across, bounds = topology.incidence(net)[held], (lines.angle_min[held], lines.angle_max[held])
    add_rows(block, "angle_limit", lines.id[held], across, list(block.va.values()), *bounds)


def add_interface_limits(block: Any, net: Network, overloads: Overloads) -> None:
    """`interface_limit[id, ∓1]`: lower - over <= Σ weight pf <= upper + over"""
    cuts, over = net.interfaces, by_limit(overloads)[len(net.branches) :]
    sums = linear_expressions(topology.interface_weights(net), list(block.pf.values()))
    sides = {
        (int(cuts.id[row]), sign): (None, sign * flow - over[row], float(sign * bound))
        for row, flow in enumerate(sums)
        for sign, bound in ((-1, cuts.lower[row]), (1, cuts.upper[row]))
        if np.isfinite(bound)
    }
    block.interface_limit = constraint_of(sides)

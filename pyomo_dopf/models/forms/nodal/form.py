"""The form of the nodal model: its handles, and its answer read back."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expressions
from pyomo_dopf.base.arrays import Complexes, Floats
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.built import add_to_cost
from pyomo_dopf.models.forms.nodal.node import meter
from pyomo_dopf.models.forms.reactive import AcForm, BusBlocks, widen_reactive
from pyomo_dopf.models.parts.overloads import Overloads
from pyomo_dopf.models.parts.reactive import read_point
from pyomo_dopf.models.parts.variables import set_values, values
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.models.rows import add_term, duals


class NodalForm(BusBlocks, AcForm):
    """The centre has the voltages, and each node its own injections."""

    method = "nodal-sdp"

    def __init__(self, network: Network, soft_limits: bool, overloads: Overloads) -> None:
        super().__init__(network, soft_limits)
        self.overloads = overloads
        self._later_costs: list[Any] = []

    def attach(self, model: Any) -> None:
        for bus, block in model.node.items():
            self.watch_limits("rating", block.limit.items())
            self.watch_limits("angle", block.angle_limit.items())
            self.watch_limits("voltage", [(bus, block.voltage_limit)])
        for cut, block in model.interface.items():
            self.watch_limits("interface", [(cut, row) for row in block.limit.values()])
        super().attach(model)

    def bus_blocks(self, model: Any) -> Any:
        return model.node

    def own_cost(self) -> Any:
        return super().own_cost() + sum(self._later_costs)

    def take_changes(self, model: Any, changes: Changes) -> None:
        for block in model.node.values():
            if (supply := block.parts.supply) is not None:
                changes.take_bounds(supply.real)
                widen_reactive(changes, block, supply.real.net)

    def branch_flow(self, model: Any, branch: int) -> Any:
        row = int(np.argmax(self.net.branches.id == branch))
        flow = meter(model, self.net, row)
        if flow.value is None:
            flow.value = float(end_flows(self.net.branches, _voltage(model))[0][row].real)
        return flow

    def follow_demand(self, model: Any) -> None:
        for block in model.node.values() if self.soft_limits else ():
            supply = block.parts.supply
            if (gain := supply.real.follow_demand()).variables:
                (relief,) = linear_expressions(gain.at_bus[[supply.place]], gain.variables)
                add_term(block.balance, relief)
                add_to_cost(block, gain.cost)
                self._later_costs.append(gain.cost)

    def start_from(self, model: Any, start: OperatingPoint) -> None:
        set_values(model.e.values(), start.voltage.real)
        set_values(model.f.values(), start.voltage.imag)
        set_values(model.dc.values(), start.dc_p)

    def point(self, model: Any) -> OperatingPoint:
        net, voltage = self.net, _voltage(model)
        given = {"dc_p": values(model.dc.values()), "injected": self.injected(model)}
        whole = OperatingPoint.of(net, vm=np.abs(voltage), va=_angles(net, voltage), **given)
        for bus, block in enumerate(model.node.values()):
            if (supply := block.parts.supply) is None:
                continue
            own, place = read_point(supply.real, supply.reactive, *np.zeros((2, 0))), supply.place
            whole.pg[supply.generators], whole.qg[supply.generators] = own.pg, own.qg
            whole.p_shed[bus], whole.q_shed[bus] = own.p_shed[place], own.q_shed[place]
            dc = supply.real.net.dc_lines
            starts, ends = dc.from_bus == place, dc.to_bus == place
            whole.dc_q_from[supply.dc_lines[starts]] = own.dc_q_from[starts]
            whole.dc_q_to[supply.dc_lines[ends]] = own.dc_q_to[ends]
        return whole

    def prices(self, model: Any) -> Prices:
        """The multipliers of the nodes' own balances and ratings."""
        lines = self.net.branches
        row_of = {key: row for row, key in enumerate(lines.id.tolist())}
        rating = np.zeros(len(lines))
        for block in model.node.values():
            rows = np.array([row_of[key] for key, _ in block.limit], dtype=np.int64)
            np.subtract.at(rating, rows, np.nan_to_num(duals(model, block.limit.values())))
        rating *= 1 + self.overload(model)[: len(lines)] / lines.rate_a
        return Prices(*self.balance_prices(model), rating)

    def overload(self, model: Any) -> Floats:
        return self.overloads.read()[:, 0]


def _voltage(model: Any) -> Complexes:
    return values(model.e.values()) + 1j * values(model.f.values())


def _angles(net: Network, voltage: Complexes) -> Floats:
    """Angles summed outward from the references, so that they may pass 180° without a jump."""
    graph, angles = topology.adjacency(net), np.zeros(len(voltage))
    for reference in topology.references(net, topology.islands(net)):
        order, parent = csgraph.breadth_first_order(graph, reference, directed=False)
        for bus in order[1:]:
            angles[bus] = angles[parent[bus]] + np.angle(voltage[bus] * voltage[parent[bus]].conj())
    return angles

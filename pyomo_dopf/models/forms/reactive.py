"""What the forms of the AC equations, exact or linearised, have in common."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.base import Form
from pyomo_dopf.models.parts.demand import Demand
from pyomo_dopf.models.parts.devices import add_device, read_devices
from pyomo_dopf.models.rows import add_term, duals


class ReactiveForm(Form):
    """A form with voltages. Its arrays and rows are over `net`, the network in service."""

    def __init__(self, network: Network, soft_limits: bool) -> None:
        super().__init__(network)
        self.net, self.soft_limits = network.active, soft_limits

    def flow(self, model: Any, key: int, period: int) -> Any:
        if key >= 0 and key in self.net.branches.id:
            return self.branch_flow(model, key)
        members = topology.interface_weights(self.net)[self.net.interfaces.id == -key]
        ids = self.net.branches.id[members.indices].tolist()
        terms = zip(members.data.tolist(), ids, strict=True)
        return quicksum(weight * self.branch_flow(model, branch) for weight, branch in terms)

    def row_of(self, bus: int) -> int:
        """The position of the bus of this number."""
        return int(np.flatnonzero(self.net.buses.id == bus)[0])

    def loaded(self, model: Any, network: Network) -> Network:
        """A network of the same buses with the model's demand; the same one if it has it."""
        live, buses = network.live["buses"], network.buses
        changed: dict[str, Any] = {}
        for name, demand in self.demand(model).items():
            if not np.array_equal(getattr(buses, name)[live], demand):
                changed[name] = getattr(buses, name).copy()
                changed[name][live] = demand
        return replace(network, buses=replace(buses, **changed)) if changed else network

    def follow_demand(self, model: Any) -> None:
        """With soft limits, let buses shed that had no demand before."""

    @abstractmethod
    def own_cost(self) -> Any:
        """The cost as it was built."""

    @abstractmethod
    def branch_flow(self, model: Any, branch: int) -> Any:
        """The real flow into the from end of the branch with this id."""

    @abstractmethod
    def demand(self, model: Any) -> dict[str, Floats]:
        """What the Params `pd` and `qd` hold."""

    @abstractmethod
    def point(self, model: Any) -> OperatingPoint:
        """The operating point that a solve left in the model."""

    @abstractmethod
    def prices(self, model: Any) -> Prices:
        """The prices that a solve left in the model."""

    @abstractmethod
    def overload(self, model: Any) -> Floats:
        """Each branch's and then each interface's overload, as it stands."""


class AcForm(ReactiveForm):
    """A form of the exact equations, whose optimum depends on where a solve starts.

    Attributes:
        is_solved: Whether the model holds an answer, from which the next central solve starts.
        last_state: What its own method's next solve starts from.
    """

    def __init__(self, network: Network, soft_limits: bool) -> None:
        super().__init__(network, soft_limits)
        self.is_solved = False
        self.last_state: State = {}

    def served(self, network: Network) -> Network:
        """The network whose demand the point has to meet."""
        return network

    @abstractmethod
    def start_from(self, model: Any, start: OperatingPoint) -> None:
        """Give the variables that are not fixed the values of a point."""


class BusBlocks(ReactiveForm):
    """A form with a block for each bus, which has `pd`, `qd`, `balance` and `q_balance`."""

    @abstractmethod
    def bus_blocks(self, model: Any) -> Any:
        """Those blocks, by bus number."""

    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        block = self.bus_blocks(model)[bus]
        for variable in add_device(block, bus, terms, self.periods):
            add_term(block.balance, variable)

    def injected(self, model: Any) -> Floats:
        """What users' devices inject at each bus."""
        injected = np.zeros(len(self.net.buses))
        for row, block in enumerate(self.bus_blocks(model).values()):
            if block.component("injected_sum") is not None:
                injected[row] = read_devices(block, self.net.buses.id[[row]], self.periods).item()
        return injected

    def demand(self, model: Any) -> dict[str, Floats]:
        blocks, own = list(self.bus_blocks(model).items()), np.ones(len(self.net.buses), dtype=bool)
        members = {n: [block.component(n)[bus] for bus, block in blocks] for n in ("pd", "qd")}
        return {n: Demand(None, members[n], own, self.periods).read()[:, 0] for n in members}

    def balance_prices(self, model: Any) -> tuple[Floats, Floats]:
        """The duals of the real and of the reactive balances."""
        blocks = list(self.bus_blocks(model).values())
        real = duals(model, (block.balance for block in blocks))
        return real, duals(model, (block.q_balance for block in blocks))

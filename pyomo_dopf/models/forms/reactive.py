"""What the forms of the AC equations, exact or linearised, have in common."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import dual_suffix
from pyomo_dopf.algorithms.problem.suffixes import forget_duals
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.built import built_component
from pyomo_dopf.models.forms.base import Form
from pyomo_dopf.models.parts.demand import Demand
from pyomo_dopf.models.parts.devices import add_device, read_devices
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.models.rows import add_term, duals
from pyomo_dopf.solvers.bounds import as_bounds

LIFTED = {
    "rating": ("branches", {"rate_a": np.inf}),
    "angle": ("branches", {"angle_min": -np.inf, "angle_max": np.inf}),
    "interface": ("interfaces", {"lower": -np.inf, "upper": np.inf}),
    "voltage": ("buses", {"vmin": 0.0, "vmax": np.inf}),
}
"""For each kind of limit, its table, and that table's columns once it is lifted."""


def lift(changes: Changes, kind: str, ids: Iterable[int]) -> None:
    """Note that these elements' limits of one kind are off."""
    table, columns = LIFTED[kind]
    changes.values |= {(table, name, k): bound for k in ids for name, bound in columns.items()}


def widen(
    changes: Changes, net: Network, table: str, columns: str, variables: Iterable[tuple[int, Any]]
) -> None:
    """Note where variables, by element's id, may pass a table's lower and upper `columns`."""
    rows, given = getattr(net, table), list(variables)
    place = {element: row for row, element in enumerate(rows.id.tolist())}
    at = np.array([place[element] for element, _ in given], dtype=np.int64)
    bounds = as_bounds([(v.value, v.value) if v.fixed else v.bounds for _, v in given])
    for sign, column, stated in zip((-1, 1), columns.split(), bounds, strict=True):
        for k in np.flatnonzero(sign * stated > sign * getattr(rows, column)[at]).tolist():
            key = table, column, given[k][0]
            changes.values[key] = sign * max(
                sign * stated[k], sign * changes.values.get(key, stated[k])
            )


def widen_reactive(changes: Changes, block: Any, net: Network) -> None:
    """Note the wider bounds of the reactive supply on a block."""
    widen(changes, net, "generators", "qmin qmax", block.qg.items())
    widen(changes, net, "dc_lines", "qmin_from qmax_from", block.dc_q_from.items())
    widen(changes, net, "dc_lines", "qmin_to qmax_to", block.dc_q_to.items())


class ReactiveForm(Form):
    """A form with voltages. Its arrays and rows are over `net`, the network in service."""

    def __init__(self, network: Network, soft_limits: bool) -> None:
        super().__init__(network)
        self.net, self.soft_limits = network.active, soft_limits
        self._watched: list[tuple[str, int, Any]] = []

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

    def restated(self, model: Any, network: Network) -> Network:
        """The network as a user has left the model: its demand, wider bounds and lifted limits."""
        return self.loaded(model, self.changes(model).over(network))

    def changes(self, model: Any) -> Changes:
        """The bounds that a user has widened, and the limits that a user has lifted or edited."""
        changes, lifted = Changes(), set(map(id, self.lifted_rows()))
        for kind, element, row in self._watched if lifted else ():
            if id(row) in lifted:
                lift(changes, kind, [element])
        self.take_changes(model, changes)
        return changes.gathered(self.comm)

    def watch_limits(self, kind: str, rows: Iterable[tuple[Any, Any]]) -> None:
        """Watch rows of a kind in `LIFTED`, each by an index that starts with its element's id."""
        found = [(kind, key[0] if isinstance(key, tuple) else key, row) for key, row in rows]
        self._watched += found
        self.watch(dict(enumerate(map(itemgetter(2), found))))

    @abstractmethod
    def take_changes(self, model: Any, changes: Changes) -> None:
        """Note the bounds that a user has widened, and any lifted limit that is not watched."""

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

    def area_labels(self, network: Network) -> Any:
        """Each bus's area in the tables, if the model has areas of its own; else None."""
        return None

    def start_prices(self, model: Any, price: float) -> None:
        """Forget all duals, and give every balance of real power this one."""
        forget_duals(model.model())
        balances = (rows.values() for rows in self.built if rows.local_name == "balance")
        dual_suffix(model).update((row, price) for rows in balances for row in rows)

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
            if built_component(block, "injected_sum") is not None:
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

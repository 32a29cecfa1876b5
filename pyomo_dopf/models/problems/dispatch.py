"""The dispatch of one block: all that it decides at its buses, whatever joins them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.demand import Demand, add_demand, add_shedding
from pyomo_dopf.models.parts.devices import add_device, read_devices
from pyomo_dopf.models.parts.generators import add_dc_lines, add_generators
from pyomo_dopf.models.parts.ramps import add_ramps
from pyomo_dopf.models.parts.storage import add_storage, follow_rates
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.variables import Periods, values


def add_supply(
    block: Any,
    net: Network,
    soft_limits: bool = False,
    own: Bools | None = None,
    factors: Floats | None = None,
) -> "Dispatch":
    """Declare a block's demand and all that can meet it, by the case's own ids.

    `net` has only elements in service. An area marks its `own` buses. `factors` are as in
    `Demand`.
    """
    _require_no_least_rates(net)
    periods, buses = Periods.of(net), net.buses
    own = np.ones(len(buses), dtype=bool) if own is None else own
    demand = replace(
        add_demand(block, "pd", buses.id, net.series.pd, own, periods), factors=factors
    )
    supply = add_generators(block, net, periods)
    supply += add_dc_lines(block, net, periods, own)
    supply += add_storage(block, net, periods)
    add_ramps(block, net, periods)
    if soft_limits:
        supply += add_shedding(block, net, demand)
    return Dispatch(net, demand, supply, soft_limits)


def _require_no_least_rates(net: Network) -> None:
    stores = net.storage
    for row in np.flatnonzero((stores.charge_min > 0) | (stores.discharge_min > 0))[:1]:
        raise InputError(
            f"{net.name}: storage {stores.label(row)} has a minimum rate, which takes a decision "
            "to be on or off; solve a unit commitment, or set the minimum to 0"
        )


@dataclass(eq=False)
class Dispatch:
    """A block's demand and its supply, which grows when a user injects at a new bus."""

    net: Network
    demand: Demand
    supply: Supply
    soft_limits: bool = False
    dc_name: ClassVar[str] = "dc"
    has_states: ClassVar[bool] = False
    """Whether its generators can be off, so that their tables do not bound them."""

    @property
    def block(self) -> Any:
        """The block that it is on now: Pyomo moves components when one model joins another."""
        return self.demand.param.parent_block()

    @property
    def periods(self) -> Periods:
        """Its periods."""
        return self.demand.periods

    @property
    def variables(self) -> list[Any]:
        """The supply's, which start with `pg` and `dc`."""
        return self.supply.variables

    @property
    def at_bus(self) -> Matrix:
        """Takes a period's variables to what enters each bus."""
        return self.supply.at_bus

    @property
    def fixed(self) -> Floats:
        """What enters each bus whatever the variables are, demand aside."""
        return self.supply.fixed

    @property
    def cost(self) -> Any:
        """The supply's cost."""
        return self.supply.cost

    def inject(self, bus: int, terms: dict[int, Any]) -> Supply:
        """Add expressions, by period, at the bus in this row. Returns what the supply gains."""
        buses, periods = self.net.buses, self.periods
        new = add_device(self.block, int(buses.id[bus]), terms, periods)
        return self._gain(Supply.at(len(buses), np.full(bool(new) * 1, bus), periods.split(new)))

    def follow_demand(self) -> Supply | None:
        """With soft limits, let buses shed that had no demand before. Returns what it gains."""
        follow_rates(self.block, self.net.storage, self.periods)
        if not self.soft_limits:
            self.demand.read()  # So that a value that is no demand is refused by name.
            return None
        return self._gain(add_shedding(self.block, self.net, self.demand))

    def _gain(self, more: Supply) -> Supply:
        self.supply += more
        return more

    def shed(self) -> Floats:
        """Unserved demand less spilled surplus, buses by periods."""
        shed = np.zeros((len(self.net.buses), self.periods.count))
        if self.soft_limits:
            ids, order = self.net.buses.id, np.argsort(self.net.buses.id)
            for relief, sign in ((self.block.shed, 1.0), (self.block.spill, -1.0)):
                keys = self.periods.index(list(relief))
                rows = order[np.searchsorted(ids, keys[:, 0], sorter=order)]
                shed[rows, keys[:, 1]] += sign * values(relief.values())
        return shed

    def injected(self) -> Floats:
        """What users' devices inject, buses by periods."""
        return read_devices(self.block, self.net.buses.id, self.periods)

    def read(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Of one period: generator outputs, DC line flows, shed demand and bus injections."""
        x = values(self.variables)
        pg, dc_p, _ = np.split(x, np.cumsum([len(self.net.generators), len(self.net.dc_lines)]))
        return pg, dc_p, self.shed()[:, 0], self.at_bus @ x + self.fixed

"""A unit-commitment instance: a network, its demand over time, and its units' limits.

Powers are in per unit, times in periods, and costs in $ for one period.
"""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.commitment.penalties import Penalties
from pyomo_dopf.grid.commitment.totals import Total, totals_within
from pyomo_dopf.grid.commitment.unit import Unit
from pyomo_dopf.grid.network import Horizon, Network


def first_periods(name: str, periods: int, period_hours: float, hours: int) -> int:
    """How many of a horizon's periods its first hours are."""
    count = round(hours / period_hours)
    if not 1 <= count <= periods:
        raise InputError(f"{name}: {hours} hours asked of a horizon of {periods * period_hours:g}")
    return count


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A unit-commitment problem.

    Attributes:
        net: The grid, with all its elements in service. Its own demand, and its generators' limits
            and costs, are not used.
        units: One for each generator of `net`.
        demand: Buses by periods.
        reserve: The spinning reserve required in each period. A `part` has the whole system's,
            or with `zonal_reserve` its own share.
        emergency: Each branch's rating after an outage.
        outages: The branches, by position, whose outage is to be guarded against.
        period_hours: The length of a period.
        penalties: The prices at which limits may be passed.
        notes: Remarks of the reader or the generator.
        case: The network as it was read, with what is out of service too.
        zonal_reserve: Whether each zone holds a share of the reserve, by its capacity.
        relaxed: Whether a state may be a fraction.
        totals: The requirements of reserve products, fuel supplies and security constraints.
    """

    net: Network
    units: tuple[Unit, ...]
    demand: Floats
    reserve: Floats
    emergency: Floats
    outages: tuple[int, ...] = ()
    period_hours: float = 1.0
    penalties: Penalties = field(default_factory=Penalties)
    notes: tuple[str, ...] = ()
    case: Network | None = None
    zonal_reserve: bool = False
    relaxed: bool = False
    totals: tuple[Total, ...] = ()

    def __repr__(self) -> str:
        return (
            f"Instance({self.net.name!r}: {len(self.net.buses)} buses, {len(self.units)} units, "
            f"{self.periods} periods)"
        )

    @property
    def periods(self) -> int:
        """The number of periods."""
        return self.demand.shape[1]

    @cached_property
    def load(self) -> Floats:
        """Demand and what the shunts draw, buses by periods."""
        return self.demand + self.net.buses.gs[:, None]

    @cached_property
    def posed(self) -> Network:
        """`net` with the instance's demand, periods, emergency ratings and outages as its own."""
        net, guarded = self.net, np.isin(np.arange(len(self.net.branches)), self.outages)
        lines = replace(net.branches.with_emergency(self.emergency), guarded=guarded)
        horizon = Horizon.of(net, self.demand)
        return replace(net, branches=lines, horizon=horizon, period_hours=self.period_hours)

    @cached_property
    def decisions(self) -> tuple[str, ...]:
        """The names of a schedule's `figures`."""
        names = ["start"] * self.relaxed
        for unit in self.units:
            names += [offer.service for offer in unit.offers]
            names += ["regulating"] * (unit.regulation is not None)
            if unit.fuel and unit.fuel.aux_price is not None:
                names += ["aux_fuel", "on_aux_fuel"]
        return tuple(dict.fromkeys(names))

    def first_hours(self, hours: int) -> "Instance":
        """The instance cut short after some hours."""
        count = first_periods(self.net.name, self.periods, self.period_hours, hours)
        units, totals = _cut((self.units, self.totals), count)
        demand, reserve = self.demand[:, :count], self.reserve[:count]
        return replace(self, units=units, demand=demand, reserve=reserve, totals=totals)

    def part(self, net: Network, rows: dict[str, Ints], own: Bools) -> "Instance":
        """The instance of a zone, given its network, its rows in each table and its own buses."""
        is_other = np.ones(len(self.demand), dtype=np.int64)
        is_other[rows["buses"][own]] = 0
        return replace(
            self,
            net=net,
            units=tuple(self.units[g] for g in rows["generators"]),
            demand=self.demand[rows["buses"]] * own[:, None],
            reserve=self.reserve * (self.reserve_shares(is_other)[0] if self.zonal_reserve else 1),
            emergency=self.emergency[rows["branches"]],
            outages=tuple(np.flatnonzero(np.isin(rows["branches"], self.outages)).tolist()),
            notes=(),
            case=None,
            totals=tuple(totals_within(self.totals, net, not is_other[0])),
        )

    def reserve_shares(self, group: Ints) -> Floats:
        """The share of the reserve due from each group, given each bus's group from 0.

        It is the group's share of the capacity that may give reserve.
        """
        capacity = [unit.pmax.max() * unit.gives_reserve for unit in self.units]
        held = np.bincount(group[self.net.generators.bus], capacity, minlength=group.max() + 1)
        return held / held.sum() if held.sum() > 0 else np.full(len(held), 1 / len(held))


def _cut(value: Any, periods: int) -> Any:
    """Units or totals, whose arrays all have a row for each period, over the first periods."""
    if isinstance(value, tuple):
        return tuple(_cut(each, periods) for each in value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value, **{f.name: _cut(getattr(value, f.name), periods) for f in fields(value)}
        )
    return value[:periods] if isinstance(value, np.ndarray) and value.ndim else value


def typical_price(instances: list[Instance], comm: Communicator = SERIAL) -> float:
    """The mean size of a marginal cost over all zones' ranges of output, or 1 if that is 0.

    A private zone tells only the power of 4 that is nearest to its own.
    """
    if comm.private:
        own = (typical_price([instance]) for instance in instances)
        powers = [round(float(np.log2(price)) / 2) for price in own if price != 1.0]
        told = comm.about("the order of magnitude of marginal costs").gather(powers)
        return float(4 ** np.mean(told)) if told else 1.0
    units = [unit for instance in instances for unit in instance.units]
    rise, width = (
        sum(np.abs(np.diff(getattr(u, name))).sum() for u in units) for name in ("cost", "power")
    )
    rise, width = comm.about("the range of costs and of output").sum(
        np.array([rise, width], dtype=float)
    )
    return float(rise / width) if rise and width else 1.0

"""A unit-commitment instance: a network, its demand over time, and its units' limits.

Powers are in per unit, times in periods, and costs in $ for one period.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.commitment.penalties import Penalties
from pyomo_dopf.grid.network import Cost, Horizon, Network, PiecewiseCost

FREE = -1
"""In `Unit.fixed`: a period whose state is to be decided."""


@dataclass(frozen=True, eq=False)
class Unit:
    """A generator over the horizon.

    Attributes:
        power: Periods by points: the corners of the convex cost curve, from minimum to maximum.
        cost: The cost of running for a period at each corner.
        fixed: For each period 1 (must run), 0 (must be off) or `FREE`.
        ramp_up: The most that output plus reserve may rise in a period, while the unit stays on.
        ramp_down: The most that output may fall in a period, while the unit stays on.
        startup_limit: The most output plus reserve in the first period on; may vary by period.
        shutdown_limit: The most output plus reserve in the last period on; likewise. Where it is
            below the minimum output, the unit cannot stop.
        initial_periods: How long it has been on (positive) or off (negative) at the start.
        startup_costs: (periods off, cost) pairs, rising in both: the last pair reached applies,
            and the first before that.
        thermal: False for wind, sun and priced loads, which have no state to decide.
    """

    power: Floats
    cost: Floats
    fixed: Ints
    ramp_up: float = np.inf
    ramp_down: float = np.inf
    startup_limit: Floats | float = np.inf
    shutdown_limit: Floats | float = np.inf
    min_up: int = 1
    min_down: int = 1
    initial_periods: int = 1
    initial_power: float = 0.0
    startup_costs: tuple[tuple[int, float], ...] = ((1, 0.0),)
    shutdown_cost: float = 0.0
    gives_reserve: bool = False
    thermal: bool = True

    @property
    def pmin(self) -> Floats:
        """The least output while on, by period."""
        return self.power[:, 0]

    @property
    def pmax(self) -> Floats:
        """The most output, by period."""
        return self.power[:, -1]

    @property
    def switching_limits(self) -> Floats:
        """The start-up and the shut-down limit as two rows, by period."""
        limits = self.startup_limit, self.shutdown_limit
        return np.array([np.resize(limit, len(self.fixed)) for limit in limits], dtype=float)


def corners(cost: Cost | None, low: float, high: float, pieces: int) -> Floats:
    """A curve over a range, as a row of powers and one of $/h; a quadratic one in equal pieces."""
    if isinstance(cost, PiecewiseCost):
        power = [low, *(p for p in cost.power[1:-1] if low < p < high), high]
    else:
        bent = cost is not None and costs.quadratic(cost)[2]
        power = np.linspace(low, high, pieces + 1 if bent else 2).tolist()
    return np.array([power, [costs.evaluate(cost, p) for p in power]])


def padded(curves: list[Floats]) -> Floats:
    """The `corners` of each period as a Unit's `power` and `cost`; a short one repeats its last."""
    most = np.arange(max(curve.shape[1] for curve in curves))
    return np.stack([curve[:, np.minimum(most, curve.shape[1] - 1)] for curve in curves], axis=1)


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
        penalties: The prices of soft limits.
        notes: Remarks of the reader or the generator.
        case: The network as it was read, with what is out of service too.
        zonal_reserve: Whether each zone holds a share of the reserve, by its capacity.
        relaxed: Whether a state may be a fraction.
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
        lines = replace(net.branches, rate_b=self.emergency, rate_c=self.emergency, guarded=guarded)
        horizon = Horizon.of(net, self.demand)
        return replace(net, branches=lines, horizon=horizon, period_hours=self.period_hours)

    def overload_prices(self, soft_limits: bool = True) -> Floats:
        """Each branch's $/MWh for passing its limits: its own, else that of soft limits."""
        own = self.net.branches.penalty
        return np.where(np.isfinite(own) | (not soft_limits), own, self.penalties.overload)

    def first_hours(self, hours: int) -> "Instance":
        """The instance cut short after some hours."""
        count = first_periods(self.net.name, self.periods, self.period_hours, hours)
        units = tuple(
            replace(u, power=u.power[:count], cost=u.cost[:count], fixed=u.fixed[:count])
            for u in self.units
        )
        demand, reserve = self.demand[:, :count], self.reserve[:count]
        return replace(self, units=units, demand=demand, reserve=reserve)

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
        )

    def reserve_shares(self, group: Ints) -> Floats:
        """The share of the reserve due from each group, given each bus's group from 0.

        It is the group's share of the capacity that may give reserve.
        """
        capacity = [unit.pmax.max() * unit.gives_reserve for unit in self.units]
        held = np.bincount(group[self.net.generators.bus], capacity, minlength=group.max() + 1)
        return held / held.sum() if held.sum() > 0 else np.full(len(held), 1 / len(held))


def typical_price(instances: list[Instance], comm: Communicator = SERIAL) -> float:
    """The mean size of a marginal cost over all zones' ranges of output, or 1 if that is 0."""
    units = [unit for instance in instances for unit in instance.units]
    rise, width = (
        sum(np.abs(np.diff(getattr(u, name))).sum() for u in units) for name in ("cost", "power")
    )
    rise, width = comm.sum(np.array([rise, width], dtype=float))
    return float(rise / width) if rise and width else 1.0

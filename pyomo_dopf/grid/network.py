"""The Network: a power grid as frozen arrays, in per unit and radians.

A missing limit is infinite. Elements refer to buses by position, and carry the case's own
`id` (a bus's number; the row, from 1, for the others) and `name` ("" if it has none).
"""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from typing import Any, Self, cast

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Objects
from pyomo_dopf.base.errors import InputError

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4


@dataclass(frozen=True)
class PolynomialCost:
    """$/h as the sum of `coefficients[k] * p**k`, with p in per unit."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCost:
    """$/h through the points (`power`, `cost`), power in per unit; the end segments extend."""

    power: tuple[float, ...]
    cost: tuple[float, ...]


Cost = PolynomialCost | PiecewiseCost
Timetable = dict[str, dict[str, dict[int, tuple[float, ...]]]]
"""By table, column and element's id: a value for each period."""


def usually(value: float | bool) -> Any:
    """Declares a column that may be left out, and then has this value in every row."""
    return field(default=None, kw_only=True, metadata={"usually": value})


@cache
def _columns_of(table: Any) -> list[tuple[str, Any, Any]]:
    """The name, the type of entry and the usual value of each of a table's columns."""
    kinds: dict[Any, Any] = {Ints: np.int64, Bools: bool, Objects: object}
    return [(c.name, kinds.get(c.type, float), c.metadata.get("usually")) for c in fields(table)]


def _frozen(values: Any) -> Any:
    values.flags.writeable = False
    return values


def _is_frozen(given: Any, kind: Any) -> bool:
    """Whether it is a column that nobody can change, which tables may therefore share."""
    is_array = type(given) is np.ndarray and given.dtype == kind
    return is_array and given.base is None and not given.flags.writeable


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, each a read-only copy of what was given."""

    id: Ints
    name: Objects

    def __post_init__(self) -> None:
        for name, kind, usual in _columns_of(cast(Any, type(self))):
            given = getattr(self, name)
            if given is None and usual is not None:
                values = np.full(len(self.id), usual, dtype=kind)
            elif _is_frozen(given, kind):
                continue
            elif kind is object:
                values = np.fromiter(given, dtype=object, count=len(given))
            else:
                values = np.array(given, dtype=kind)
            object.__setattr__(self, name, _frozen(values))

    def __len__(self) -> int:
        return len(self.id)

    @classmethod
    def empty(cls) -> Self:
        """A table with no rows."""
        columns: dict[str, Any] = {column.name: () for column in fields(cls)}
        return cls(**columns)

    def columns(self) -> dict[str, Any]:
        """The columns by name."""
        return {name: getattr(self, name) for name, *_ in _columns_of(cast(Any, type(self)))}

    def take(self, rows: Ints | Bools) -> Self:
        """The table of the given rows."""
        if not len(self) and not len(rows):
            return self
        return type(self)(**{name: _frozen(each[rows]) for name, each in self.columns().items()})

    def with_rows(self, **given: Any) -> Self:
        """The table with more rows, whose other columns have their usual value, or 0."""
        columns: dict[str, Any] = {}
        for column in fields(self):
            usual = None if column.type is Objects else column.metadata.get("usually", 0)
            added = given.get(column.name, [usual] * len(given["id"]))
            columns[column.name] = [*getattr(self, column.name), *added]
        return type(self)(**columns)

    def label(self, row: int) -> str:
        """How messages call a row: its id, and its name if that adds anything."""
        number, name = str(self.id[row]), self.name[row]
        return f"{number} ({name})" if name and name != number else number


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """Buses. `kind` is PQ, PV, REFERENCE or ISOLATED (out of service, with all that is on it)."""

    kind: Ints
    pd: Floats
    qd: Floats
    gs: Floats
    bs: Floats
    area: Ints
    zone: Ints
    vm: Floats
    va: Floats
    base_kv: Floats
    vmin: Floats
    vmax: Floats


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Lines and transformers as pi-models, with the tap (1 for a line) at the from end.

    `penalty` is the $/MWh at which a branch's limits may be passed; if infinite, they are hard.
    `guarded` marks the branches whose loss a dispatch must survive.
    """

    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    charging: Floats
    rate_a: Floats
    rate_b: Floats
    rate_c: Floats
    tap: Floats
    shift: Floats
    angle_min: Floats
    angle_max: Floats
    in_service: Bools
    penalty: Floats = usually(np.inf)
    guarded: Bools = usually(False)

    @property
    def emergency(self) -> Floats:
        """Each branch's rating after an outage: C, or else B, or else A."""
        short_term = np.where(np.isfinite(self.rate_b), self.rate_b, self.rate_a)
        return np.where(np.isfinite(self.rate_c), self.rate_c, short_term)

    def with_emergency(self, rating: Floats) -> "Branches":
        """The branches with just these ratings after an outage, so that an infinite one is none."""
        columns: dict[str, Any] = {"rate_b": rating, "rate_c": rating}
        return _EmergencyRated(**self.columns() | columns)


class _EmergencyRated(Branches):
    @property
    def emergency(self) -> Floats:
        return self.rate_c


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """Generators and dispatchable loads. `cost` and `q_cost` hold a `Cost`, or None if absent.

    The ramps are per unit an hour, and hold between the periods of a horizon. Where
    `has_initial_power`, they also hold from `initial_power` to the first period.
    """

    bus: Ints
    pg: Floats
    qg: Floats
    vg: Floats
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    cost: Objects
    q_cost: Objects
    startup_cost: Floats
    shutdown_cost: Floats
    in_service: Bools
    ramp_up: Floats = usually(np.inf)
    ramp_down: Floats = usually(np.inf)
    initial_power: Floats = usually(0.0)
    has_initial_power: Bools = usually(False)


@dataclass(frozen=True, eq=False)
class DcLines(Table):
    """DC lines: `p` in [pmin, pmax] leaves the from bus and `p - loss0 - loss1 * p` arrives.

    The reactive bounds are on what each end injects. `cost` is a `Cost` of `p`, or None.
    """

    from_bus: Ints
    to_bus: Ints
    p: Floats
    pmin: Floats
    pmax: Floats
    qmin_from: Floats
    qmax_from: Floats
    qmin_to: Floats
    qmax_to: Floats
    loss0: Floats
    loss1: Floats
    cost: Objects
    in_service: Bools


@dataclass(frozen=True, eq=False)
class Interfaces(Table):
    """Limits on weighted sums of from-end real flows.

    `members` holds, for each interface, a tuple of (branch id, weight) pairs. `penalty` is as for
    a branch.
    """

    members: Objects
    lower: Floats
    upper: Floats
    penalty: Floats = usually(np.inf)


@dataclass(frozen=True, eq=False)
class Storage(Table):
    """Stores of energy, in per-unit hours. Each injects `discharge - charge - standby`.

    Over a period of h hours its energy becomes `retention**h` of what it was (all of it, in the
    first period), plus `h (charge_efficiency charge - discharge / discharge_efficiency)`.

    Attributes:
        energy: What it holds before the first period.
        final_energy: The least that it may hold after the last.
        charge_min: The least power while it charges at all, and so `discharge_min`.
        rating: The most that it injects or draws; in AC, apparent power.
        charge_cost: $/h for a per-unit of charging, and so `discharge_cost`.
        charge_ramp_up: Per unit an hour, from `initial_charge` on; and so the other ramps.
        qmin: With `qmax`, the reactive power that it may draw, in AC.
        r: With `x`, the impedance that its current passes, in AC.
    """

    bus: Ints
    energy: Floats
    energy_max: Floats
    charge_max: Floats
    discharge_max: Floats
    in_service: Bools = usually(True)
    energy_min: Floats = usually(0.0)
    final_energy: Floats = usually(0.0)
    charge_min: Floats = usually(0.0)
    discharge_min: Floats = usually(0.0)
    charge_efficiency: Floats = usually(1.0)
    discharge_efficiency: Floats = usually(1.0)
    retention: Floats = usually(1.0)
    rating: Floats = usually(np.inf)
    standby: Floats = usually(0.0)
    charge_cost: Floats = usually(0.0)
    discharge_cost: Floats = usually(0.0)
    initial_charge: Floats = usually(0.0)
    initial_discharge: Floats = usually(0.0)
    charge_ramp_up: Floats = usually(np.inf)
    charge_ramp_down: Floats = usually(np.inf)
    discharge_ramp_up: Floats = usually(np.inf)
    discharge_ramp_down: Floats = usually(np.inf)
    qmin: Floats = usually(0.0)
    qmax: Floats = usually(0.0)
    q_standby: Floats = usually(0.0)
    r: Floats = usually(0.0)
    x: Floats = usually(0.0)

    @property
    def injection_range(self) -> tuple[Floats, Floats]:
        """The least and the most real power that each can inject, with no loss in `r`."""
        least, most = -self.charge_max - self.standby, self.discharge_max - self.standby
        return np.maximum(least, -self.rating), np.minimum(most, self.rating)


@dataclass(frozen=True, eq=False)
class Horizon:
    """What changes from period to period, with a row an element and a column a period.

    `pd` is by bus. `pmin`, `pmax` and `cost` are by generator. They stand in for the tables' own.
    """

    pd: Floats
    pmin: Floats
    pmax: Floats
    cost: Objects

    @classmethod
    def of(cls, net: "Network", pd: Floats) -> "Horizon":
        """The horizon of this demand, over which the generators stay as they are."""
        units, periods = net.generators, pd.shape[1]
        steady: Any = (units.pmin, units.pmax, units.cost)
        return cls(pd, *(np.broadcast_to(each[:, None], (len(units), periods)) for each in steady))

    @property
    def periods(self) -> int:
        """The number of periods."""
        return self.pd.shape[1]

    def take(self, buses: Bools, generators: Bools) -> "Horizon":
        """The horizon of the chosen rows."""
        rows = generators
        return Horizon(self.pd[buses], self.pmin[rows], self.pmax[rows], self.cost[rows])


@dataclass(frozen=True, eq=False)
class Network:
    """A power grid with every element of its case, in service or not.

    `notes` are the reader's remarks on the case. `source` is the Egret data that it was read
    from, if any, kept so that a result can be written back with nothing lost. With a `horizon`
    it is a problem over several periods. A period, or the only one, lasts `period_hours`.
    A commitment's `timetable` has the limits that change; the tables hold the widest of each.
    """

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    dc_lines: DcLines = field(default_factory=DcLines.empty)
    interfaces: Interfaces = field(default_factory=Interfaces.empty)
    notes: tuple[str, ...] = ()
    source: Any = None
    storage: Storage = field(default_factory=Storage.empty)
    horizon: Horizon | None = None
    period_hours: float = 1.0
    timetable: Timetable = field(default_factory=dict)

    def __repr__(self) -> str:
        return (
            f"Network({self.name!r}: {len(self.buses)} buses, {len(self.branches)} branches, "
            f"{len(self.generators)} generators)"
        )

    @cached_property
    def live(self) -> dict[str, Bools]:
        """For each table, which rows are in service and on buses that are."""
        bus = self.buses.kind != ISOLATED
        branches, generators, dc = self.branches, self.generators, self.dc_lines
        return {
            "buses": bus,
            "branches": branches.in_service & bus[branches.from_bus] & bus[branches.to_bus],
            "generators": generators.in_service & bus[generators.bus],
            "dc_lines": dc.in_service & bus[dc.from_bus] & bus[dc.to_bus],
            "storage": self.storage.in_service & bus[self.storage.bus],
        }

    @cached_property
    def series(self) -> Horizon:
        """Its horizon, or else its one period as one."""
        return self.horizon or Horizon.of(self, self.buses.pd[:, None])

    def by_period(self, table: str, column: str, periods: int | None = None) -> Any:
        """A column as elements by periods, or by one if it is steady. One that is absent is False.

        The periods are by default the horizon's.
        """
        rows, changes = getattr(self, table), self.timetable.get(table, {}).get(column)
        steady = getattr(rows, column, np.zeros(len(rows), dtype=bool))[:, None]
        if not changes:
            return steady
        periods = periods or self.series.periods
        figures = np.repeat(steady, periods, axis=1)
        for row in np.flatnonzero(np.isin(rows.id, list(changes))).tolist():
            figures[row] = changes[rows.id[row]][:periods]
        return figures

    @cached_property
    def active(self) -> "Network":
        """The network of the elements in service. Models and answers are over this one."""
        if all(rows.all() for rows in self.live.values()):
            return self
        return self.subset(**self.live)

    def subset(
        self,
        buses: Bools,
        branches: Bools,
        generators: Bools,
        dc_lines: Bools,
        storage: Bools | None = None,
    ) -> "Network":
        """The network of the chosen rows, which must include every bus that the others use.

        By default it has the storage on those buses.
        """
        position = np.cumsum(buses) - 1
        lines, units = self.branches.take(branches), self.generators.take(generators)
        dc = self.dc_lines.take(dc_lines)
        stores = self.storage.take(buses[self.storage.bus] if storage is None else storage)
        kept = {"branches": lines, "dc_lines": dc, "storage": stores, "interfaces": self.interfaces}
        timetable = {
            table: {
                column: {k: values for k, values in rows.items() if k in kept[table].id}
                for column, rows in columns.items()
            }
            for table, columns in self.timetable.items()
        }
        return replace(
            self,
            timetable=timetable,
            buses=self.buses.take(buses),
            branches=replace(
                lines, from_bus=position[lines.from_bus], to_bus=position[lines.to_bus]
            ),
            generators=replace(units, bus=position[units.bus]),
            dc_lines=replace(dc, from_bus=position[dc.from_bus], to_bus=position[dc.to_bus]),
            storage=replace(stores, bus=position[stores.bus]),
            horizon=self.horizon and self.horizon.take(buses, generators),
            source=None,
        )

    def scale_load(self, factor: float | Floats) -> "Network":
        """The network with real and reactive demand times a factor, one for all or one a bus."""
        buses = replace(self.buses, pd=self.buses.pd * factor, qd=self.buses.qd * factor)
        horizon = self.horizon and replace(self.horizon, pd=(self.horizon.pd.T * factor).T)
        return replace(self, buses=buses, horizon=horizon)

    def at_period(self, period: int) -> "Network":
        """The network of one period of its horizon."""
        if (series := self.horizon) is None:
            return self
        units = {name: getattr(series, name)[:, period] for name in ("pmin", "pmax", "cost")}
        buses = replace(self.buses, pd=series.pd[:, period])
        return replace(
            self, buses=buses, generators=replace(self.generators, **units), horizon=None
        )

    def with_demand(self, pd: Floats) -> "Network":
        """The network with this real demand, buses by periods; the same one if it has it."""
        if np.array_equal(pd, self.series.pd):
            return self
        if self.horizon:
            return replace(self, horizon=replace(self.horizon, pd=pd))
        return replace(self, buses=replace(self.buses, pd=pd[:, 0]))

    def with_generators(self, **columns: Any) -> "Network":
        """The network with more generators, last in its table, given by their columns."""
        ids = self.generators.id.max(initial=0) + 1 + np.arange(len(columns["bus"]))
        on = np.ones(len(ids), dtype=bool)
        units = self.generators.with_rows(**{"vg": on, **columns}, id=ids, in_service=on)
        net = replace(self, generators=units)
        if self.horizon is None:
            return net
        steady = Horizon.of(net, self.horizon.pd)
        series: dict[str, Any] = {
            name: np.vstack([getattr(self.horizon, name), getattr(steady, name)[-len(ids) :]])
            for name in ("pmin", "pmax", "cost")
            if len(ids)
        }
        return replace(net, horizon=replace(self.horizon, **series))

    def with_generator(
        self, bus: int, pmin: float, pmax: float, price: float = 0.0, name: str = ""
    ) -> "Network":
        """The network with one more generator, last in its table: real power in MW, at $/MWh."""
        rows = np.flatnonzero(self.buses.id == bus)
        if not len(rows):
            raise InputError(f"{self.name}: there is no bus {bus}")
        if not pmin <= pmax:
            raise InputError(f"{self.name}: a generator's pmin {pmin} is above its pmax {pmax}")
        base = self.base_mva
        cost = PolynomialCost((0.0, price * base))
        net = self.with_generators(
            name=[name], bus=rows[:1], pmin=[pmin / base], pmax=[pmax / base], cost=[cost]
        )
        return replace(net, source=None)

    def branch_label(self, row: int) -> str:
        """How messages call a branch."""
        ends = self.buses.id[[self.branches.from_bus[row], self.branches.to_bus[row]]]
        return f"branch {self.branches.label(row)} from bus {ends[0]} to bus {ends[1]}"

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the topology and impedances in service; demand and costs do not count."""
        net = self.active
        lines = net.branches
        digest = hashlib.sha256()
        for ids in (net.buses.id, lines.from_bus, lines.to_bus, net.generators.bus):
            digest.update(ids.astype("<i8").tobytes())
        for values in (lines.r, lines.x, lines.tap, lines.shift):
            # Single precision, so that a round trip through other units changes nothing.
            digest.update((values + 0.0).astype("<f4").tobytes())
        return digest.hexdigest()[:16]

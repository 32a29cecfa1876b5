"""The Network: a power grid as frozen arrays, in per unit and radians.

A missing limit is infinite. Elements refer to buses by position, and carry the case's own
`id` (a bus's number; the row, from 1, for the others) and `name` ("" if it has none).
"""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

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


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, each a read-only copy of what was given."""

    id: Ints
    name: Objects

    def __post_init__(self) -> None:
        for column in fields(self):
            given = getattr(self, column.name)
            if column.type is Objects:
                values = np.fromiter(given, dtype=object, count=len(given))
            else:
                kind = np.int64 if column.type is Ints else bool if column.type is Bools else float
                values = np.array(given, dtype=kind)
            values.flags.writeable = False
            object.__setattr__(self, column.name, values)

    def __len__(self) -> int:
        return len(self.id)

    @classmethod
    def empty(cls) -> Self:
        """A table with no rows."""
        columns: dict[str, Any] = {column.name: () for column in fields(cls)}
        return cls(**columns)

    def columns(self) -> dict[str, Any]:
        """The columns by name."""
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def take(self, rows: Ints | Bools) -> Self:
        """The table of the given rows."""
        return type(self)(**{name: values[rows] for name, values in self.columns().items()})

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
    """Lines and transformers as pi-models, with the tap (1 for a line) at the from end."""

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


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """Generators and dispatchable loads. `cost` and `q_cost` hold a `Cost`, or None if absent."""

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

    `members` holds, for each interface, a tuple of (branch id, weight) pairs.
    """

    members: Objects
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """A power grid with every element of its case, in service or not.

    `notes` are the reader's remarks on the case. `source` is the Egret data that it was read
    from, if any, kept so that a result can be written back with nothing lost.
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
        }

    @cached_property
    def active(self) -> "Network":
        """The network of the elements in service. Models and answers are over this one."""
        if all(rows.all() for rows in self.live.values()):
            return self
        return self.subset(**self.live)

    def subset(
        self, buses: Bools, branches: Bools, generators: Bools, dc_lines: Bools
    ) -> "Network":
        """The network of the chosen rows, which must include every bus that the others use."""
        position = np.cumsum(buses) - 1
        lines, units = self.branches.take(branches), self.generators.take(generators)
        dc = self.dc_lines.take(dc_lines)
        return replace(
            self,
            buses=self.buses.take(buses),
            branches=replace(
                lines, from_bus=position[lines.from_bus], to_bus=position[lines.to_bus]
            ),
            generators=replace(units, bus=position[units.bus]),
            dc_lines=replace(dc, from_bus=position[dc.from_bus], to_bus=position[dc.to_bus]),
            source=None,
        )

    def scale_load(self, factor: float | Floats) -> "Network":
        """The network with real and reactive demand times a factor, one for all or one a bus."""
        buses = replace(self.buses, pd=self.buses.pd * factor, qd=self.buses.qd * factor)
        return replace(self, buses=buses)

    def with_generator(
        self, bus: int, pmin: float, pmax: float, price: float = 0.0, name: str = ""
    ) -> "Network":
        """The network with one more generator, last in its table: real power in MW, at $/MWh."""
        rows = np.flatnonzero(self.buses.id == bus)
        if not len(rows):
            raise InputError(f"{self.name}: there is no bus {bus}")
        if not pmin <= pmax:
            raise InputError(f"{self.name}: a generator's pmin {pmin} is above its pmax {pmax}")
        units, base = self.generators, self.base_mva
        new: dict[str, Any] = {
            "id": units.id.max(initial=0) + 1,
            "name": name,
            "bus": rows[0],
            "vg": 1.0,
            "pmin": pmin / base,
            "pmax": pmax / base,
            "cost": PolynomialCost((0.0, price * base)),
            "q_cost": None,
            "in_service": True,
        }
        columns: dict[str, Any] = {k: [*old, new.get(k, 0.0)] for k, old in units.columns().items()}
        return replace(self, generators=Generators(**columns), source=None)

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

"""Areas as their operators know them: their own elements and their tie lines, nothing more."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.arrays import Bools, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.network import ISOLATED, PQ, REFERENCE, Buses, Network


@dataclass(frozen=True, eq=False)
class Area:
    """One area's network. Buses that are not `own` are the far ends of ties, known by number only.

    A branch or DC line belongs to the area of its from bus, and appears in the other's too.
    A zone is an area whose lines appear in no other, whichever their from bus. So it is told which
    of its buses are `shared` with the others' lines.
    """

    label: int | str
    net: Network
    own: Bools
    shared: Bools | None = None

    @cached_property
    def active(self) -> "Area":
        """The area's elements in service, with the far ends of only those ties that are."""
        net, live = self.net, self.net.live
        known = self.own & live["buses"]
        for name in ("branches", "dc_lines"):
            lines = getattr(net, name)
            known[lines.from_bus[live[name]]] = known[lines.to_bus[live[name]]] = True
        shared = None if self.shared is None else self.shared[known]
        return Area(self.label, net.subset(**live | {"buses": known}), self.own[known], shared)

    @cached_property
    def border(self) -> Bools:
        """Which buses other areas know too."""
        if self.shared is not None:
            return self.shared
        border = ~self.own
        for lines in (self.net.branches, self.net.dc_lines):
            ties = self.own[lines.from_bus] != self.own[lines.to_bus]
            border[lines.from_bus[ties]] = border[lines.to_bus[ties]] = True
        return border

    @property
    def own_branches(self) -> Bools:
        """Which branches belong to it."""
        return self.own[self.net.branches.from_bus] | (self.shared is not None)


@dataclass(frozen=True, eq=False)
class Areas:
    """The areas that this process holds, out of all those with the given `labels`."""

    name: str
    labels: tuple[int | str, ...]
    held: tuple[Area, ...]
    comm: Communicator = SERIAL

    @property
    def label_array(self) -> NDArray[Any]:
        """The labels as a column: numbers if all are, else text."""
        if all(isinstance(label, int) for label in self.labels):
            return np.array(self.labels)
        return np.array([str(label) for label in self.labels], dtype=object)

    def scale_load(self, factor: float) -> "Areas":
        """The areas with demand times a factor."""
        scaled = (replace(area, net=area.net.scale_load(factor)) for area in self.held)
        return replace(self, held=tuple(scaled))


def require_enough_areas(count: int, comm: Communicator) -> None:
    """Refuse to run with processes that would have no area."""
    if comm.size > count:
        raise InputError(
            f"{comm.size} processes need at least as many areas, but there are {count}"
        )


def divide(
    net: Network, partition: Partition, comm: Communicator = SERIAL, of_branch: Ints | None = None
) -> Areas:
    """Cut out the areas that fall to this process; zones, given each branch's from 0."""
    require_enough_areas(len(partition), comm)
    index, dc = partition.index, net.dc_lines
    # For each table, the two areas in which a line appears.
    homes = {
        name: (index[lines.from_bus], index[lines.to_bus])
        for name, lines in (("branches", net.branches), ("dc_lines", dc))
    }
    shared = None
    if of_branch is not None:
        homes = {"branches": (of_branch, of_branch), "dc_lines": (index[dc.from_bus],) * 2}
        shared = np.zeros(len(index), dtype=bool)
        for name, (zone, _) in homes.items():
            for ends in (getattr(net, name).from_bus, getattr(net, name).to_bus):
                shared[ends[index[ends] != zone]] = True
    held = []
    for k in comm.share(list(range(len(partition)))):
        lines = {name: (first == k) | (second == k) for name, (first, second) in homes.items()}
        held.append(_cut(net, partition.labels[k], index == k, lines, shared))
    return Areas(net.name, partition.labels, tuple(held), comm)


def _cut(
    net: Network, label: int | str, own: Bools, lines: dict[str, Bools], shared: Bools | None
) -> Area:
    known = own.copy()
    for name, rows in lines.items():
        known[getattr(net, name).from_bus[rows]] = known[getattr(net, name).to_bus[rows]] = True
    part = net.subset(
        known, generators=own[net.generators.bus], **lines, storage=own[net.storage.bus]
    )
    area = Area(label, part, own[known], None if shared is None else shared[known])
    mine = set(part.branches.id[area.own_branches].tolist()) if len(net.interfaces) else set()
    members: Any = [tuple(m for m in cut if m[0] in mine) for cut in net.interfaces.members]
    buses = _anonymous(part.buses, area.own)
    kind = np.where(part.buses.kind == REFERENCE, REFERENCE, buses.kind)
    part = replace(
        part,
        # A zone grounds its own shift factors, at the case's reference wherever it reaches that.
        buses=buses if shared is None else replace(buses, kind=kind),
        interfaces=replace(net.interfaces, members=members),
        horizon=part.horizon and replace(part.horizon, pd=part.horizon.pd * area.own[:, None]),
        notes=(),
    )
    return replace(area, net=part)


def _anonymous(buses: Buses, own: Bools) -> Buses:
    """The buses, with nothing left of foreign ones but number and being in service."""
    kept = ("id", "name", "kind")
    blank = {
        c.name: np.where(own, getattr(buses, c.name), 0)
        for c in fields(buses)
        if c.name not in kept
    }
    kind = np.where(own | (buses.kind == ISOLATED), buses.kind, PQ)
    return replace(buses, name=np.where(own, buses.name, ""), kind=kind, **blank)

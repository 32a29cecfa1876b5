"""Areas as their operators know them: their own elements and their tie lines, nothing more."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.network import ISOLATED, PQ, Buses, Network


@dataclass(frozen=True, eq=False)
class Area:
    """One area's network. Buses that are not `own` are the far ends of ties, known by number only.

    A branch or DC line belongs to the area of its from bus, and appears in the other's too.
    """

    label: int | str
    net: Network
    own: Bools

    @cached_property
    def active(self) -> "Area":
        """The area's elements in service, with the far ends of only those ties that are."""
        net, live = self.net, self.net.live
        known = self.own & live["buses"]
        for name in ("branches", "dc_lines"):
            lines = getattr(net, name)
            known[lines.from_bus[live[name]]] = known[lines.to_bus[live[name]]] = True
        return Area(self.label, net.subset(**live | {"buses": known}), self.own[known])

    def widened(self, values: Floats) -> Floats:
        """Values for the buses of `active`, as values for those of `net.active`."""
        wide = np.zeros(len(self.net.active.buses))
        wide[np.isin(self.net.active.buses.id, self.active.net.buses.id)] = values
        return wide

    @cached_property
    def border(self) -> Bools:
        """Which buses are ends of ties."""
        border = ~self.own
        for lines in (self.net.branches, self.net.dc_lines):
            ties = self.own[lines.from_bus] != self.own[lines.to_bus]
            border[lines.from_bus[ties]] = border[lines.to_bus[ties]] = True
        return border


@dataclass(frozen=True, eq=False)
class Areas:
    """The areas that this process holds, out of all those with the given `labels`."""

    name: str
    labels: tuple[int | str, ...]
    held: tuple[Area, ...]
    comm: Communicator = SERIAL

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


def divide(net: Network, partition: Partition, comm: Communicator = SERIAL) -> Areas:
    """Cut out the areas that fall to this process."""
    require_enough_areas(len(partition), comm)
    numbers = comm.share(list(range(len(partition))))
    held = (_cut(net, partition.labels[k], partition.index == k) for k in numbers)
    return Areas(net.name, partition.labels, tuple(held), comm)


def _cut(net: Network, label: int | str, own: Bools) -> Area:
    known = own.copy()
    touching = {}
    for name, lines in (("branches", net.branches), ("dc_lines", net.dc_lines)):
        rows = touching[name] = own[lines.from_bus] | own[lines.to_bus]
        known[lines.from_bus[rows]] = known[lines.to_bus[rows]] = True
    part = net.subset(
        known, generators=own[net.generators.bus], **touching, storage=own[net.storage.bus]
    )
    mine = (
        set(part.branches.id[own[known][part.branches.from_bus]].tolist())
        if len(net.interfaces)
        else set()
    )
    members: Any = [tuple(m for m in cut if m[0] in mine) for cut in net.interfaces.members]
    part = replace(
        part,
        buses=_anonymous(part.buses, own[known]),
        interfaces=replace(net.interfaces, members=members),
        horizon=part.horizon and replace(part.horizon, pd=part.horizon.pd * own[known, None]),
        notes=(),
    )
    return Area(label, part, own[known])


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

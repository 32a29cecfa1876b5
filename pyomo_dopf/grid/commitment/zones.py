"""Zones: areas that share no line and meet at boundary buses, each with its part of an instance.

A zone's own elimination gives its γ. With the rest of the grid reduced to its boundary buses, its
own shift factors are exact.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.area import Areas, divide
from pyomo_dopf.grid.areas.boundary import Boundary
from pyomo_dopf.grid.areas.grids import area_grids
from pyomo_dopf.grid.areas.min_boundary import line_zones
from pyomo_dopf.grid.areas.partitions import Partition, partition_within
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import read

_TABLES = ("buses", "branches", "generators", "dc_lines", "storage")


@dataclass(frozen=True, eq=False)
class ZoneData:
    """All that this process knows of its zones: each as an area, and as an instance on that."""

    areas: Areas
    instances: tuple[Instance, ...]

    def with_instances(self, instances: Iterable[Instance]) -> "ZoneData":
        """The zones with other instances on the same elements."""
        posed = tuple(replace(each, net=each.posed) for each in instances)
        held = (replace(a, net=each.net) for a, each in zip(self.areas.held, posed, strict=True))
        return ZoneData(replace(self.areas, held=tuple(held)), posed)


def _rows(whole: Instance, net: Network) -> dict[str, Ints]:
    return {
        table: np.flatnonzero(np.isin(getattr(whole.net, table).id, getattr(net, table).id))
        for table in _TABLES
    }


class Zone:
    """One operator's lines, and the units, stores and loads of its own buses.

    Attributes:
        number: Its place among all zones, from 0.
        instance: Its own data. Other zones' buses at the ends of its lines carry nothing.
        rows: For each table, the positions of its elements in the whole instance, if any.
        owns: Which of its buses are its own.
        boundary: Its boundary buses, which are the `shared` ones among those of all zones.
        gamma: Boundary buses by buses: how an injection appears to the other zones.
        reduced: Its own susceptance matrix, as seen from its boundary buses.
        carry: Takes the others' injections at all boundary buses to its own: its w.
        island: Each bus's island in the whole grid, counted from its own first bus on.
        shift_factors: Those of the whole grid, on its buses.
    """

    def __init__(
        self, instance: Instance, boundary: Boundary, held: int, whole: Instance | None
    ) -> None:
        area, own = boundary.grids.held[held], boundary.eliminations[held]
        self.number = boundary.grids.labels.index(area.label)
        self.owns, net = area.own, area.net
        self.instance, self.rows = instance, {} if whole is None else _rows(whole, net)

        on_border = area.border[own.kept]
        self.boundary, self.shared = own.kept[on_border], boundary.places[held][on_border]
        self.gamma, self.reduced = own.accompanying[on_border], own.reduced[on_border][:, on_border]

        self.carry, rest = boundary.rest(self.number, self.shared)
        _, firsts, island = np.unique(area.island, return_index=True, return_inverse=True)
        self.island = np.argsort(np.argsort(firsts))[island]
        picked = selection(self.boundary, len(net.buses))
        laplacian = area.grid.laplacian + picked.T @ sparse.csr_array(rest) @ picked
        self.shift_factors = ShiftFactors(laplacian, topology.references(net, self.island))


class Zones(list[Zone]):
    """The zones that this process holds. All processes must make them together.

    Attributes:
        instance: The whole instance; None for split files, as is the `partition` of its buses.
        network: The whole case, or else the first zone's network.
    """

    def __init__(
        self,
        data: ZoneData,
        susceptance: str,
        instance: Instance | None = None,
        partition: Partition | None = None,
    ) -> None:
        self.instance: Any = instance
        self.partition: Any = partition
        self.areas, self.susceptance, known = data.areas, susceptance, instance or data.instances[0]
        self.network = known.case or known.net
        self.boundary = Boundary(area_grids(data.areas, susceptance), references=False)
        held = enumerate(data.instances)
        super().__init__(Zone(own, self.boundary, k, instance) for k, own in held)


def zone_data(
    instance: Instance, zoning: Partition, comm: Communicator = SERIAL, of_line: Ints | None = None
) -> ZoneData:
    """Cut out this process's zones. `of_line` has each branch's zone from 0, if that matters."""
    net = instance.posed
    areas = divide(net, zoning, comm, line_zones(net, zoning.index) if of_line is None else of_line)
    held = (area.active for area in areas.held)
    return ZoneData(areas, tuple(instance.part(a.net, _rows(instance, a.net), a.own) for a in held))


def with_reserve_shares(data: ZoneData) -> ZoneData:
    """The zones with the shares that a `zonal_reserve` gives them. Only their capacities travel."""
    if not data.instances[0].zonal_reserve:
        return data
    own = [sum(u.pmax.max() * u.gives_reserve for u in each.units) for each in data.instances]
    total = data.areas.comm.about("the capacity that may give reserve").total(sum(own))
    count = len(data.areas.labels)
    return data.with_instances(
        replace(each, reserve=each.reserve * (held / total if total > 0 else 1 / count))
        for each, held in zip(data.instances, own, strict=True)
    )


def make_zones(
    instance: Instance,
    area: Ints,
    susceptance: str = "matpower",
    comm: Communicator = SERIAL,
    of_line: Ints | None = None,
    labels: tuple[Any, ...] | None = None,
) -> Zones:
    """This process's zones, given each bus's zone from 0, and if it matters each branch's."""
    zoning = Partition(instance.net.buses.id, area, labels or tuple(range(1, int(area.max()) + 2)))
    return Zones(zone_data(instance, zoning, comm, of_line), susceptance, instance, zoning)


def case_zones(
    instance: Instance, zones: Any, partitioner: str | None, comm: Communicator, seconds: float
) -> Partition:
    """The zones of all the case's buses, given as the `areas` of `partition`."""
    net = read(instance.case or instance.net)
    partitioner = partitioner or ("boundary" if isinstance(zones, Integral) else None)
    # A search under a time limit may end differently on each process, so the first one decides.
    found = [] if comm.rank else [partition_within(net, zones, partitioner, seconds)]
    return comm.about("the zones of a case that all have").gather(found)[0]


def zoning_of(
    instance: Instance, zones: Any, partitioner: str | None, comm: Communicator = SERIAL
) -> Partition:
    """The same of the buses in service. A zone that has none is no zone."""
    divided = case_zones(instance, zones, partitioner, comm, np.inf)
    live = (instance.case or instance.net).live["buses"]
    used, area = np.unique(divided.index[live], return_inverse=True)
    return Partition(instance.net.buses.id, area, tuple(divided.labels[k] for k in used.tolist()))

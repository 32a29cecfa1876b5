"""Zones: areas that share no line and meet at boundary buses, each with its part of an instance.

A zone's own elimination gives its γ. With the rest of the grid reduced to its boundary buses, its
own shift factors are exact.
"""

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
from pyomo_dopf.grid.areas.partitions import Partition, partition
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors

_TABLES = ("buses", "branches", "generators", "dc_lines", "storage")


class Zone:
    """One operator's lines, and the units, stores and loads of its own buses.

    Attributes:
        number: Its place among all zones, from 0.
        instance: Its own data. Other zones' buses at the ends of its lines carry nothing.
        rows: For each table, the positions of its elements in the whole instance.
        owns: Which of its buses are its own.
        boundary: Its boundary buses, which are the `shared` ones among those of all zones.
        gamma: Boundary buses by buses: how an injection appears to the other zones.
        reduced: Its own susceptance matrix, as seen from its boundary buses.
        carry: Takes the others' injections at all boundary buses to its own: its w.
        island: Each bus's island in the whole grid, counted from its own first bus on.
        shift_factors: Those of the whole grid, on its buses.
    """

    def __init__(self, whole: Instance, boundary: Boundary, held: int) -> None:
        area, own = boundary.grids.held[held], boundary.eliminations[held]
        self.number = boundary.grids.labels.index(area.label)
        self.owns, net = area.own, area.net
        self.rows = {
            table: np.flatnonzero(np.isin(getattr(whole.net, table).id, getattr(net, table).id))
            for table in _TABLES
        }
        self.instance = whole.part(net, self.rows, area.own)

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
    """The zones that this process holds, of a `partition` of the whole instance's buses.

    All processes must make them together.
    """

    def __init__(
        self, instance: Instance, partition: Partition, areas: Areas, susceptance: str
    ) -> None:
        self.instance, self.partition, self.areas = instance, partition, areas
        self.susceptance = susceptance
        self.boundary = Boundary(area_grids(areas, susceptance), references=False)
        super().__init__(Zone(instance, self.boundary, k) for k in range(len(areas.held)))


def make_zones(
    instance: Instance,
    area: Ints,
    susceptance: str = "matpower",
    comm: Communicator = SERIAL,
    of_line: Ints | None = None,
    labels: tuple[Any, ...] | None = None,
) -> Zones:
    """This process's zones, given each bus's zone from 0, and if it matters each branch's."""
    net = instance.posed
    zoning = Partition(net.buses.id, area, labels or tuple(range(1, int(area.max()) + 2)))
    zones = divide(net, zoning, comm, line_zones(net, area) if of_line is None else of_line)
    return Zones(instance, zoning, zones, susceptance)


def cut_into_zones(
    instance: Instance, zones: Any, partitioner: str | None, susceptance: str, comm: Communicator
) -> Zones:
    """This process's zones, given as the `areas` of `partition`."""
    net = instance.case or instance.net
    partitioner = partitioner or ("boundary" if isinstance(zones, Integral) else None)
    # A search under a time limit may end differently on each process, so the first one decides.
    divided = comm.gather([] if comm.rank else [partition(net, zones, partitioner)])[0]
    # A zone whose buses are all out of service is none.
    used, area = np.unique(divided.index[net.live["buses"]], return_inverse=True)
    labels = tuple(divided.labels[k] for k in used.tolist())
    return make_zones(instance, area, susceptance, comm, labels=labels)

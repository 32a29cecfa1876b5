"""Zones: areas that share no line and meet at boundary buses, each with its part of an instance.

A zone's own elimination gives its γ. With the rest of the grid reduced to its boundary buses, its
own shift factors are exact.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import dense, selection
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.area import divide
from pyomo_dopf.grid.areas.boundary import Boundary
from pyomo_dopf.grid.areas.grids import area_grids
from pyomo_dopf.grid.areas.min_boundary import line_zones
from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.dc.outages import OutageFactors, bridges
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
        self.grid, self.owns, net = area.grid, area.own, area.net
        self.rows = {
            table: np.flatnonzero(np.isin(getattr(whole.net, table).id, getattr(net, table).id))
            for table in _TABLES
        }
        self.instance = whole.part(net, self.rows, area.own)

        on_border = area.border[own.kept]
        self.boundary, self.shared = own.kept[on_border], boundary.places[held][on_border]
        self.at_boundary = selection(self.boundary, len(net.buses)).T
        self.gamma, self.reduced = own.accompanying[on_border], own.reduced[on_border][:, on_border]

        rest = boundary.rest(self.number, self.shared)
        self.carry, self._joined = rest.carry, self.boundary[_chains(rest.part)]
        self.island = topology.components(len(net.buses), *_chains(area.island))
        outside = self.at_boundary @ sparse.csr_array(rest.reduced) @ self.at_boundary.T
        self.shift_factors = ShiftFactors(
            self.grid.laplacian + outside, topology.references(net, self.island)
        )
        self.outage_factors = OutageFactors(
            self.shift_factors, self.grid.incidence, self.grid.susceptance
        )

    @cached_property
    def fixed_injections(self) -> Floats:
        """Buses by periods: loads, phase shifts and the fixed losses of DC lines."""
        fixed = self.grid.demand - self.grid.withdrawal
        np.add.at(fixed, self.grid.net.dc_lines.to_bus, -self.grid.net.dc_lines.loss0)
        return fixed[:, None] - self.instance.load

    @cached_property
    def outages(self) -> Ints:
        """Its branches to guard against, which are those asked for that split nothing."""
        lines, carrying = self.grid.net.branches, np.flatnonzero(self.grid.susceptance)
        ends = np.hstack([[lines.from_bus[carrying], lines.to_bus[carrying]], self._joined])
        splits = bridges(len(self.owns), *ends)[: len(carrying)]
        return np.intersect1d(carrying[~splits], self.instance.outages).astype(np.int64)

    def outage_effects(self) -> tuple[Ints, Floats, Floats]:
        """The outages that other zones feel, with each one's size and direction.

        An outage changes the zone's boundary injections by the paper's e: the direction, a unit
        vector over its boundary buses, times the size times the lost flow.
        """
        lines = self.grid.net.branches
        moved = (
            self.gamma[:, lines.from_bus[self.outages]] - self.gamma[:, lines.to_bus[self.outages]]
        )
        length = np.linalg.norm(moved, axis=0)
        felt = length > 1e-12
        outages = self.outages[felt]
        return (
            outages,
            length[felt] / self.outage_factors.bypass(outages),
            moved[:, felt] / length[felt],
        )

    def boundary_factors(self) -> Floats:
        """Branches by all boundary buses: the flows that other zones' injections there cause."""
        own = self.grid.flow_matrix @ self.shift_factors.angles(dense(self.at_boundary))
        return own @ self.carry


def _chains(part: Ints) -> Ints:
    """Pairs of positions, as two rows, that join up the members of each part."""
    order = np.argsort(part, kind="stable")
    same = np.diff(part[order]) == 0
    return np.array([order[:-1][same], order[1:][same]], dtype=np.int64)


def make_zones(
    instance: Instance,
    area: Ints,
    susceptance: str = "matpower",
    comm: Communicator = SERIAL,
    of_line: Ints | None = None,
) -> list[Zone]:
    """This process's zones, given each bus's zone from 0, and if it matters each branch's."""
    net = instance.net
    zoning = Partition(net.buses.id, area, tuple(range(int(area.max()) + 1)))
    zones = divide(net, zoning, comm, line_zones(net, area) if of_line is None else of_line)
    boundary = Boundary(area_grids(zones, susceptance), references=False)
    return [Zone(instance, boundary, held) for held in range(len(zones.held))]

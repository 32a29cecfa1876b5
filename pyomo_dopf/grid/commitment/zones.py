"""Zones of lines that meet at boundary buses, and each one's view of the grid outside it.

A zone eliminates its own interior, which gives its γ and its equivalent on the boundary. Only
those equivalents are exchanged, and with them a zone's own shift factors are exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import dense, selection
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.min_boundary import line_zones
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.dc.kron import Elimination
from pyomo_dopf.grid.dc.outages import OutageFactors, bridges
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors


@dataclass(frozen=True, eq=False)
class Equivalent:
    """What a zone tells the others once: its grid as seen from its boundary buses.

    `shared` numbers those among all boundary buses; `part` says which its lines connect.
    """

    shared: Ints
    susceptance: Floats
    part: Ints


class Zone:
    """One operator's lines, and the units and loads of its own buses.

    Attributes:
        instance: Its own data. Other zones' buses at the ends of its lines carry nothing.
        rows: For each table, the positions of its elements in the whole instance.
        owns: Which of its buses are its own.
        boundary: Its boundary buses.
        gamma: Boundary buses by buses: how an injection appears to the other zones.
    """

    def __init__(
        self,
        number: int,
        whole: Instance,
        held: dict[str, Bools],
        owned: Bools,
        on_boundary: Bools,
        susceptance: str,
    ) -> None:
        self.number = number
        self.rows = {table: np.flatnonzero(chosen) for table, chosen in held.items()}
        buses, branches = self.rows["buses"], self.rows["branches"]
        self.owns = owned[buses]
        net = whole.net.subset(**held)
        net = replace(
            net, buses=replace(net.buses, pd=0 * net.buses.pd, gs=net.buses.gs * self.owns)
        )
        self.instance = Instance(
            net,
            tuple(whole.units[g] for g in self.rows["generators"]),
            whole.demand[buses] * self.owns[:, None],
            whole.reserve * whole.reserve_shares(np.where(owned, 0, 1))[0],
            whole.emergency[branches],
            tuple(np.flatnonzero(np.isin(branches, whole.outages)).tolist()),
            whole.period_hours,
            whole.penalties,
        )
        self.grid = DcGrid.of(net, susceptance)
        self.boundary = np.flatnonzero(on_boundary[buses])
        self.gamma, reduced = _eliminate(self.grid.laplacian, self.grid.island, self.boundary)
        shared = (np.cumsum(on_boundary) - 1)[buses[self.boundary]]
        self.equivalent = Equivalent(shared, reduced, self.grid.island[self.boundary])

    def connect(self, others: list[Equivalent], boundary_count: int) -> None:
        """Take in the other zones' equivalents.

        The zone gains `carry`, which takes their injections at all boundary buses to its own (its
        w), and `island` and `shift_factors`, which are those of the whole grid on its buses.
        """
        outside = np.zeros((boundary_count, boundary_count))
        joined = [np.zeros((2, 0), dtype=np.int64)]
        for other in others:
            outside[np.ix_(other.shared, other.shared)] += other.susceptance
            joined.append(other.shared[_chains(other.part)])
        part = topology.components(boundary_count, *np.hstack(joined))
        self.carry, reduced = _eliminate(sparse.csr_array(outside), part, self.equivalent.shared)
        lines, count = self.grid.net.branches, len(self.owns)
        carrying = np.flatnonzero(self.grid.susceptance)
        own = [lines.from_bus[carrying], lines.to_bus[carrying]]
        ends = np.hstack([own, self.boundary[_chains(part[self.equivalent.shared])]])
        self._carrying, self._ends = carrying, ends
        self.island = topology.components(count, *ends)
        self.at_boundary = selection(self.boundary, count).T
        laplacian = (
            self.grid.laplacian + self.at_boundary @ sparse.csr_array(reduced) @ self.at_boundary.T
        )
        self.shift_factors = ShiftFactors(
            laplacian, topology.references(self.grid.net, self.island)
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
        splits = bridges(len(self.owns), *self._ends)[: len(self._carrying)]
        return np.intersect1d(self._carrying[~splits], self.instance.outages).astype(np.int64)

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


def _eliminate(laplacian: Matrix, part: Ints, kept: Ints) -> tuple[Floats, Floats]:
    """γ and the reduced susceptances on `kept`. Parts that do not reach it get no share."""
    if not len(kept):
        return np.zeros((0, len(part))), np.zeros((0, 0))
    names, firsts = np.unique(part, return_index=True)
    done = Elimination(laplacian, np.concatenate([kept, firsts[~np.isin(names, part[kept])]]))
    return done.accompanying[: len(kept)], done.reduced[: len(kept), : len(kept)]


def make_zones(
    instance: Instance,
    area: Ints,
    susceptance: str = "matpower",
    comm: Communicator = SERIAL,
    of_line: Ints | None = None,
) -> list[Zone]:
    """This process's zones, given each bus's zone from 0, and if it matters each branch's."""
    net = instance.net
    lines, dc = net.branches, net.dc_lines
    count = int(area.max()) + 1
    of_line, of_dc = line_zones(net, area) if of_line is None else of_line, area[dc.from_bus]
    touches = np.zeros((count, len(area)), dtype=bool)
    touches[area, np.arange(len(area))] = True
    for zone_of, table in ((of_line, lines), (of_dc, dc)):
        touches[zone_of, table.from_bus] = touches[zone_of, table.to_bus] = True
    on_boundary = touches.sum(axis=0) > 1
    zones = []
    for k in comm.share(list(range(count))):
        held = {
            "buses": touches[k],
            "branches": of_line == k,
            "generators": area[net.generators.bus] == k,
            "dc_lines": of_dc == k,
        }
        zones.append(Zone(k, instance, held, area == k, on_boundary, susceptance))
    equivalents = comm.gather(zone.equivalent for zone in zones)
    for zone in zones:
        others = [each for k, each in enumerate(equivalents) if k != zone.number]
        zone.connect(others, int(on_boundary.sum()))
    return zones

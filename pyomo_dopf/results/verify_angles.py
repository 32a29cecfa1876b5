"""The angles at a point's injections, from factorisations made here.

A grid in zones is solved zone by zone: each eliminates its own interior, and only figures at the
buses where zones meet travel. A whole grid is the case of one zone.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.grid.network import REFERENCE
from pyomo_dopf.results.dc_review import Part
from pyomo_dopf.results.verify_dc import at_buses, branch_flows, surplus
from pyomo_dopf.results.verify_outages import pieces


def _fittest(piece: Ints, fitness: Ints) -> Ints:
    """The first of the fittest buses of each piece."""
    order = np.argsort(-fitness, kind="stable")
    return order[np.unique(piece[order], return_index=True)[1]]


class _Zone:
    """A part, reduced to the buses that it shares and its candidates for an island's reference.

    A `private` one tells only of shared buses. Each stands for its piece's candidate.
    """

    def __init__(self, part: Part, convention: str, private: bool) -> None:
        net, lines, count = part.net, part.net.branches, len(part.net.buses)
        shifted, slope = branch_flows(net, convention, np.zeros(part.point.pd.shape))
        sent = at_buses(net, lines.from_bus, shifted) - at_buses(net, lines.to_bus, shifted)
        ends = lines.from_bus[slope != 0], lines.to_bus[slope != 0]
        joined = sparse.csr_array((slope[slope != 0], ends), shape=(count, count))
        matrix = sparse.diags_array(joined.sum(axis=0) + joined.sum(axis=1)) - joined - joined.T
        matrix, power = sparse.csr_array(matrix), surplus(net, part.point) - sent

        piece, has_generator = pieces(count, *ends), np.isin(np.arange(count), net.generators.bus)
        fitness = np.where(net.buses.kind == REFERENCE, 2, has_generator)
        is_kept = np.zeros(count, dtype=bool) if part.shared is None else part.shared.copy()
        best = anchors = _fittest(piece, fitness)
        if private:
            self.is_told, anchors = is_kept.copy(), _fittest(piece, 1 * is_kept)
            fitness = fitness[best][piece]
        is_kept[anchors] = True
        if not private:
            self.is_told = is_kept
        self.is_kept, kept = is_kept, np.flatnonzero(self.is_told)
        self.ids, self.fitness = net.buses.id[kept], fitness[kept]
        self.anchors = net.buses.id[anchors][piece[kept]]
        self.piece, self.candidates = piece, best[piece[kept]]

        # The interior's angles are `still - spread @` those of the kept buses.
        inner, outer = matrix[~is_kept], matrix[kept]
        self.spread, self.still = inner[:, kept].toarray(), power[~is_kept]
        if len(self.still):
            factors = splu(sparse.csc_array(inner[:, ~is_kept]))
            self.spread, self.still = factors.solve(self.spread), factors.solve(self.still)
        self.matrix = outer[:, kept].toarray() - outer[:, ~is_kept] @ self.spread
        self.power = power[kept] - outer[:, ~is_kept] @ self.still


def with_angles(parts: list[Part], convention: str, comm: Communicator = SERIAL) -> list[Part]:
    """The parts with the angles of their injections. Every process must call it.

    What the other zones bring to a shared bus counts as injected there. An island's imbalance is
    left at its reference bus, or in private at a shared one.
    """
    zones = [_Zone(part, convention, comm.private) for part in parts]
    told = comm.about("the border equivalent and its injections").gather(
        (z.ids, z.anchors, z.fitness, z.matrix, z.power) for z in zones
    )
    buses, anchors, fitnesses = (np.concatenate([each[k] for each in told]) for k in range(3))
    ids = np.unique(buses)
    matrix, power = np.zeros((len(ids), len(ids))), np.zeros((len(ids), told[0][4].shape[1]))
    for own, _, _, reduced, injected in told:
        at = np.searchsorted(ids, own)
        matrix[np.ix_(at, at)] += reduced
        power[at] += injected
    fitness, rows = np.zeros(len(ids), dtype=np.int64), np.searchsorted(ids, buses)
    np.maximum.at(fitness, rows, fitnesses)
    island = pieces(len(ids), rows, np.searchsorted(ids, anchors))
    moving, angles = np.setdiff1d(np.arange(len(ids)), _fittest(island, fitness)), 0 * power
    angles[moving] = np.linalg.solve(matrix[np.ix_(moving, moving)], power[moving])

    lacking, found = matrix @ angles - power, []
    for part, zone in zip(parts, zones, strict=True):
        at, va = np.searchsorted(ids, zone.ids), np.zeros(part.point.pd.shape)
        va[zone.is_told], va[~zone.is_kept] = angles[at], zone.still - zone.spread @ angles[at]
        brought: Floats = np.zeros(va.shape)
        if part.shared is not None:
            brought[zone.is_told] = zone.matrix @ angles[at] - zone.power - lacking[at]
            brought[~part.shared] = 0.0
        point = replace(part.point, va=va, injected=part.point.injected + brought)
        found.append(replace(part, point=point))
    if comm.private:
        _refer(zones, [part.point.va for part in found], ids, island, fitness, comm)
    return found


def _refer(
    zones: list[_Zone],
    angles: list[Floats],
    ids: Ints,
    island: Ints,
    fitness: Ints,
    comm: Communicator,
) -> None:
    """Turn each island's angles so that its reference bus has 0, without naming that bus."""
    best = fitness[_fittest(island, fitness)]
    islands = [island[np.searchsorted(ids, zone.ids)] for zone in zones]
    sums = np.zeros((len(best), 1 + angles[0].shape[1]))
    for zone, va, own in zip(zones, angles, islands, strict=True):
        holds = zone.fitness == best[own]
        np.add.at(sums, own[holds], np.insert(va[zone.candidates[holds]], 0, 1.0, axis=1))
    sums = comm.about("the boundary's angle to the reference").sum(sums)
    for zone, va, own in zip(zones, angles, islands, strict=True):
        turns = np.zeros((zone.piece.max() + 1, va.shape[1]))
        turns[zone.piece[zone.is_told]] = sums[own, 1:] / sums[own, :1]
        va -= turns[zone.piece]

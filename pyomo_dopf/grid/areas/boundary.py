"""The grid reduced to the areas' borders, from each area's own Kron reduction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids
from pyomo_dopf.grid.dc.kron import Elimination
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors


class Reduction:
    """Each area eliminates all but its `kept` buses, and shares only the Schur complement left.

    The areas' `matrices` add up to the grid's, and their complements to that of the kept
    buses, `ids`. `angles` is collective, and takes and gives an entry for each area held.
    """

    def __init__(
        self, grids: AreaGrids, matrices: list[Matrix], kept: list[Ints], symmetric: bool = True
    ) -> None:
        self.grids, self.comm = grids, grids.comm
        try:
            pairs = zip(matrices, kept, strict=True)
            self.eliminations, flaws = [Elimination(*pair, symmetric) for pair in pairs], []
        except InputError as error:
            flaws = [str(error)]
        # Told to all, so that no process is left waiting.
        for flaw in self.comm.about("whether the reduction failed").gather(flaws):
            raise InputError(flaw)
        mine = [
            (area.net.buses.id[each.kept], each.reduced)
            for area, each in zip(grids.held, self.eliminations, strict=True)
        ]
        shared = self.comm.about("the border buses, and the susceptances reduced to them").gather(
            mine
        )
        self.ids = np.unique(np.concatenate([ids for ids, _ in shared]))
        self.places = [self.place_of(ids) for ids, _ in mine]
        self.parts = [self._widened(*each) for each in shared]

    @staticmethod
    def to_borders(grids: AreaGrids, matrices: list[Matrix], symmetric: bool = True) -> "Reduction":
        """That of a regular matrix to the border buses."""
        return Reduction(grids, matrices, [np.flatnonzero(a.border) for a in grids.held], symmetric)

    @cached_property
    def factors(self) -> ShiftFactors:
        """Those of the reduced matrix."""
        return ShiftFactors(sum(self.parts), self.ids[:0])

    def place_of(self, ids: Ints) -> Ints:
        """The positions of buses among `ids`."""
        return np.searchsorted(self.ids, ids)

    def _widened(self, ids: Ints, reduced: Floats) -> Matrix:
        rows, columns = self.place_of(ids)[np.array(np.nonzero(reduced))]
        return sparse.csr_array((reduced[reduced != 0], (rows, columns)), (len(self.ids),) * 2)

    def angles(self, injections: list[Floats]) -> list[Floats]:
        """The areas' angles for a vector of injections each, or for each column of a matrix.

        Only the equivalent injections at the border travel.
        """
        reduced = np.zeros((len(self.ids), *injections[0].shape[1:]))
        triples = list(zip(self.eliminations, self.places, injections, strict=True))
        for elimination, places, injection in triples:
            reduced[places] += elimination.accompanying @ injection
        angles = self.factors.angles(
            self.comm.about("the equivalent injections at the border").sum(reduced)
        )
        return [each.angles(injection, angles[places]) for each, places, injection in triples]


class Boundary(Reduction):
    """The susceptance matrix, reduced to the border and reference buses.

    Areas that need not agree on angles do without the `references`, but for those of islands that
    have no border. `sensitivities` is collective too.
    """

    def __init__(self, grids: AreaGrids, references: bool = True) -> None:
        kept = []
        for area in grids.held:
            border, anchors = np.flatnonzero(area.border), area.references
            if not references:
                anchors = anchors[~np.isin(area.island[anchors], area.island[border])]
            kept.append(np.union1d(border, anchors))
        super().__init__(grids, [area.owned.laplacian for area in grids.held], kept)

    @cached_property
    def factors(self) -> ShiftFactors:
        """Those of the reduced grid. An island whose reference is left out has another."""
        laplacian: Matrix = sum(self.parts)
        island = topology.components(len(self.ids), *laplacian.nonzero())
        is_reference = np.isin(self.ids, self.grids.reference_ids).astype(np.int64)
        return ShiftFactors(laplacian, topology.first_of_each(island, is_reference))

    def rest(self, number: int, kept: Ints) -> tuple[Floats, Floats]:
        """All areas but one, reduced to some of `ids` by an elimination on their Schur complements.

        Returns what takes their injections at `ids` to those buses, and their susceptances there.
        """
        size, count = len(self.ids), len(kept)
        others = self.parts[:number] + self.parts[number + 1 :]
        matrix = sum(others, start=sparse.csr_array((size, size)))
        part = topology.components(size, *matrix.nonzero())
        # A part with no kept bus has nothing to be eliminated into.
        names, firsts = np.unique(part, return_index=True)
        outer = Elimination(matrix, np.append(kept, firsts[~np.isin(names, part[kept])]))
        return outer.accompanying[:count], outer.reduced[:count, :count]

    def sensitivities(self, weights: list[Matrix], at_bus: list[Matrix]) -> list[Floats]:
        """How each row of `Σ weights[j] @ θ_j` moves with each column of injections `at_bus[j]`.

        Only the rows' weights on the border angles travel.
        """
        reduced = np.zeros((weights[0].shape[0], len(self.ids)))
        for elimination, places, rows in zip(self.eliminations, self.places, weights, strict=True):
            reduced[:, places] += rows @ elimination.accompanying.T
        through_border = self.factors.rows(
            self.comm.about("monitored lines' shift factors at the border").sum(reduced)
        )
        found = []
        for each, places, rows, columns in zip(
            self.eliminations, self.places, weights, at_bus, strict=True
        ):
            factors = through_border[:, places] @ (each.accompanying @ columns)
            own = np.flatnonzero(np.diff(rows.indptr))
            factors[own] += each.interior.rows(rows[own]) @ columns
            found.append(factors)
        return found


@dataclass(frozen=True, eq=False)
class Outside:
    """The rest of the grid as one area sees it, reduced to the buses `ids`.

    `reduced` is its susceptance matrix there, and `shares[j]` takes the injections of the j-th
    area held to equivalent ones there.
    """

    ids: Ints
    island: Ints
    reduced: Floats
    shares: list[Floats]


def contacts(grids: AreaGrids) -> list[tuple[Ints, Ints]]:
    """For every area of every process: the buses at which it meets the rest, and their islands.

    The reference buses of its islands are among them, so that all areas' angles agree.
    """

    def of(area: AreaGrid) -> tuple[Ints, Ints]:
        lines, own, ids = area.net.branches, area.own, area.net.buses.id
        ties = own[lines.from_bus] != own[lines.to_bus]
        ends = np.unique(lines.to_bus[ties])
        islands = np.union1d(area.island[own], area.island[ends])
        foreign = islands[~np.isin(grids.reference_ids[islands], [*ids[own], *ids[ends]])]
        return np.append(ids[ends], grids.reference_ids[foreign]), np.append(
            area.island[ends], foreign
        )

    return grids.comm.about("the border buses, and their islands").gather(map(of, grids.held))


def exact_outsides(boundary: Boundary) -> list[Outside]:
    """Every area's outside."""
    grids, outsides = boundary.grids, []
    for number, (ids, island) in enumerate(contacts(grids)):
        carry, reduced = boundary.rest(number, boundary.place_of(ids))
        shares = [
            carry[:, places] @ inner.accompanying * (area.label != grids.labels[number])
            for area, inner, places in zip(
                grids.held, boundary.eliminations, boundary.places, strict=True
            )
        ]
        outsides.append(Outside(ids, island, reduced, shares))
    return outsides

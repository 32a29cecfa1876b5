"""The Schur complement of a sparse system on a border of long rows."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.solvers.native.ldl import QuasiDefinite
from pyomo_dopf.solvers.native.patches import Patched

# The calls for one colour take as long as solving for this many entries.
_ONE_COLOUR = 1000
# Where a colour's rows meet fewer of the parts, sparse products are the quicker.
_LEAST_FILL = 0.02
# For so few columns, their whole inverse is the quickest way.
_FEW_COLUMNS = 800
_SPARE_COLOURS = 50


class Schur:
    """`border K⁻¹ borderᵀ`, for rows on the variables of a system K whose diagonal changes.

    That takes a solve a row. But where the system falls into many parts, the border's columns get
    colours that differ within a part, and one solve a colour gives all of the inverse that is
    needed. A column that is alone in its part needs only its diagonal entry.
    """

    def __init__(self, system: QuasiDefinite, border: Matrix) -> None:
        self._system, self._border, height = system, border, border.shape[0]
        touched = np.flatnonzero(np.asarray((border != 0).sum(axis=0)).ravel())
        part = system.part[touched].astype(np.int64)
        colour = _colours(border, touched, part)
        colours = colour.max(initial=-1) + 1
        self._is_coloured = (height - 2 * colours) * system.size > _ONE_COLOUR * colours > 0
        # The compiled loop repays even more colours than rows.
        self._is_coloured |= system.expect(colours if 2 * height >= colours else 0)
        self._touched = touched
        if not self._is_coloured:
            return
        # The lone columns come first, and then the others by colour.
        group = np.where(np.bincount(part)[part] == 1, 0, colour + 1)
        order = np.argsort(group, kind="stable")
        self._touched, self._colour = touched[order], colour[order]
        alone = np.count_nonzero(group == 0)
        self._lone = Patched(border[:, self._touched[:alone]])
        parts, self._part = np.unique(part[order[alone:]], return_inverse=True)
        self._starts = np.searchsorted(self._colour[alone:], np.arange(colours + 1))
        self._columns = sparse.csc_array(border[:, self._touched[alone:]])
        self._is_small = len(self._part) <= _FEW_COLUMNS
        self._groups = [] if self._is_small else self._by_colour(len(parts))

    def _by_colour(self, parts: int) -> list[tuple[Ints, Floats]]:
        """For each colour, the rows that have it and their entries by part; none if too sparse."""
        entries = self._columns
        at, spans = np.repeat(self._part, np.diff(entries.indptr)), entries.indptr[self._starts]
        found = [np.unique(entries.indices[a:b], return_inverse=True) for a, b in pairwise(spans)]
        if entries.nnz < _LEAST_FILL * parts * sum(len(rows) for rows, _ in found):
            return []
        groups: list[tuple[Ints, Matrix]] = []
        for (rows, place), (a, b) in zip(found, pairwise(spans), strict=True):
            weights = np.bincount(place * parts + at[a:b], entries.data[a:b], len(rows) * parts)
            groups.append((rows, weights.reshape(-1, parts)))
        return groups

    def add_to(self, total: Floats) -> None:
        """Add it, at the system's present factors, to the lower triangle of a `square`."""
        system, border = self._system, self._border
        if not self._is_coloured:
            if len(self._touched):
                total += border @ system.solve_columns(dense(border).T)
            return
        alone, half, batches = self._lone.shape[1], np.zeros(total.shape), []
        for first, inverse in system.probe(self._touched, self._colour):
            if alone and not first:
                self._lone.add_gram(total, np.abs(inverse[:alone, 0]))
            if self._is_small:
                batches.append(inverse[alone:])
            elif self._groups:
                self._add_half(half, first, inverse[alone:])
            else:
                half += self._sparse_product(first, inverse[alone:]) / 2
        if self._is_small and len(self._part):
            inverse = np.hstack(batches)[:, self._colour[alone:]]
            inverse *= self._part[:, None] == self._part
            total += self._columns @ (self._columns @ inverse).T
        elif len(self._part):
            total += half
            total += half.T

    def _add_half(self, half: Floats, first: int, inverse: Floats) -> None:
        """Add what some colours have with later ones, and half of what they have together."""
        count = inverse.shape[1]
        batch = self._groups[first : first + count]
        sizes, weights = [len(rows) for rows, _ in batch], np.vstack([w for _, w in batch])
        own = np.repeat(np.arange(count), sizes)
        strip = np.zeros((len(half), len(weights)))
        for colour, (rows, entries) in enumerate(self._groups[first:], first):
            span = slice(*self._starts[colour : colour + 2])
            coupling = np.zeros((count, weights.shape[1]))
            coupling[:, self._part[span]] = inverse[span].T * (
                1 if colour >= first + count else 0.5
            )
            seen = coupling[own]
            seen *= weights
            strip[rows] += entries @ seen.T
        for (rows, _), piece in zip(batch, np.split(strip.T, np.cumsum(sizes)[:-1]), strict=True):
            half[rows] += piece

    def _sparse_product(self, first: int, inverse: Floats) -> Floats:
        """What some colours have with all."""
        count, size = inverse.shape[1], len(self._part)
        span = slice(self._starts[first], self._starts[first + count])
        column = np.full((self._part.max() + 1, count), -1)
        colour = self._colour[self._lone.shape[1] :][span] - first
        column[self._part[span], colour] = np.arange(span.start, span.stop)
        row, own = np.nonzero(column[self._part] >= 0)
        entries = inverse[row, own], (row, column[self._part[row], own])
        return dense(self._columns @ sparse.csc_array(entries, (size, size)) @ self._columns.T)


def _colours(border: Matrix, touched: Ints, part: Ints) -> Ints:
    """A colour for each touched column, which differs within its part.

    The products are quickest if a colour meets few rows, such as one period's. So where that takes
    few colours, the columns of one share their longest row.
    """
    colour = _rank_within(part)
    if len(touched) <= _FEW_COLUMNS or not sparse.issparse(border):
        return colour
    rows, longest = sparse.csr_array(border), np.zeros(border.shape[1], dtype=np.int64)
    for row in np.argsort(np.diff(rows.indptr), kind="stable").tolist():
        longest[rows.indices[rows.indptr[row] : rows.indptr[row + 1]]] = row
    row, height = longest[touched], border.shape[0]
    rank = _rank_within(part * height + row)
    kinds, by_row = np.unique(rank * height + row, return_inverse=True)
    return by_row if len(kinds) <= min(2 * colour.max() + _SPARE_COLOURS, height / 4) else colour


def _rank_within(group: Ints) -> Ints:
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank

"""Sparse quasi-definite systems, and their Schur complements on a border of long rows."""

from contextlib import suppress
from functools import cached_property

import feral
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import dense

# The most entries of right sides that are solved for at once.
_BATCH = 4_000_000
# Putting two colours together takes as long as solving for this many entries.
_PAIR_OF_COLOURS = 300
# At the library's own 1e-8, the Schur complement of an area's angles is often only noise.
_LEAST_PIVOT = 1e-2


class QuasiDefinite:
    """`[[hessian + D, rowsᵀ], [rows, -E]]` for positive diagonals D and E that change.

    The factors pivot: without that, D and E small enough for a grid's angles lose every digit.
    The pivots are chosen with the variables in their `unit`, and the rows of length 1 in those.
    """

    def __init__(self, hessian: Matrix, rows: Matrix, unit: Floats) -> None:
        self.variables, self.size = len(unit), len(unit) + rows.shape[0]
        lengths = np.sqrt(rows.power(2) @ unit**2)
        self._scale = np.append(unit, 1 / np.where(lengths > 0, lengths, 1.0))
        self._own_diagonal = np.pad(hessian.diagonal(), (0, rows.shape[0]))
        curved, rows, every = sparse.tril(hessian, -1, "coo"), rows.tocoo(), np.arange(self.size)
        row = np.concatenate([curved.row, rows.row + self.variables, every])
        column = np.concatenate([curved.col, rows.col, every])
        entries = np.concatenate([curved.data, rows.data, np.ones(self.size)])
        entries *= self._scale[row] * self._scale[column]
        self._lower = sparse.csc_array((entries, (row, column)), (self.size, self.size))
        self._solver = feral.Solver(parallel=False, ordering="amd", pivot_threshold=_LEAST_PIVOT)
        self._is_factored = False

    def factorise(self, on_variables: Floats, on_rows: Floats) -> None:
        """Factorise for these D and E. If that fails, every solve gives NaN."""
        lower, diagonal = self._lower, self._own_diagonal + np.append(on_variables, -on_rows)
        lower.data[lower.indptr[:-1]] = diagonal * self._scale**2
        self._is_factored = False
        if self.size and np.isfinite(lower.data).all():
            pattern = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
            self._matrix = feral.CscMatrix(self.size, *pattern, lower.data)
            with suppress(feral.FeralError):
                self._is_factored = (
                    self._solver.factor(self._matrix)[0] == feral.FactorStatus.SUCCESS
                )

    def solve(self, right: Floats) -> Floats:
        """The solution for one right side, refined once."""
        if not self._is_factored:
            return right * np.nan
        right = right * self._scale
        found = self._solver.solve(right)
        return self._scale * (found + self._solver.solve(right - self._matrix.symv(found)))

    def _solve_columns(self, columns: Floats) -> Floats:
        """The variables' part of the solution for each column, given on the variables."""
        found, unit = np.full(columns.shape, np.nan), self._scale[: self.variables, None]
        width = 1 + _BATCH // max(self.size, 1)
        for first in range(0, columns.shape[1] * self._is_factored, width):
            part = columns[:, first : first + width]
            right = np.zeros((self.size, part.shape[1]))
            right[: self.variables] = part * unit
            found[:, first : first + width] = self._solver.solve(right)[: self.variables] * unit
        return found

    @cached_property
    def _part(self) -> Ints:
        """For each variable, the number of the independent part that it lies in."""
        return csgraph.connected_components(self._lower, directed=False)[1][: self.variables]

    def schur(self, border: Matrix) -> Floats:
        """`border K⁻¹ borderᵀ`, dense, for rows on the variables.

        That takes a solve a row. But where the system falls into many small parts, the border's
        columns get colours that differ within a part, and one solve a colour gives all of the
        inverse that is needed.
        """
        touched = np.flatnonzero(np.asarray((border != 0).sum(axis=0)).ravel())
        colour = _rank_within(self._part[touched])
        colours = colour.max(initial=-1) + 1
        saved = (border.shape[0] - 2 * colours) * self.size
        if saved <= _PAIR_OF_COLOURS * colours**2 or not colours:
            return np.asarray(border @ self._solve_columns(dense(border).T))
        probes = np.zeros((self.variables, colours), order="F")
        probes[touched, colour] = 1.0
        inverse = self._solve_columns(probes)[touched]
        columns = sparse.csc_array(border)[:, touched]
        return _coloured_product(columns, self._part[touched], colour, inverse)


def _coloured_product(columns: Matrix, part: Ints, colour: Ints, inverse: Floats) -> Floats:
    """`columns H columnsᵀ`, where `inverse[j, c]` is H between j and its part's column of colour c.

    Each colour needs only dense products over the rows that have it.
    """
    alone = np.bincount(part)[part] == 1
    lone = columns[:, np.flatnonzero(alone)]
    product = dense(lone.multiply(inverse[alone, 0]) @ lone.T)
    parts, groups = np.unique(part[~alone]), []
    for each in range(inverse.shape[1] if len(parts) else 0):
        members = np.flatnonzero((colour == each) & ~alone)
        piece, at = columns[:, members].tocoo(), np.searchsorted(parts, part[members])
        rows, place = np.unique(piece.row, return_inverse=True)
        entries = np.zeros((len(rows), len(parts)))
        entries[place, at[piece.col]] = piece.data
        groups.append((members, at, rows, entries))
    for members, at, rows, entries in groups:
        coupling = np.zeros((len(parts), len(groups)))
        coupling[at] = inverse[members]
        strip = np.zeros((len(product), len(rows)))
        for other, (*_, other_rows, others) in enumerate(groups):
            strip[other_rows] += others @ (entries * coupling[:, other]).T
        product[rows] += strip.T
    return product


def _rank_within(group: Ints) -> Ints:
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank

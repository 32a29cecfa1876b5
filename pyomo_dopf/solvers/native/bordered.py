"""Newton systems of many small independent parts under a border of long rows."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Floats, Ints, Matrix


class Cholesky:
    """Factors of a dense matrix that is positive definite but for rounding; else NaN."""

    def __init__(self, matrix: Floats) -> None:
        diagonal = np.abs(matrix.diagonal())
        self.lower = matrix
        for shift in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3, 1.0) if len(matrix) else ():
            shifted = np.array(matrix, order="F")
            shifted[np.diag_indices(len(matrix))] += shift * diagonal
            self.lower, failed = linalg.lapack.dpotrf(shifted, lower=True, overwrite_a=True)
            if not failed:
                return
        self.lower = np.full(matrix.shape, np.nan)

    def forward(self, right: Floats) -> Floats:
        """`L⁻¹ right`."""
        return linalg.solve_triangular(self.lower, right, lower=True, check_finite=False)

    def backward(self, right: Floats) -> Floats:
        """`L⁻ᵀ right`."""
        return linalg.solve_triangular(self.lower, right, lower=True, trans="T", check_finite=False)


class Parts:
    """A sparse positive definite matrix that falls into small diagonal blocks."""

    def __init__(self, matrix: Matrix) -> None:
        self.size = matrix.shape[0]
        self.part = csgraph.connected_components(matrix, directed=False)[1]
        self._diagonal = matrix.diagonal()
        self._joined = np.flatnonzero(np.bincount(self.part)[self.part] > 1)
        joined = matrix[self._joined][:, self._joined]
        self._factors = splu(
            # A little more on the diagonal keeps rounding from cancelling a pivot.
            sparse.csc_array(
                joined + 1e-14 * sparse.diags_array(joined.diagonal(), shape=joined.shape)
            ),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, right: Floats) -> Floats:
        """`H⁻¹ right`, for a vector or each column."""
        found = (right.T / self._diagonal).T
        if len(self._joined):
            found[self._joined] = self._factors.solve(right[self._joined])
        return found

    def schur(self, border: Matrix) -> Floats:
        """`border H⁻¹ borderᵀ`, dense.

        The border's columns get colours that differ within a part, so that one solve a colour
        gives all of the inverse that is needed. Each colour then needs only dense products over
        the rows that have it.
        """
        columns = sparse.csc_array(border)
        touched = np.flatnonzero(np.diff(columns.indptr))
        alone = ~np.isin(touched, self._joined)
        lone = columns[:, touched[alone]]
        product = (lone @ sparse.diags_array(1 / self._diagonal[touched[alone]]) @ lone.T).toarray()
        touched = touched[~alone]
        if not len(touched):
            return product
        parts, part = np.unique(self.part[touched], return_inverse=True)
        colour = _rank_within(part)
        probes = np.zeros((self.size, colour.max() + 1), order="F")
        probes[touched, colour] = 1.0
        inverse = self.solve(probes)[touched]
        groups = []
        for members in (np.flatnonzero(colour == c) for c in range(probes.shape[1])):
            piece = columns[:, touched[members]].tocoo()
            rows, place = np.unique(piece.row, return_inverse=True)
            entries = np.zeros((len(rows), len(parts)))
            entries[place, part[members][piece.col]] = piece.data
            groups.append((members, rows, entries))
        for members, rows, entries in groups:
            coupling = np.zeros((len(parts), len(groups)))
            coupling[part[members]] = inverse[members]
            strip = np.zeros((len(product), len(rows)))
            for d, (_, other_rows, others) in enumerate(groups):
                strip[other_rows] += others @ (entries * coupling[:, d]).T
            product[rows] += strip.T
        return product


def _rank_within(group: Ints) -> Ints:
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank

"""Angles and shift factors from one sparse factorisation; the dense matrix is never formed."""

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.grid.sparse_lu import SparseLu


def batch_width(rows: int) -> int:
    """How many right sides to take at once. Beyond the cache, they take three times as long."""
    return max(16, 80_000 // max(rows, 1))


class ShiftFactors:
    """Solves `B θ = p` with the `grounded` buses at angle 0, taking up what is left over."""

    def __init__(self, laplacian: Matrix, grounded: Ints) -> None:
        self.size, self._grounded = laplacian.shape[0], np.unique(grounded)
        # A grounded bus keeps its place, as a row of the identity, so that no solve copies rows.
        entries, is_free = sparse.coo_array(laplacian), np.ones(self.size, dtype=bool)
        is_free[grounded] = False
        kept = is_free[entries.row] & is_free[entries.col]
        places = tuple(np.append(each[kept], self._grounded) for each in entries.coords)
        values = np.append(entries.data[kept], np.ones(len(self._grounded)))
        reduced = sparse.csc_array((values, places), shape=laplacian.shape)
        try:
            self._factors = SparseLu(reduced, pivot_threshold=0.01)
        except RuntimeError as error:
            raise InputError(
                "the susceptance matrix is singular: negative reactances cancel positive ones"
            ) from error

    def angles(self, injections: Floats) -> Floats:
        """The angles for a vector of bus injections, or for each column of a matrix of them."""
        if not injections.size:
            return np.zeros(injections.shape)
        width = batch_width(self.size)
        if injections.ndim == 1 or injections.shape[1] <= width:
            angles = self._factors.solve(injections)
        else:
            angles = np.empty(injections.shape, order="F")
            for first in range(0, injections.shape[1], width):
                check_alone()
                columns = slice(first, first + width)
                angles[:, columns] = self._factors.solve(injections[:, columns])
        angles[self._grounded] = 0.0
        return angles

    def rows(self, weights: Matrix) -> Floats:
        """How each row of `weights @ θ` changes with the injection at each bus."""
        return self.angles(dense(weights).T).T


def without_noise(factors: Floats) -> Floats:
    """The shift factors with rounding errors set to the zeros that they stand for."""
    return np.where(np.abs(factors) < 1e-12, 0.0, factors)

"""Dense symmetric systems, of which only the lower triangle is kept, in Fortran's order."""

import numpy as np
from scipy.linalg import blas, lapack

from pyomo_dopf.base.arrays import Floats

# Shares of the diagonal that are added, in turn, until rounding no longer cancels a pivot.
_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-6, 1e-3, 1.0)


def square(size: int) -> Floats:
    """A matrix of zeros, in the order that the functions here work on in place."""
    return np.zeros((size, size), order="F")


def add_gram(total: Floats, rows: Floats, factor: float = 1.0) -> None:
    """Add `factor * rows @ rows.T` to a `square`."""
    if rows.size:
        blas.dsyrk(factor, rows.T, 1.0, total, trans=1, lower=1, overwrite_c=1)


def symmetric(lower: Floats) -> Floats:
    """The whole matrix."""
    return np.tril(lower) + np.tril(lower, -1).T


class Cholesky:
    """Factors of a matrix that is positive definite but for rounding; else NaN."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = self._lower = matrix
        diagonal = np.abs(matrix.diagonal())
        for shift in _SHIFTS if len(matrix) else ():
            shifted = np.array(matrix, order="F")
            np.fill_diagonal(shifted, diagonal * (1 + shift))
            self._lower, failed = lapack.dpotrf(shifted, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return
        self._lower = np.full(matrix.shape, np.nan)

    def forward(self, right: Floats) -> Floats:
        """`L⁻¹ right`."""
        return self._triangular(right, transposed=0)

    def backward(self, right: Floats) -> Floats:
        """`L⁻ᵀ right`."""
        return self._triangular(right, transposed=1)

    def _triangular(self, right: Floats, transposed: int) -> Floats:
        if not right.size:
            return right
        if right.ndim == 1:
            return blas.dtrsv(self._lower, right, lower=1, trans=transposed)
        return blas.dtrsm(1.0, self._lower, right, lower=1, trans_a=transposed)

    def solve(self, right: Floats) -> Floats:
        """The solution for one right side, refined once to undo the shift."""
        if not right.size:
            return right
        found = self.backward(self.forward(right))
        left = right - blas.dsymv(1.0, self._matrix, found, lower=1)
        return found + self.backward(self.forward(left))

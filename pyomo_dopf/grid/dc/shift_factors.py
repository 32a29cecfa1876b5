"""Angles and shift factors from one sparse factorisation; the dense matrix is never formed."""

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.grid.sparse_lu import SparseLu


class ShiftFactors:
    """Solves `B θ = p` with the `grounded` buses at angle 0, taking up what is left over."""

    def __init__(self, laplacian: Matrix, grounded: Ints) -> None:
        self.size = laplacian.shape[0]
        self.free = np.setdiff1d(np.arange(self.size), grounded)
        reduced = sparse.csr_array(laplacian)[self.free][:, self.free].tocsc()
        try:
            self._factors = SparseLu(reduced, pivot_threshold=0.01)
        except RuntimeError as error:
            raise InputError(
                "the susceptance matrix is singular: negative reactances cancel positive ones"
            ) from error

    def angles(self, injections: Floats) -> Floats:
        """The angles for a vector of bus injections, or for each column of a matrix of them."""
        angles = np.zeros(injections.shape, order="F")
        if len(self.free) and injections.size:
            angles[self.free] = self._factors.solve(injections[self.free])
        return angles

    def rows(self, weights: Matrix) -> Floats:
        """How each row of `weights @ θ` changes with the injection at each bus."""
        return self.angles(dense(weights).T).T


def without_noise(factors: Floats) -> Floats:
    """The shift factors with rounding errors set to the zeros that they stand for."""
    return np.where(np.abs(factors) < 1e-12, 0.0, factors)

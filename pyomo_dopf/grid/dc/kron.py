"""Kron reduction: Gaussian elimination of buses from a susceptance matrix."""

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors


class Elimination:
    """A grid seen from its `kept` buses: `reduced @ θ[kept] = accompanying @ p`.

    Column n of `accompanying` shares bus n's injection among the kept buses and sums to 1: the
    accompanying matrix of the Kron paper, and the γ of the zonal one. Every connected part of the
    grid must have a kept bus.
    """

    def __init__(self, laplacian: Matrix, kept: Ints, symmetric: bool = True) -> None:
        rows = sparse.csr_array(laplacian)[kept]
        self.kept = kept
        self.interior = ShiftFactors(laplacian, kept)
        if symmetric or not len(kept):
            self.accompanying = self._following = self._shares(self.interior, rows)
        else:
            self.accompanying = self._shares(ShiftFactors(laplacian.T, kept), rows)
            self._following = self._shares(self.interior, sparse.csr_array(laplacian.T)[kept])
        reduced = rows @ self._following.T
        self.reduced: Floats = (reduced + reduced.T) / 2 if symmetric else reduced

    def _shares(self, interior: ShiftFactors, rows: Matrix) -> Floats:
        # In this order a product with a sparse matrix needs no copy of it.
        shares = np.negative(interior.rows(rows), order="F")
        shares[np.arange(len(self.kept)), self.kept] = 1.0
        return shares

    def angles(self, injections: Floats, kept_angles: Floats) -> Floats:
        """Every bus's angle, given the injections and the angles of the kept buses."""
        return self.interior.angles(injections) + self._following.T @ kept_angles

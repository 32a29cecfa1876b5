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

    def __init__(self, laplacian: Matrix, kept: Ints) -> None:
        rows = sparse.csr_array(laplacian)[kept]
        self.kept = kept
        self.interior = ShiftFactors(laplacian, kept)
        # In this order a product with a sparse matrix needs no copy of it.
        self.accompanying = np.negative(self.interior.rows(rows), order="F")
        self.accompanying[np.arange(len(kept)), kept] = 1.0
        reduced = rows @ self.accompanying.T
        self.reduced: Floats = (reduced + reduced.T) / 2

    def angles(self, injections: Floats, kept_angles: Floats) -> Floats:
        """Every bus's angle, given the injections and the angles of the kept buses."""
        return self.interior.angles(injections) + self.accompanying.T @ kept_angles

"""LDLᵀ factors in one fixed order of pivots.

For a commitment's units they take a tenth of the time of factors that pivot.
"""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix


class Unpivoted:
    """The factors of quasi-definite matrices of one pattern, each given by its lower triangle."""

    def __init__(self, pattern: Matrix) -> None:
        numbered = np.arange(1.0, pattern.nnz + 1), pattern.indices, pattern.indptr
        self._upper = sparse.csc_matrix(sparse.csc_array(numbered, pattern.shape).T)
        self._places = self._upper.data.astype(np.int64) - 1
        self._factors: Any = None
        self._triangles: Any = None

    def factorise(self, lower: Matrix) -> None:
        """Take the entries. A pivot of 0 raises a RuntimeError, or shows in the solutions."""
        self._upper.data, self._triangles = lower.data[self._places], None
        if self._factors is None:
            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)

    def solve(self, right: Floats) -> Floats:
        """The solution for a right side, or for each column."""
        if right.ndim == 1:
            return np.asarray(self._factors.solve(right))
        return np.array([self._factors.solve(column) for column in right.T]).T

    def solve_in_place(self, rows: Ints, columns: Ints, values: Floats, work: Floats) -> Ints:
        """As for `Substitution`."""
        from pyomo_dopf.solvers.native.substitution import substitute

        if self._triangles is None:
            lower, pivots, order = self._factors.factors()
            upper = sparse.csc_array(lower.T)
            upper.data *= pivots[upper.indices]
            self._triangles = *((f.indptr, f.indices, f.data) for f in (lower, upper)), pivots
            self._place = np.argsort(order)
        work[self._place[rows], columns] = values
        lower, upper, pivots = self._triangles
        substitute(lower, upper, pivots, work)
        return self._place

"""Sparse solves for many right sides at once.

Where the factors are as thin as a chain's, the libraries take 20 ns an entry, and this loop 3.
"""

from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.solvers.native.compiled import kernel


class Substitution:
    """The LU factors of a symmetric matrix, given by its lower triangle. SuperLU shows its own.

    Raises:
        RuntimeError: If the matrix is singular.
    """

    def __init__(self, lower: Matrix) -> None:
        whole = sparse.csc_array(lower + sparse.tril(lower, -1).T)
        self._factors = factors = splu(whole, diag_pivot_thresh=0.1, relax=1, panel_size=1)
        self._rows, self._columns, upper = factors.perm_r, factors.perm_c, factors.U
        self._lower, self._upper = ((f.indptr, f.indices, f.data) for f in (factors.L, upper))
        self._pivots = upper.diagonal()

    def solve(self, right: Floats) -> Floats:
        """The solution for a right side, or for each column."""
        return self._factors.solve(right)

    def solve_in_place(self, rows: Ints, columns: Ints, values: Floats, work: Floats) -> Ints:
        """Solve in place, with these entries set in `work`. Returns the row of each unknown."""
        work[self._rows[rows], columns] = values
        substitute(self._lower, self._upper, self._pivots, work)
        return self._columns


@kernel
def substitute(
    lower: tuple[Ints, Ints, Floats], upper: tuple[Ints, Ints, Floats], pivots: Floats, work: Floats
) -> None:
    """Solve in place for each column of `work`, by triangles that are stored by column."""
    size, count = work.shape
    starts, rows, entries = lower
    for j in range(size):
        for k in range(starts[j], starts[j + 1]):
            row, entry = rows[k], entries[k]
            if row != j:
                for c in range(count):
                    work[row, c] -= entry * work[j, c]
    starts, rows, entries = upper
    for j in range(size - 1, -1, -1):
        factor = 1 / pivots[j]
        for c in range(count):
            work[j, c] *= factor
        for k in range(starts[j], starts[j + 1]):
            row, entry = rows[k], entries[k]
            if row != j:
                for c in range(count):
                    work[row, c] -= entry * work[j, c]

"""Sparse quasi-definite systems."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import feral
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Floats, Ints, Matrix

# The most entries of right sides that are solved for at once.
_BATCH = 4_000_000
# Past this many colours and entries, a compiled loop repays numba's loading and its own factors.
_MANY_COLOURS, _LEAST_COMPILED, _COMPILED_WIDTH = 40, 500_000, 32
# In place of 0, lest a solution fade along a chain into subnormal numbers, which are slow.
_DUST = 1e-70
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

    def solve_columns(self, columns: Floats) -> Floats:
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
    def part(self) -> Ints:
        """For each variable, the number of the independent part that it lies in."""
        return csgraph.connected_components(self._lower, directed=False)[1][: self.variables]

    def probe(self, touched: Ints, colour: Ints) -> Iterator[Floats]:
        """For each colour, the solution for a 1 on its variables, at all the `touched` ones."""
        colours, unit = colour.max() + 1, self._scale[touched]
        factors = None
        if self._is_factored and colours > _MANY_COLOURS and colours * self.size > _LEAST_COMPILED:
            from pyomo_dopf.solvers.native.substitution import Substitution

            with suppress(RuntimeError):
                factors = Substitution(self._lower)
        width = _COMPILED_WIDTH if factors else 1 + _BATCH // self.size
        for first in range(0, colours, width):
            own = np.flatnonzero((colour >= first) & (colour < first + width))
            count, column = min(width, colours - first), colour[own] - first
            if factors:
                work = np.full((self.size, count), _DUST)
                place = factors.solve(touched[own], column, unit[own], work)
                yield from np.multiply(work.take(place[touched], axis=0).T, unit, order="C")
            else:
                ones = np.full((self.variables, count), _DUST, order="F")
                ones[touched[own], column] = 1.0
                yield from np.ascontiguousarray(self.solve_columns(ones)[touched].T)

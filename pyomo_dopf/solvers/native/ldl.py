"""Sparse quasi-definite systems."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import feral
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Floats, Ints, Matrix

if TYPE_CHECKING:
    from pyomo_dopf.solvers.native.substitution import Substitution

# The most entries of right sides that are solved for at once.
_BATCH = 4_000_000
# Past this many colours and entries, a compiled loop repays the loading of numba.
_MANY_COLOURS, _LEAST_COMPILED = 40, 500_000
_COLOURS_AT_ONCE = 32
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
        self._is_factored = self._has_many_colours = False
        self._lu: Substitution | None = None

    def expect(self, colours: int) -> bool:
        """Choose the factors that suit a `probe` of so many colours; True for the compiled loop."""
        self._has_many_colours = colours > _MANY_COLOURS and colours * self.size > _LEAST_COMPILED
        return self._has_many_colours

    def factorise(self, on_variables: Floats, on_rows: Floats) -> None:
        """Factorise for these D and E. If that fails, every solve gives NaN."""
        lower, diagonal = self._lower, self._own_diagonal + np.append(on_variables, -on_rows)
        lower.data[lower.indptr[:-1]] = diagonal * self._scale**2
        self._is_factored, self._lu = False, None
        if not (self.size and np.isfinite(lower.data).all()):
            return
        pattern = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        self._matrix = feral.CscMatrix(self.size, *pattern, lower.data)
        if self._has_many_colours:
            from pyomo_dopf.solvers.native.substitution import Substitution

            with suppress(RuntimeError):
                self._lu, self._is_factored = Substitution(lower), True
                return
        with suppress(feral.FeralError):
            self._is_factored = self._solver.factor(self._matrix)[0] == feral.FactorStatus.SUCCESS

    def solve(self, right: Floats) -> Floats:
        """The solution for one right side, refined once."""
        if not self._is_factored:
            return right * np.nan
        right, factors = right * self._scale, self._lu or self._solver
        found = factors.solve(right)
        return self._scale * (found + factors.solve(right - self._matrix.symv(found)))

    def solve_columns(self, columns: Floats) -> Floats:
        """The variables' part of the solution for each column, given on the variables."""
        found, unit = np.full(columns.shape, np.nan), self._scale[: self.variables, None]
        width, factors = 1 + _BATCH // max(self.size, 1), self._lu or self._solver
        for first in range(0, columns.shape[1] * self._is_factored, width):
            part = columns[:, first : first + width]
            right = np.zeros((self.size, part.shape[1]))
            right[: self.variables] = part * unit
            found[:, first : first + width] = factors.solve(right)[: self.variables] * unit
        return found

    @cached_property
    def part(self) -> Ints:
        """For each variable, the number of the independent part that it lies in."""
        return csgraph.connected_components(self._lower, directed=False)[1][: self.variables]

    def probe(self, touched: Ints, colour: Ints) -> Iterator[tuple[int, Floats]]:
        """The solutions for a 1 on each colour's variables, at all the `touched` ones.

        They come in batches of columns, each with its first colour.
        """
        colours, unit, work = colour.max() + 1, self._scale[touched], np.zeros((0, 0))
        for first in range(0, colours, _COLOURS_AT_ONCE):
            count = min(_COLOURS_AT_ONCE, colours - first)
            own = np.flatnonzero((colour >= first) & (colour < first + count))
            if self._lu is None:
                ones = np.full((self.variables, count), _DUST, order="F")
                ones[touched[own], colour[own] - first] = 1.0
                yield first, self.solve_columns(ones)[touched]
                continue
            work = work if work.shape[1] == count else np.empty((self.size, count))
            work.fill(_DUST)
            place = self._lu.solve_in_place(touched[own], colour[own] - first, unit[own], work)
            found = work.take(place[touched], axis=0)
            found *= unit[:, None]
            yield first, found

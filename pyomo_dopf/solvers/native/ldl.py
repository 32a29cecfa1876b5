"""Sparse symmetric systems, on the pivoting LDLᵀ factors of one library."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import feral
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.deadline import check_alone

if TYPE_CHECKING:
    from pyomo_dopf.solvers.native.substitution import Substitution
    from pyomo_dopf.solvers.native.unpivoted import Unpivoted

# The most entries of right sides that are solved for at once.
_BATCH = 4_000_000
# Past this many colours and entries, a compiled loop repays the loading of numba.
_MANY_COLOURS, _LEAST_COMPILED = 40, 500_000
_COLOURS_AT_ONCE = 32
# In place of 0, lest a solution fade along a chain into subnormal numbers, which are slow.
_DUST = 1e-70
# At the library's own 1e-8, the Schur complement of an area's angles is often only noise.
_LEAST_PIVOT = 1e-2
# Without pivots: the fewest independent parts, the least E, and the error that ends their use.
_MANY_PARTS, _LEAST_COMPLIANCE, _TRUSTED = 3, 1e-7, 1e-6
# A solution is refined until its residual is this share of the right side.
_RESIDUAL = 1e-10


def _symmetric(lower: Matrix) -> Any:
    pattern = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    return feral.CscMatrix(lower.shape[0], *pattern, lower.data)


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
        self._lu: Substitution | Unpivoted | None = None

    def expect(self, colours: int) -> bool:
        """Choose the factors that suit a `probe` of so many colours; True for the compiled loop."""
        self._has_many_colours = colours > _MANY_COLOURS and colours * self.size > _LEAST_COMPILED
        return self._has_many_colours

    def factorise(self, on_variables: Floats, on_rows: Floats) -> None:
        """Factorise for these D and E. If that fails, every solve gives NaN."""
        check_alone()
        lower, diagonal = self._lower, self._own_diagonal + np.append(on_variables, -on_rows)
        lower.data[lower.indptr[:-1]] = diagonal * self._scale**2
        self._is_factored, self._lu = False, None
        if not (self.size and np.isfinite(lower.data).all()):
            return
        if self._unpivoted is not None and self._needs_no_pivots(self._unpivoted):
            self._lu, self._is_factored = self._unpivoted, True
            return
        self._unpivoted, self._matrix = None, _symmetric(lower)
        if self._has_many_colours:
            from pyomo_dopf.solvers.native.substitution import Substitution

            with suppress(RuntimeError):
                self._lu, self._is_factored = Substitution(lower), True
                return
        with suppress(feral.FeralError):
            self._is_factored = self._solver.factor(self._matrix)[0] == feral.FactorStatus.SUCCESS

    @cached_property
    def _unpivoted(self) -> "Unpivoted | None":
        """Quicker factors, for many small parts with more rows than variables, such as units."""
        if self.size <= 2 * self.variables or len(np.unique(self.part)) < _MANY_PARTS:
            return None
        from pyomo_dopf.solvers.native.unpivoted import Unpivoted

        return Unpivoted(self._lower)

    def _needs_no_pivots(self, factors: "Unpivoted") -> bool:
        """Factorise in a fixed order, with softer rows, and try the factors on a right side."""
        lower, count = self._lower.copy(), self.variables
        at = lower.indptr[count:-1]
        lower.data[at] = np.minimum(lower.data[at], -_LEAST_COMPLIANCE)
        try:
            factors.factorise(lower)
        except RuntimeError:
            return False
        right = np.pad(np.cos(np.arange(count)), (0, self.size - count))
        found = factors.solve(right)
        left = right - lower @ found - lower.T @ found + lower.diagonal() * found
        error = np.abs(factors.solve(left)[:count]).max()
        return bool(error <= _TRUSTED * np.abs(found[:count]).max())

    def solve(self, right: Floats) -> Floats:
        """The solution for one right side, refined once if the factors pivot."""
        if not self._is_factored:
            return right * np.nan
        right, factors = right * self._scale, self._lu or self._solver
        found = factors.solve(right)
        if factors is not self._unpivoted:
            found += factors.solve(right - self._matrix.symv(found))
        return self._scale * found

    def solve_columns(self, columns: Floats) -> Floats:
        """The variables' part of the solution for each column, given on the variables."""
        found, unit = np.full(columns.shape, np.nan), self._scale[: self.variables, None]
        width, factors = 1 + _BATCH // max(self.size, 1), self._lu or self._solver
        for first in range(0, columns.shape[1] * self._is_factored, width):
            check_alone()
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
            check_alone()
            count = min(_COLOURS_AT_ONCE, colours - first)
            own = np.flatnonzero((colour >= first) & (colour < first + count))
            if self._lu is None or not self._has_many_colours:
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


class Indefinite:
    """A symmetric matrix of any inertia, whose entries change on a fixed pattern.

    Entry k stands at `places[:, k]` and at its mirror image, so one on the diagonal counts twice.
    Entries at one place add up, and one with a negative place is left out.
    """

    def __init__(self, size: int, places: Ints) -> None:
        self.size, first, last = size, places.min(axis=0), places.max(axis=0)
        keys = np.where(first < 0, size * size, first * size + last)
        unique, slots = np.unique(
            np.append(keys, np.arange(size) * (size + 1)), return_inverse=True
        )
        self._slots, self._diagonal = slots[: len(keys)], slots[len(keys) :]
        column, row = np.divmod(unique[unique < size * size], max(size, 1))
        self._entries = np.zeros(len(row))
        starts = np.searchsorted(column, np.arange(size + 1))
        self._matrix = feral.CscMatrix(size, starts, row, self._entries)
        self._solver = feral.Solver(parallel=False, ordering="amd")

    def fill(self, entries: Floats) -> None:
        """Take the entries."""
        count = len(self._entries)
        self._entries = np.bincount(self._slots, entries, count)[:count].astype(float, copy=False)
        self._entries[self._diagonal] *= 2

    def factorise(self, diagonal: Floats | float) -> float:
        """Factorise with this added to the diagonal. Returns how many eigenvalues are negative.

        That is NaN if it is singular.
        """
        check_alone()
        entries = self._entries.copy()
        entries[self._diagonal] += diagonal
        if not self.size or not np.isfinite(entries).all():
            return np.nan if self.size else 0
        self._matrix.set_values(entries)
        with suppress(feral.FeralError):
            status, inertia = self._solver.factor(self._matrix)
            if status == feral.FactorStatus.SUCCESS and not inertia.n_zero:
                return int(inertia.n_neg)
        return np.nan

    def solve(self, right: Floats, refinements: int = 3) -> Floats:
        """The solution for a right side, or with no refinement for each column."""
        if not right.size:
            return right
        if right.ndim == 2 and right.shape[1] > (width := 1 + _BATCH // self.size):
            found = np.empty(right.shape)
            for first in range(0, right.shape[1], width):
                check_alone()
                found[:, first : first + width] = self._solver.solve(
                    right[:, first : first + width]
                )
            return found
        found, enough = self._solver.solve(right), _RESIDUAL * np.abs(right).max()
        for _ in range(refinements):
            if np.abs(residual := right - self._matrix.symv(found)).max() <= enough:
                break
            found += self._solver.solve(residual)
        return found

"""A matrix as dense patches and a sparse rest, so that its products with itself go to BLAS."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.solvers.native.cholesky import add_gram, square

# In multiplications of a sparse product: what a patch costs to start, and one of its own.
_START, _MULTIPLICATION = 5000, 1 / 100
# A column with entries in fewer of its patch's rows is cheaper outside it.
_LEAST_SHARE = 0.08
# The most entries that are worked on at once.
_STRIP = 1_000_000
# From this mean size on, the patches also make the quickest products with a vector.
_LARGE = 50_000


class Patched:
    """Each of the `patches` is (rows, columns, entries), and has all the entries of its columns."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix
        self.shape = matrix.shape

    @cached_property
    def _pieces(self) -> tuple[list[tuple[Ints, Ints | slice, Floats]], Matrix | None]:
        return (_of_sparse if sparse.issparse(self.matrix) else _of_dense)(self.matrix)

    @cached_property
    def _by_patch(self) -> bool:
        if self.matrix.size < _LARGE:
            return False
        patches = self._pieces[0]
        return sum(entries.size for *_, entries in patches) > _LARGE * len(patches) > 0

    @cached_property
    def _transposed(self) -> Matrix:
        whole = self._pieces[1] if self._by_patch else self.matrix
        return None if whole is None else whole.T

    def times(self, x: Floats) -> Floats:
        """`matrix @ x`."""
        if not self._by_patch:
            return self.matrix @ x
        patches, rest = self._pieces
        found = np.zeros(self.shape[0]) if rest is None else rest @ x
        for rows, columns, entries in patches:
            found[rows] += entries @ x[columns]
        return found

    def weighted(self, y: Floats) -> Floats:
        """`y @ matrix`."""
        found = np.zeros(self.shape[1]) if self._transposed is None else self._transposed @ y
        for rows, columns, entries in self._pieces[0] if self._by_patch else ():
            found[columns] = y[rows] @ entries
        return found

    def add_gram(self, total: Floats, weights: Floats) -> None:
        """Add `matrix @ diag(weights) @ matrix.T` to the lower triangle of a `square`."""
        (patches, rest), roots = self._pieces, np.sqrt(weights)
        for rows, columns, entries in patches:
            own, factors = total if len(rows) == len(total) else square(len(rows)), roots[columns]
            width = 1 + _STRIP // max(len(rows), 1)
            for first in range(0, len(factors), width):
                add_gram(own, entries[:, first : first + width] * factors[first : first + width])
            if own is not total:
                total[rows[:, None], rows] += own
        if rest is not None:
            scaled = rest.data * weights[rest.indices], rest.indices, rest.indptr
            product = sparse.csr_array(scaled, rest.shape) @ self._rest_transposed
            row = np.repeat(np.arange(len(total)), np.diff(product.indptr))
            total[product.indices, row] += product.data

    @cached_property
    def _rest_transposed(self) -> Matrix:
        rest: Matrix = self._pieces[1]
        return rest.T.tocsr()


def _of_dense(matrix: Floats) -> tuple[list[tuple[Ints, Ints | slice, Floats]], Matrix | None]:
    rows = np.arange(len(matrix))
    if matrix.size >= _LARGE:
        is_full = np.count_nonzero(matrix, axis=0) >= _LEAST_SHARE * len(matrix)
        if is_full.mean() < 0.8:
            row, column = np.nonzero((matrix != 0) & ~is_full)
            rest = sparse.csr_array((matrix[row, column], (row, column)), matrix.shape)
            return [(rows, np.flatnonzero(is_full), matrix.compress(is_full, axis=1))], rest
    return [(rows, slice(None), matrix)], None


def _strips(matrix: Matrix) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The rows, columns and values of the entries, some rows at a time."""
    ends = np.searchsorted(matrix.indptr, np.arange(_STRIP, matrix.nnz, _STRIP))
    for first, last in pairwise([0, *ends.tolist(), matrix.shape[0]]):
        starts = matrix.indptr[first : last + 1]
        span = slice(starts[0], starts[-1])
        row = np.repeat(np.arange(first, last), np.diff(starts))
        yield row, matrix.indices[span].astype(np.intp, copy=False), matrix.data[span]


def _of_sparse(matrix: Matrix) -> tuple[list[tuple[Ints, Ints | slice, Floats]], Matrix | None]:
    """Any grouping of the columns is right. Those with the same first row tend to share all."""
    height, width = matrix.shape
    count, first = np.zeros(width), np.full(width, height)
    for row, column, _ in _strips(matrix):
        count += np.bincount(column, minlength=width)
        np.minimum.at(first, column, row)
    longest = np.zeros(height + 1)
    np.maximum.at(longest, first, count)
    first[count < _LEAST_SHARE * longest[first]] = height
    work = np.bincount(first, count**2, height + 1)[:height]
    leaders = np.flatnonzero(work > _START)
    number = np.full(height + 1, len(leaders))
    number[leaders] = np.arange(len(leaders))
    group = number[first]

    has_row = np.zeros((len(leaders) + 1, height), dtype=bool)
    for row, column, _ in _strips(matrix):
        has_row.ravel()[group[column] * height + row] = True
    heights, widths = has_row.sum(axis=1), np.bincount(group, minlength=len(has_row))
    pays = np.append(work[leaders], 0) > _START + heights**2 * (1 + _MULTIPLICATION * widths)
    if not pays.any():
        return [], matrix if matrix.nnz else None

    order = np.argsort(group, kind="stable")
    members, place = np.split(order, np.cumsum(widths)[:-1]), np.empty(width, dtype=np.int64)
    place[order] = np.arange(width) - np.repeat(np.cumsum(widths) - widths, widths)
    ends = np.cumsum(pays * heights * widths)
    starts = ends - pays * heights * widths
    row_start = (starts[:, None] + (has_row.cumsum(axis=1) - 1) * widths[:, None]).ravel()
    entries, is_patched, left = np.zeros(ends[-1]), pays[group], []
    for row, column, values in _strips(matrix):
        inside = is_patched[column]
        left.append((row[~inside], column[~inside], values[~inside]))
        row, column = row[inside], column[inside]
        np.add.at(entries, row_start[group[column] * height + row] + place[column], values[inside])
    row, column, values = map(np.concatenate, zip(*left, strict=True))
    rest = sparse.csr_array((values, (row, column)), matrix.shape) if len(row) else None
    return [
        (
            np.flatnonzero(has_row[k]),
            members[k],
            entries[starts[k] : ends[k]].reshape(-1, widths[k]),
        )
        for k in np.flatnonzero(pays)
    ], rest

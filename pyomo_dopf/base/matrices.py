"""Matrices that are dense or sparse, whichever their entries make faster."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Floats, Ints, Matrix

# Above this share of non-zeros, BLAS on the full array beats sparse products.
DENSE_SHARE = 0.05
# Past this many entries, memory decides instead.
_ROOMY = 1_000_000
_STRIP = 1_000_000


def dense(matrix: Matrix) -> Floats:
    """The matrix as a NumPy array."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)


def _filled(matrix: Matrix) -> int:
    """The number of non-zeros; for a tall dense matrix, an estimate from some of its rows."""
    if sparse.issparse(matrix):
        return int(matrix.nnz)
    stride = 1 + len(matrix) // 64
    return stride * int(np.count_nonzero(matrix[::stride]))


def stack(parts: Sequence[Matrix]) -> Matrix:
    """The rows of the parts in one matrix."""
    filled = sum(map(_filled, parts))
    size = sum(part.shape[0] * part.shape[1] for part in parts)
    if filled >= (DENSE_SHARE if size <= _ROOMY else 0.5) * size:
        return np.vstack([dense(part) for part in parts])
    return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")


def spread(matrix: Matrix, columns: Ints, width: int) -> Matrix:
    """A matrix `width` wide, with the given one's columns at `columns`; repeats add up."""
    if np.bincount(columns).max(initial=0) > 1:
        return sparse.csr_array(matrix) @ selection(columns, width)
    if not sparse.issparse(matrix) and len(columns) > DENSE_SHARE * width:
        wide = np.zeros((matrix.shape[0], width))
        wide[:, columns] = matrix
        return wide
    rows = sparse.csr_array(matrix)
    places = columns.astype(rows.indptr.dtype)[rows.indices]
    wide = sparse.csr_array((rows.data.copy(), places, rows.indptr.copy()), (rows.shape[0], width))
    wide.eliminate_zeros()
    return wide


def selection(columns: Ints, width: int) -> Matrix:
    """The sparse matrix that picks the entries `columns` from a vector `width` long."""
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def spaced(matrix: Matrix, rows: Ints, places: Ints, height: int) -> Matrix:
    """A CSR matrix's `rows` at rising `places` among so many empty rows, with one construction."""
    starts, lengths = matrix.indptr[rows], np.zeros(height + 1, dtype=np.int64)
    lengths[places + 1] = own = matrix.indptr[rows + 1] - starts
    ends = np.cumsum(lengths)
    taken = np.repeat(starts - ends[places], own) + np.arange(ends[-1])
    entries = matrix.data[taken], matrix.indices[taken], ends
    return sparse.csr_array(entries, shape=(height, matrix.shape[1]))


def row_norms(matrix: Matrix) -> Floats:
    """The squared Euclidean norm of each row."""
    return np.asarray((matrix * matrix).sum(axis=1), dtype=float).ravel()


def beside(left: Matrix, right: Matrix) -> Matrix:
    """The columns of two matrices in one; the first as it is, if the second has none."""
    if not right.shape[1]:
        return left
    if not (sparse.issparse(left) or sparse.issparse(right)):
        return np.hstack([left, right])
    return sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")


def row_maxima(matrix: Matrix) -> Floats:
    """The largest magnitude in each row."""
    return dense(abs(matrix).max(axis=1)).ravel()


def magnitudes_times(matrix: Matrix, values: Floats) -> Floats:
    """`|matrix| @ values`, with no second copy of a large dense matrix."""
    if not matrix.size:
        return np.zeros((matrix.shape[0], *values.shape[1:]))
    if sparse.issparse(matrix) or matrix.size <= _STRIP:
        return np.asarray(abs(matrix) @ values)
    strips = np.array_split(matrix, -(-matrix.size // _STRIP))
    return np.concatenate([np.abs(strip) @ values for strip in strips])


def reciprocal_sums(matrix: Matrix, values: Floats) -> Floats:
    """For each row, the sum of `1 / |entry * value|` where that is finite, and their number."""
    if not matrix.size:
        return np.zeros((2, matrix.shape[0]))
    inverse = np.divide(1.0, np.abs(values), out=np.zeros(len(values)), where=values != 0)
    if sparse.issparse(matrix):
        entries = sparse.csr_array(matrix, copy=True)
        entries.eliminate_zeros()
        return np.array([abs(entries).power(-1.0) @ inverse, (entries != 0) @ np.sign(inverse)])
    found = []
    for strip in np.array_split(matrix, 1 + matrix.size // _STRIP):
        flipped = np.divide(1.0, np.abs(strip), out=np.zeros(strip.shape), where=strip != 0)
        found.append([flipped @ inverse, (strip != 0) @ np.sign(inverse)])
    return np.hstack(found)


def scaled_rows(matrix: Matrix, factors: Floats) -> Matrix:
    """The matrix with each row times its factor."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix.multiply(factors[:, None]))
    return matrix * factors[:, None]


def factor_definite(matrix: Matrix) -> Any:
    """The sparse factors of a symmetric matrix, or None if it is not positive definite."""
    try:
        factors = splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    # With no row exchanges, the pivots have the signs of the eigenvalues.
    return factors if np.all(factors.U.diagonal() > 0) else None


def independent_parts(rows: Matrix) -> Ints:
    """A label for each column. Those that rows join, directly or through others, share it."""
    from scipy.sparse import csgraph

    graph = sparse.block_array([[None, rows.T], [rows, None]])
    labels: Ints = csgraph.connected_components(graph, directed=False)[1]
    return labels[: rows.shape[1]]

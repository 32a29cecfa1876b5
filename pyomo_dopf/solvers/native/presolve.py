"""What fixed variables settle in a linear program."""

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Matrix

_TOL = 1e-9
_RESIDUE = 1e-3


def tighten(
    matrix: Matrix, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Bools]:
    """Bounds that take over from some rows, and the rows that are still needed.

    A row is dropped if its variables' bounds imply it, if it has one free variable, or if it can
    be met only with all of them at a bound. Crossed bounds mean that there is no solution.
    """
    rows = sparse.csr_array(matrix, copy=True)
    rows.eliminate_zeros()
    row, column, entry = (
        np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)),
        rows.indices,
        rows.data,
    )
    lower, upper = lower.copy(), upper.copy()
    needed = np.ones(rows.shape[0], dtype=bool)

    def total(values: Floats) -> Floats:
        return np.bincount(row, values, len(needed)).astype(float)

    while True:
        # A residue of rounding among the entries must not force its variable to a bound.
        free = (upper - lower)[column] * np.minimum(np.abs(entry) / _RESIDUE, 1.0) > _TOL
        low, high = np.sort([entry * lower[column], entry * upper[column]], axis=0)
        least, most, free_count = total(low), total(high), total(free)
        implied = (least >= row_lower - _TOL) & (most <= row_upper + _TOL)
        with np.errstate(invalid="ignore"):
            at_least, at_most = np.abs(least - row_upper) <= _TOL, np.abs(most - row_lower) <= _TOL
        single = (free_count == 1) & ~(implied | at_least | at_most)
        done = needed & (implied | single | at_least | at_most)
        if not done.any():
            return lower, upper, needed
        needed &= ~done
        rest = total(np.where(free, 0.0, low))[row]
        acts = np.flatnonzero(free & (done & ~implied)[row])
        r = row[acts]
        ends = np.array([row_lower[r] - rest[acts], row_upper[r] - rest[acts]])
        ends = np.where(at_least[r], low[acts], np.where(at_most[r], high[acts], ends))
        ends = np.sort(ends / entry[acts], axis=0)
        np.maximum.at(lower, column[acts], ends[0])
        np.minimum.at(upper, column[acts], ends[1])
        keep = needed[row]
        row, column, entry = row[keep], column[keep], entry[keep]

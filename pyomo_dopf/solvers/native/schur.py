"""The Schur complement of a sparse system on a border of long rows."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.solvers.native.ldl import QuasiDefinite
from pyomo_dopf.solvers.native.patches import Patched

# The calls for one colour take as long as solving for this many entries.
_ONE_COLOUR = 1000


class Schur:
    """`border K⁻¹ borderᵀ`, for rows on the variables of a system K whose diagonal changes.

    That takes a solve a row. But where the system falls into many parts, the border's columns get
    colours that differ within a part, and one solve a colour gives all of the inverse that is
    needed. A column that is alone in its part needs only its diagonal entry.
    """

    def __init__(self, system: QuasiDefinite, border: Matrix) -> None:
        self._system, self._border, height = system, border, border.shape[0]
        self._touched = touched = np.flatnonzero(np.asarray((border != 0).sum(axis=0)).ravel())
        part = system.part[touched]
        self._colour = _rank_within(part)
        colours = self._colour.max(initial=-1) + 1
        self._is_coloured = (height - 2 * colours) * system.size > _ONE_COLOUR * colours > 0
        if not self._is_coloured:
            return
        is_alone = np.bincount(part)[part] == 1
        self._alone = np.flatnonzero(is_alone)
        self._lone = Patched(border[:, touched[is_alone]])
        entries = sparse.csc_array(border[:, touched[~is_alone]])
        column = np.repeat(np.flatnonzero(~is_alone), np.diff(entries.indptr))
        parts, number = np.unique(part[~is_alone], return_inverse=True)
        at, row = np.repeat(number, np.diff(entries.indptr)), entries.indices.astype(np.int64)
        # Times a colour's solution, this gives what each row sees of it in each part.
        shape = height * len(parts), len(touched)
        self._by_part = sparse.csr_array((entries.data, (row * len(parts) + at, column)), shape)
        self._groups: list[tuple[Ints, Floats]] = []
        colour = self._colour[column]
        ends = np.cumsum(np.bincount(colour, minlength=colours))[:-1]
        for own in np.split(np.argsort(colour, kind="stable"), ends) if len(parts) else ():
            rows, place = np.unique(row[own], return_inverse=True)
            weights = np.zeros((len(rows), len(parts)))
            np.add.at(weights, (place, at[own]), entries.data[own])
            self._groups.append((rows, weights))

    def add_to(self, total: Floats) -> None:
        """Add it, at the system's present factors, to the lower triangle of a `square`."""
        system, border = self._system, self._border
        if not self._is_coloured:
            if len(self._touched):
                total += border @ system.solve_columns(dense(border).T)
            return
        for colour, inverse in enumerate(system.probe(self._touched, self._colour)):
            if not colour and len(self._alone):
                self._lone.add_gram(total, np.abs(inverse[self._alone]))
            if self._groups:
                rows, weights = self._groups[colour]
                seen = (self._by_part @ inverse).reshape(len(total), -1)[rows[0] :]
                total[rows[0] :, rows] += blas.dgemm(1.0, seen.T, weights.T, trans_a=1)


def _rank_within(group: Ints) -> Ints:
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank

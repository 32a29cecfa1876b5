"""The plug-ins for a block's own linear algebra: its variables and its short rows.

Each solves `H Δx - Aᵀ Δy = force` and `A Δx + compliance Δy = right`, where H is the cost's
Hessian plus the barrier's curvature. Variables that are not `movable` stay where they are.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Matrix
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.solvers.native.cholesky import add_gram


class Kernel(ABC):
    """The factors of one block's Newton system."""

    @abstractmethod
    def factorise(self, curvature: Floats, compliance: Floats) -> None:
        """Take the barrier's curvature of each variable, and the compliance of each short row."""

    @abstractmethod
    def solve(self, force: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Δx and Δy."""

    @abstractmethod
    def add_schur(self, border: Matrix, total: Floats) -> None:
        """Add, to the lower triangle of `total`, how `border @ x` moves with its multipliers."""


class Diagonal(Kernel):
    """A separable cost and no short rows. It needs no factors, so any size is cheap."""

    def __init__(self, hessian: Floats, movable: Bools) -> None:
        self._hessian, self._movable = hessian, movable

    def factorise(self, curvature: Floats, compliance: Floats) -> None:
        self._mobility = self._movable / (curvature + self._hessian)

    def solve(self, force: Floats, right: Floats) -> tuple[Floats, Floats]:
        return self._mobility * force, right

    def add_schur(self, border: Matrix, total: Floats) -> None:
        if sparse.issparse(border):
            total += dense(border.multiply(self._mobility) @ border.T)
        else:
            add_gram(total, border * np.sqrt(self._mobility))


class SparseLdl(Kernel):
    """Any convex cost and rows, as one quasi-definite system whose pattern is analysed once."""

    def __init__(self, hessian: Matrix, rows: Matrix, movable: Bools, unit: Floats) -> None:
        from pyomo_dopf.solvers.native.ldl import QuasiDefinite

        self._free = free = np.flatnonzero(movable)
        rows = sparse.csr_array(rows)[:, free]
        self._system = QuasiDefinite(sparse.csr_array(hessian)[free][:, free], rows, unit[free])

    def factorise(self, curvature: Floats, compliance: Floats) -> None:
        self._system.factorise(curvature[self._free], compliance)

    def solve(self, force: Floats, right: Floats) -> tuple[Floats, Floats]:
        found = self._system.solve(np.concatenate([force[self._free], right]))
        move = np.zeros(len(force))
        move[self._free] = found[: len(self._free)]
        return move, -found[len(self._free) :]

    def add_schur(self, border: Matrix, total: Floats) -> None:
        total += self._system.schur(border[:, self._free])


def kernel_for(hessian: Matrix, rows: Matrix, movable: Bools, unit: Floats) -> Kernel:
    """The cheapest kernel that takes this block."""
    diagonal = hessian.diagonal()
    if not rows.shape[0] and hessian.nnz == np.count_nonzero(diagonal):
        return Diagonal(diagonal, movable)
    return SparseLdl(hessian, rows, movable, unit)

"""The plug-ins for a block's own linear algebra: its variables and its short rows.

Each solves `H Δx - Aᵀ Δy = force` and `A Δx + compliance Δy = right`, where H is the cost's
Hessian plus the barrier's curvature. Variables that are not `movable` stay where they are.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Matrix
from pyomo_dopf.solvers.native.patches import Patched


class Kernel(ABC):
    """The factors of one block's Newton system."""

    @abstractmethod
    def factorise(self, curvature: Floats, compliance: Floats) -> None:
        """Take the barrier's curvature of each variable, and the compliance of each short row."""

    @abstractmethod
    def solve(self, force: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Δx and Δy."""

    @abstractmethod
    def take_border(self, border: Patched) -> None:
        """Take the block's other rows."""

    @abstractmethod
    def add_schur(self, total: Floats) -> None:
        """Add, to the lower triangle of `total`, how `border @ x` moves with its multipliers."""


class Diagonal(Kernel):
    """A separable cost and no short rows. It needs no factors, so any size is cheap."""

    def __init__(self, hessian: Floats, movable: Bools) -> None:
        self._hessian, self._movable = hessian, movable

    def factorise(self, curvature: Floats, compliance: Floats) -> None:
        self._mobility = self._movable / (curvature + self._hessian)

    def solve(self, force: Floats, right: Floats) -> tuple[Floats, Floats]:
        return self._mobility * force, right

    def take_border(self, border: Patched) -> None:
        self._border = border

    def add_schur(self, total: Floats) -> None:
        self._border.add_gram(total, self._mobility)


class SparseLdl(Kernel):
    """Any convex cost and rows, as one quasi-definite system whose pattern is analysed once.

    The variables that no row or cost ties to another stay out of it.
    """

    def __init__(self, hessian: Matrix, rows: Matrix, movable: Bools, unit: Floats) -> None:
        from pyomo_dopf.solvers.native.ldl import QuasiDefinite

        hessian, rows, diagonal = (
            sparse.csr_array(hessian),
            sparse.csr_array(rows),
            hessian.diagonal(),
        )
        is_tied = np.diff(hessian.indptr) > (diagonal != 0)
        is_tied[rows.indices] = True
        self._tied, self._loose = (np.flatnonzero(movable & each) for each in (is_tied, ~is_tied))
        tied, loose = self._tied, self._loose
        self._system = QuasiDefinite(hessian[tied][:, tied], rows[:, tied], unit[tied])
        self._rest = Diagonal(diagonal[loose], movable[loose])

    def factorise(self, curvature: Floats, compliance: Floats) -> None:
        self._system.factorise(curvature[self._tied], compliance)
        self._rest.factorise(curvature[self._loose], compliance)

    def solve(self, force: Floats, right: Floats) -> tuple[Floats, Floats]:
        found = self._system.solve(np.concatenate([force[self._tied], right]))
        move = np.zeros(len(force))
        move[self._tied] = found[: len(self._tied)]
        move[self._loose] = self._rest.solve(force[self._loose], right)[0]
        return move, -found[len(self._tied) :]

    def take_border(self, border: Patched) -> None:
        from pyomo_dopf.solvers.native.schur import Schur

        self._schur = Schur(self._system, border.matrix[:, self._tied])
        if len(self._loose):
            self._rest.take_border(Patched(border.matrix[:, self._loose]))

    def add_schur(self, total: Floats) -> None:
        self._schur.add_to(total)
        if len(self._loose):
            self._rest.add_schur(total)


def kernel_for(hessian: Matrix, rows: Matrix, movable: Bools, unit: Floats) -> Kernel:
    """The cheapest kernel that takes this block."""
    diagonal = hessian.diagonal()
    if not rows.shape[0] and hessian.nnz == np.count_nonzero(diagonal):
        return Diagonal(diagonal, movable)
    return SparseLdl(hessian, rows, movable, unit)

"""A sparse LU factorisation that a model can hold and still be cloned and pickled."""

from typing import Any

from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Floats, Matrix


class SparseLu:
    """The factors of a CSC matrix with a symmetric pattern. RuntimeError if it is singular."""

    def __init__(self, matrix: Matrix, pivot_threshold: float) -> None:
        self._given = matrix, pivot_threshold
        self._factors = splu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=pivot_threshold,
            options={"SymmetricMode": True},
        )

    def __deepcopy__(self, memo: object) -> "SparseLu":
        # Never changed, so a cloned model shares it.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # SciPy's factors do not pickle, so they are made again.
        return SparseLu, self._given

    def solve(self, right: Floats, trans: str = "N") -> Floats:
        """The solution for a right side, or for each column; of the transpose if `trans` is T."""
        return self._factors.solve(right, trans)

"""A back end that sees a program in its natural units, and answers in the user's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import row_maxima, scaled_rows, stack
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program

LEEWAY = 128.0
"""Sizes this near to 1 may be left as the user has them."""


class Equilibrated(BlockSolver):
    """Divides variables and the cost by their units, and each row by its largest coefficient.

    The factors are powers of two, so they add no rounding. A size within `leeway` of 1 is left as
    it is, and a large cost within its cube: every back end takes those, and a user's options in the
    model's own units then keep their meaning. Integer variables are never scaled.
    """

    def __init__(
        self,
        program: Program,
        columns: Floats,
        cost: float,
        make: Callable[[Program], BlockSolver],
        leeway: float = 1.0,
    ) -> None:
        super().__init__(program)
        self._leeway = leeway
        self._column = unit = np.where(program.integer, 1.0, _factors(columns, leeway))
        self._cost = float(_factors(np.array(cost), leeway if cost < 1 else leeway**3))
        matrix, self._row = self._scaled(program.matrix)
        self._output = np.zeros(0)
        quadratic = program.quadratic
        if quadratic.nnz:
            quadratic = scaled_rows(quadratic.multiply(unit), unit / self._cost)
        self.inner = make(
            replace(
                program,
                lower=program.lower / unit,
                upper=program.upper / unit,
                constant=program.constant / self._cost,
                linear=program.linear * unit / self._cost,
                quadratic=quadratic,
                matrix=matrix,
                row_lower=program.row_lower / self._row,
                row_upper=program.row_upper / self._row,
            )
        )

    def _scaled(self, matrix: Matrix) -> tuple[Matrix, Floats]:
        """Rows on the scaled variables, each over its factor, and those factors."""
        if not matrix.shape[0] * matrix.shape[1]:
            return matrix, np.ones(matrix.shape[0])
        if np.any(self._column != 1):
            is_sparse = sparse.issparse(matrix)
            matrix = matrix.multiply(self._column).tocsr() if is_sparse else matrix * self._column
        factors = _factors(row_maxima(matrix), self._leeway)
        return scaled_rows(matrix, 1 / factors) if np.any(factors != 1) else matrix, factors

    def set_linear_cost(self, linear: Floats) -> None:
        super().set_linear_cost(linear)
        self.inner.set_linear_cost(self.linear * self._column / self._cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_bounds(columns, lower, upper)
        self.inner.set_bounds(columns, lower / self._column[columns], upper / self._column[columns])

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.inner.set_row_bounds(rows, lower / self._row[rows], upper / self._row[rows])

    def relax(self, relaxed: bool = True) -> None:
        super().relax(relaxed)
        self.inner.relax(relaxed)

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> Ints:
        matrix, factors = self._scaled(matrix)
        self._row = np.append(self._row, factors)
        return self.inner.add_rows(matrix, lower / factors, upper / factors)

    def add_outputs(self, matrix: Matrix) -> None:
        self.outputs = stack([self.outputs, matrix])
        matrix, factors = self._scaled(matrix)
        self._output = np.append(self._output, factors)
        self.inner.add_outputs(matrix)

    def set_penalty(self, weight: Floats, target: Floats) -> None:
        unit = self._output
        squares = np.outer(unit, unit) if np.ndim(weight) == 2 else unit**2
        self.inner.set_penalty(weight * squares / self._cost, target / unit)

    def solve(self, time_limit: float = np.inf) -> Solution:
        return self._solve(time_limit)

    def _solve(self, time_limit: float) -> Solution:
        inner = self.inner
        inner.mip_gap, inner.should_stop = self.mip_gap, self.should_stop
        inner.start = None if self.start is None else self.start / self._column
        found = inner.solve(time_limit)
        return replace(
            found,
            x=None if found.x is None else found.x * self._column,
            duals=None if found.duals is None else found.duals * self._cost / self._row,
            objective=found.objective * self._cost,
            bound=found.bound * self._cost,
        )


def _factors(sizes: Floats, leeway: float) -> Floats:
    """The powers of two that bring sizes within the leeway of 1."""
    sizes = np.where(sizes > 0, sizes, 1.0)
    return np.exp2(np.round(np.log2(sizes / np.clip(sizes, 1 / leeway, leeway))))

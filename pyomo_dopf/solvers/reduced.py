"""A back end that sees only what a program's fixed variables leave open."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, largest
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.native.presolve import tighten
from pyomo_dopf.solvers.program import Program


class Reduced(BlockSolver):
    """It makes a back end afresh, unless only the penalty has changed.

    The rows that `stay` keep their duals.
    """

    def __init__(
        self, program: Program, make: Callable[[Program], BlockSolver], stay: Bools | None = None
    ) -> None:
        super().__init__(program)
        self._make, self._stay = make, stay
        self._left: tuple[BlockSolver, Floats, Bools, Ints] | None = None

    def _reduce(self) -> tuple[BlockSolver, Floats, Bools, Ints] | None:
        """The back end, the fixed values, its columns and its rows; None if the values conflict."""
        program, matrix = self.current(), sparse.csr_array(self.matrix)
        every = np.arange(matrix.shape[0])
        plain = every if self._stay is None else every[~self._stay]
        ends = self.row_lower[plain], self.row_upper[plain]
        lower, upper, needed = tighten(matrix[plain], *ends, self.lower, self.upper)
        whole = self.integer
        lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-6), np.floor(upper[whole] + 1e-6)
        if largest(lower - upper) > 1e-7:
            return None
        rows, free = np.setdiff1d(every, plain[~needed]), upper - lower > 1e-9
        x = np.where(free, 0.0, lower)
        held, outputs = matrix[rows] @ x, sparse.csr_array(self.outputs)
        left = replace(
            program,
            columns=Columns(compress(program.variables, free)),
            constant=program.cost(x),
            linear=(program.linear + program.quadratic @ x)[free],
            quadratic=program.quadratic[free][:, free],
            lower=lower[free],
            upper=upper[free],
            integer=whole[free],
            matrix=matrix[rows][:, free],
            row_lower=self.row_lower[rows] - held,
            row_upper=self.row_upper[rows] - held,
        )
        solver = self._make(left)
        solver.add_outputs(outputs[:, free])
        return solver, x, free, rows

    def _solve(self, time_limit: float) -> Solution:
        if self.changed - {"weight"}:
            self._left = self._reduce()
        if self._left is None:
            return Solution(Status.INFEASIBLE, message="the fixed values contradict a constraint")
        solver, fixed, free, rows = self._left
        x, outputs = fixed.copy(), self.outputs
        solver.should_stop, solver.mip_gap = self.should_stop, self.mip_gap
        solver.start = None if self.start is None else self.start[free]
        solver.set_penalty(self.weight, self.target - outputs @ x)
        if self.centre is not None:
            solver.centre = self.centre - outputs @ x
        found = solver.solve(time_limit)
        if found.x is None:
            return found
        x[free], duals = found.x, None
        if found.duals is not None:
            duals = np.zeros(len(self.row_lower))
            duals[rows] = found.duals
        is_exact = found.status is Status.SOLVED and not (solver.integer.any() or len(self.target))
        bound = found.objective if is_exact else found.bound
        answer = self._answer(found.status, x, duals, bound, found.message)
        return replace(answer, fallback=found.fallback)

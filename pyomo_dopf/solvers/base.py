"""The interface that every back end offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix, excess, largest
from pyomo_dopf.base.matrices import stack
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.program import Program


@dataclass(frozen=True)
class Solution:
    """One solve's answer. `x` is None if there is no point.

    `duals` has the objective's change for a unit rise of each row's bounds, as in Pyomo, and
    `nonlinear_duals` the same for `Program.nonlinear_constraints`. `objective` leaves out the
    penalty. `bound`, from an integer solve, is a lower bound that includes it. `fallback` says
    so if another back end took over.
    """

    status: Status
    x: Floats | None = None
    duals: Floats | None = None
    objective: float = float("nan")
    bound: float = -float("inf")
    message: str = ""
    nonlinear_duals: Floats | None = None
    fallback: str = ""


class BlockSolver(ABC):
    """A compiled block that is changed in place and re-solved warm.

    It minimises the block's cost plus the penalty `½ (y - target)·weight·(y - target)` on its
    outputs `y = outputs @ x`. The arrays here are the problem as it now stands; a back end reads
    them in `_solve`, where `changed` names what has changed since its last call.
    """

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        self.program = program
        self.options = dict(options or {})
        self.size = len(program.linear)
        self.linear = program.linear.copy()
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.integer = program.integer.copy()
        self.matrix = program.matrix
        self.row_lower, self.row_upper = program.row_lower.copy(), program.row_upper.copy()
        self.outputs: Matrix = sparse.csr_array((0, self.size))
        self.weight, self.target = np.zeros(0), np.zeros(0)
        self.start: Floats | None = None
        self.mip_gap = 1e-4
        self.changed = {"linear", "bounds", "integer", "rows", "row_bounds", "outputs", "weight"}
        self.should_stop: Callable[[], bool] = lambda: False

    def set_linear_cost(self, linear: Floats) -> None:
        """Replace the objective's linear coefficients."""
        self.linear = np.array(linear, dtype=float)
        self.changed.add("linear")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace some variables' bounds."""
        self.lower[columns], self.upper[columns] = lower, upper
        self.changed.add("bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Replace some rows' bounds."""
        self.row_lower[rows], self.row_upper[rows] = lower, upper
        self.changed.add("row_bounds")

    def relax(self, relaxed: bool = True) -> None:
        """Drop integrality, or restore it."""
        self.integer = self.program.integer & (not relaxed)
        self.changed.add("integer")

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> Ints:
        """Append rows, and return their numbers."""
        first = len(self.row_lower)
        self.matrix = stack([self.matrix, matrix])
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])
        self.changed.add("rows")
        return np.arange(first, len(self.row_lower))

    def add_outputs(self, matrix: Matrix) -> None:
        """Append outputs. Call `set_penalty` before the next solve."""
        self.outputs = stack([self.outputs, matrix])
        self.changed.add("outputs")

    def set_penalty(self, weight: Floats, target: Floats) -> None:
        """Set the penalty. `weight` is one number an output, or a positive definite matrix."""
        if not np.array_equal(weight, self.weight):
            self.weight = np.array(weight, dtype=float)
            self.changed.add("weight")
        self.target = np.array(target, dtype=float)

    def solve(self, time_limit: float = np.inf) -> Solution:
        """Solve, starting from the last solve; an integer solve starts from `start`, if set."""
        crossed = largest(
            np.concatenate([self.lower - self.upper, self.row_lower - self.row_upper])
        )
        if crossed > 1e-9:
            return Solution(Status.INFEASIBLE, message="a lower bound is above its upper bound")
        if not self.size:
            return self._solve_empty()
        solution = self._solve(max(time_limit, 1e-3))
        self.changed.clear()
        return solution

    @abstractmethod
    def _solve(self, time_limit: float) -> Solution: ...

    def _solve_empty(self) -> Solution:
        zeros = np.zeros(len(self.row_lower))
        if largest(excess(zeros, self.row_lower, self.row_upper)) > 1e-9:
            return Solution(Status.INFEASIBLE, message="a constraint with no variables is violated")
        return self._answer(Status.SOLVED, np.zeros(0), zeros)

    def _answer(
        self, status: Status, x: Floats, duals: Floats | None, bound: float = -np.inf
    ) -> Solution:
        objective = self.program.cost(x) + float((self.linear - self.program.linear) @ x)
        return Solution(status, x, duals, objective, bound)

    def _weight_matrix(self) -> Matrix:
        if self.weight.ndim == 2:
            return sparse.csr_array(self.weight)
        return sparse.diags_array(self.weight, shape=(len(self.weight),) * 2, format="csr")

    def _pull(self) -> Floats:
        """`weight @ target`: the penalty's linear coefficients on the outputs, negated."""
        return self.weight @ self.target if self.weight.ndim == 2 else self.weight * self.target

    def _cost_scale(self) -> float:
        """A typical cost coefficient, for solvers whose tolerances assume costs near 1."""
        sizes = np.abs(self.linear) + self.program.quadratic.diagonal()
        if np.any(sizes):
            return float(np.median(sizes[sizes > 0]))
        return float(np.max(self.weight, initial=0.0)) or 1.0

"""The interface that every back end offers."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix, excess, largest
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import stack
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.bounds import INFINITE, widened
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.registry import make_solver

FAR = 1e7
"""From this size on, a bound costs some methods their accuracy even if it does not bind."""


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

    title = "the solver"
    """The back end's name in messages."""
    time_option = ""
    """The back end's option for a time limit. The smaller of it and `solve`'s holds."""
    entry_limit = cost_limit = np.inf
    """The sizes from which the back end does not take a row's coefficient, or a cost's."""
    centre: Floats | None = None
    """Where the outputs are expected, for a back end that only approximates the penalty."""

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        self.program = program
        self.options = dict(options or {})
        self.size = len(program.linear)
        self.linear = program.linear.copy()
        self.lower, self.upper = widened(program.lower, program.upper)
        self.integer = program.integer.copy()
        self.matrix = program.matrix
        self.row_lower, self.row_upper = widened(program.row_lower, program.row_upper)
        self.outputs: Matrix = sparse.csr_array((0, self.size))
        self.weight, self.target = np.zeros(0), np.zeros(0)
        self.start: Floats | None = None
        self.mip_gap = 1e-4
        self.changed = {"linear", "bounds", "integer", "rows", "row_bounds", "outputs", "weight"}
        self.should_stop: Callable[[], bool] = lambda: False
        self._own_time_limit = self._take_time_limit()
        self._checked_rows = 0
        self._has_far_bounds = self._hid_far_bounds = False

    def set_linear_cost(self, linear: Floats) -> None:
        """Replace the objective's linear coefficients."""
        self.linear = np.array(linear, dtype=float)
        self.changed.add("linear")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace some variables' bounds."""
        self.lower[columns], self.upper[columns] = widened(lower, upper)
        self.changed.add("bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Replace some rows' bounds."""
        self.row_lower[rows], self.row_upper[rows] = widened(lower, upper)
        self.changed.add("row_bounds")

    def relax(self, relaxed: bool = True) -> None:
        """Drop integrality, or restore it."""
        self.integer = self.program.integer & (not relaxed)
        self.changed.add("integer")

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> Ints:
        """Append rows, and return their numbers."""
        first = len(self.row_lower)
        self.matrix = stack([self.matrix, matrix])
        lower, upper = widened(lower, upper)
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
        if refused := self._check_bounds() or self._check_coefficients():
            return refused
        if not self.size:
            return self._solve_empty()
        check_alone()
        hides = self._has_far_bounds and self._minds_far_bounds()
        if hides != self._hid_far_bounds:
            self._hid_far_bounds = hides
            self.changed |= {"bounds", "row_bounds"}
        seconds = min(max(time_limit, 1e-3), self._own_time_limit)
        solution = self._solve_near(seconds) if hides else self._solve(seconds)
        self.changed.clear()
        return solution

    @abstractmethod
    def _solve(self, time_limit: float) -> Solution: ...

    def current(self) -> Program:
        """The program as it now stands, without the penalty."""
        now = ("linear", "lower", "upper", "integer", "matrix", "row_lower", "row_upper")
        return replace(self.program, **{name: getattr(self, name) for name in now})

    def _check_bounds(self) -> Solution | None:
        if not self.changed & {"bounds", "rows", "row_bounds"}:
            return None
        lower = np.concatenate([self.lower, self.row_lower])
        upper = np.concatenate([self.upper, self.row_upper])
        ends = np.concatenate([-lower, upper])
        if not (ends > -INFINITE).all():
            return self._failure("a bound is NaN, or infinite on the wrong side")
        if (lower - upper).max(initial=0.0) > 1e-9:
            return Solution(Status.INFEASIBLE, message="a lower bound is above its upper bound")
        self._has_far_bounds = bool(((ends >= FAR) & (ends < np.inf)).any())
        return None

    def _check_coefficients(self) -> Solution | None:
        """Refuse what has changed, if the back end would drop it or read it as infinite."""
        changed, data = self.changed, [("a penalty's target", self.target, np.inf)]
        if "linear" in changed:
            data.append(("a cost coefficient", self.linear, self.cost_limit))
        if "weight" in changed:
            data.append(("a penalty's weight", self.weight, self.cost_limit))
        if "outputs" in changed:
            data.append(("an output's coefficient", _entries(self.outputs), self.entry_limit))
            data.append(("a cost coefficient", _entries(self.program.quadratic), self.cost_limit))
        if "rows" in changed:
            new = _entries(self.matrix, self._checked_rows)
            data.append(("a constraint's coefficient", new, self.entry_limit))
        for what, numbers, limit in data:
            # The sum of squares is the quicker test, and seldom leaves a doubt.
            if np.vdot(numbers, numbers) < limit * limit:
                continue
            if not (size := np.abs(numbers).max()) < limit:
                advice = f", and it takes only those below {limit:g}; use other units"
                return self._failure(f"{what} has size {size:g}{advice * bool(size < np.inf)}")
        self._checked_rows = len(self.row_lower)
        return None

    def _failure(self, cause: str) -> Solution:
        return Solution(Status.FAILED, message=f"{self.title}: {cause}")

    def _minds_far_bounds(self) -> bool:
        """Whether the method for the present problem must not see bounds past `FAR`."""
        return False

    def _solve_near(self, time_limit: float) -> Solution:
        """Solve without the far bounds. If they turn out to matter, another back end takes over."""
        started = time.perf_counter()
        stated = self.lower, self.upper, self.row_lower, self.row_upper
        self.lower, self.upper = widened(self.lower, self.upper, FAR)
        self.row_lower, self.row_upper = widened(self.row_lower, self.row_upper, FAR)
        try:
            found = self._solve(time_limit)
        finally:
            self.lower, self.upper, self.row_lower, self.row_upper = stated
        if found.x is not None and self._breaks_far_bounds(found.x):
            if found.status is not Status.SOLVED:
                return Solution(found.status, bound=found.bound, message=found.message)
        elif found.status not in (Status.UNBOUNDED, Status.FAILED):
            return found
        left = time_limit - (time.perf_counter() - started)
        if not self._is_quadratic:
            return self._hand_over("highs", left)
        if not self.integer.any():
            return self._hand_over("ipopt", left, {"executable": "casadi"})
        # No other back end is sure to take an integer QP.
        self._hid_far_bounds = False
        self.changed |= {"bounds", "row_bounds"}
        return self._solve(left)

    def _breaks_far_bounds(self, x: Floats) -> bool:
        sides = (x, self.lower, self.upper), (self.matrix @ x, self.row_lower, self.row_upper)
        return any(
            np.any(((low <= -FAR) & (level < low)) | ((high >= FAR) & (level > high)))
            for level, low, high in sides
        )

    def _hand_over(
        self, name: str, time_limit: float, options: Mapping[str, Any] | None = None
    ) -> Solution:
        """Let another back end make this one solve."""
        other = make_solver(self.current(), name, options)
        found = self._solve_by(other, time_limit)
        return replace(found, fallback=f"{self.title} to {found.fallback or other.title}")

    def _solve_by(self, other: "BlockSolver", time_limit: float) -> Solution:
        """Solve by a new solver of the same variables, with this one's start and penalty."""
        other.should_stop, other.start, other.mip_gap = self.should_stop, self.start, self.mip_gap
        other.centre = self.centre
        other.add_outputs(self.outputs)
        other.set_penalty(self.weight, self.target)
        return other.solve(time_limit)

    def _take_time_limit(self) -> float:
        """Remove the user's own time limit from the options, and return it."""
        seconds = self.options.pop(self.time_option, np.inf)
        with suppress(TypeError, ValueError):
            if float(seconds) >= 0:
                return float(seconds)
        raise self._bad_option(self.time_option, seconds)

    def _bad_option(self, name: str, setting: Any) -> InputError:
        return InputError(f"{self.title} does not take the option {name}={setting!r}")

    @property
    def _is_quadratic(self) -> bool:
        return bool(self.program.quadratic.nnz or self.outputs.shape[0])

    def _solve_empty(self) -> Solution:
        zeros = np.zeros(len(self.row_lower))
        if largest(excess(zeros, self.row_lower, self.row_upper)) > 1e-9:
            return Solution(Status.INFEASIBLE, message="a constraint with no variables is violated")
        return self._answer(Status.SOLVED, np.zeros(0), zeros)

    def _answer(
        self,
        status: Status,
        x: Floats,
        duals: Floats | None,
        bound: float = -np.inf,
        message: str = "",
    ) -> Solution:
        objective = self.program.cost(x) + float((self.linear - self.program.linear) @ x)
        return Solution(status, x, duals, objective, bound, message)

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


def _entries(matrix: Matrix, first_row: int = 0) -> Floats:
    if not sparse.issparse(matrix):
        return matrix[first_row:]
    rows = matrix.tocsr()
    return rows.data[rows.indptr[first_row] :]

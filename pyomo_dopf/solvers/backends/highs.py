"""HiGHS: linear, integer and quadratic programs."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix, excess, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.backends.highs_process import Ending, search
from pyomo_dopf.solvers.backends.polling import Poll
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program

_ENDED = highspy.HighsModelStatus
_ERROR = highspy.HighsStatus.kError
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
# With no basis to start from, the interior-point method is the quicker past this many rows.
_SIMPLEX_ROWS = 20_000
# HiGHS drops coefficients up to this size: by default, and at the least.
_SMALL_ENTRY, _SMALLEST_ENTRY = 1e-9, 1e-12
# The QP method adds 1e-7 x to the gradient: from here on that moves the optimum, or makes one up.
_QP_REACH = 1e4
# From this many coefficients on, an integer search can go a second without polling.
_OWN_PROCESS_ENTRIES = 20_000
_STATUS = {
    _ENDED.kOptimal: Status.SOLVED,
    _ENDED.kInfeasible: Status.INFEASIBLE,
    _ENDED.kUnbounded: Status.UNBOUNDED,
    _ENDED.kTimeLimit: Status.TIME_LIMIT,
    _ENDED.kIterationLimit: Status.ITERATION_LIMIT,
    _ENDED.kSolutionLimit: Status.ITERATION_LIMIT,
    _ENDED.kObjectiveBound: Status.ITERATION_LIMIT,
    _ENDED.kObjectiveTarget: Status.ITERATION_LIMIT,
    _ENDED.kMemoryLimit: Status.ITERATION_LIMIT,
    _ENDED.kInterrupt: Status.INTERRUPTED,
}
_WORDS = {
    _ENDED.kUnboundedOrInfeasible: "infeasible or unbounded",
    _ENDED.kSolutionLimit: "stopped at a limit on nodes, leaves or solutions",
    None: "its process died, perhaps for lack of memory",
}
# It has a new name in later releases.
_reset_pool = getattr(highspy.Highs, "resetThreadScheduler", highspy.Highs.resetGlobalScheduler)


class _Refused(Exception):
    """HiGHS did not take some data."""


def _check(code: Any, what: str) -> None:
    # A warning is for tiny coefficients, or for bounds that cross within the tolerance.
    if code == _ERROR:
        raise _Refused(f"it refused {what}")


def _quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _as_rows(matrix: Matrix, lower: Floats, upper: Floats) -> tuple[Any, ...]:
    """The arguments of `addRows`, whose last has the coefficients."""
    rows = sparse.csr_array(matrix, copy=True)
    rows.sum_duplicates()
    return len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data


def _append_rows(
    highs: Any, matrix: Matrix, lower: Floats, upper: Floats, keep_small: bool
) -> None:
    rows = _as_rows(matrix, lower, upper)
    # Only where it is needed: with the lower threshold the IPM can take twice as long.
    if keep_small and highs.getNumRow() + len(lower) <= _SIMPLEX_ROWS:
        sizes = np.abs(rows[-1])
        if np.any((sizes > _SMALLEST_ENTRY) & (sizes <= _SMALL_ENTRY)):
            highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
    _check(highs.addRows(*rows), "the rows")


class _Runner:
    """Runs a HiGHS model so that it can be interrupted."""

    def __init__(self, highs: Any) -> None:
        # The callback must not refer to its model, or the model would outlive its last use.
        polls = self._polls = [Poll(lambda: False)]
        self._highs = highs

        def ask(_kind: int, _message: str, _progress: Any, reply: Any, _data: Any) -> None:
            reply.user_interrupt = polls[0]() is not None

        # The plain callback costs less than highspy's events.
        highs.setCallback(ask, None)
        for kind in ("Simplex", "Ipm", "Mip"):
            highs.startCallback(getattr(highspy.cb.HighsCallbackType, f"kCallback{kind}Interrupt"))

    def run(self, should_stop: Callable[[], bool]) -> Any:
        """The model's status after a run."""
        with Poll(should_stop) as self._polls[0]:
            code = self._highs.run()
        ended = self._highs.getModelStatus()
        return _ENDED.kSolveError if code == _ERROR and ended in _STATUS else ended


class HighsSolver(BlockSolver):
    """Keeps one HiGHS model, and with it the simplex basis. Outputs are extra columns."""

    title, time_option = "HiGHS", "time_limit"

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(program, options)
        self._start_afresh()
        self.entry_limit = self.highs.getOptionValue("large_matrix_value")[1]
        self.cost_limit = self.highs.getOptionValue("infinite_cost")[1]

    def _start_afresh(self) -> None:
        self.highs = _quiet_highs()
        for name, setting in self.options.items():
            try:
                _check(self.highs.setOptionValue(name, setting), name)
            except (_Refused, TypeError):
                raise self._bad_option(name, setting) from None
        self.highs.addVars(self.size, np.zeros(self.size), np.zeros(self.size))
        self._runner = _Runner(self.highs)
        self._rows = np.zeros(0, dtype=np.int32)
        self._output_count = 0
        self._is_loaded = False
        # The integer search uses the same threshold as its zero, so there it stays.
        self._keep_small = not (self.program.integer.any() or "small_matrix_value" in self.options)

    def _minds_far_bounds(self) -> bool:
        return self._is_quadratic

    def _load_rows(self) -> None:
        highs, known = self.highs, len(self._rows)
        if len(self.row_lower) > known:
            first = highs.getNumRow()
            ends = self.row_lower[known:], self.row_upper[known:]
            _append_rows(highs, self.matrix[known:], *ends, self._keep_small)
            self._rows = np.append(self._rows, np.arange(first, highs.getNumRow(), dtype=np.int32))
        if "row_bounds" in self.changed and known:
            code = highs.changeRowsBounds(
                len(self._rows), self._rows, self.row_lower, self.row_upper
            )
            _check(code, "the rows' bounds")
        new = self.outputs.shape[0] - self._output_count
        if new:
            highs.addVars(new, np.full(new, -np.inf), np.full(new, np.inf))
            own = sparse.eye_array(new, self.outputs.shape[0], k=self._output_count)
            defining = sparse.hstack([sparse.csr_array(self.outputs[self._output_count :]), -own])
            _append_rows(highs, defining, np.zeros(new), np.zeros(new), self._keep_small)
            self._output_count += new

    def _load_objective(self, scale: float) -> None:
        highs, cost = self.highs, np.concatenate([self.linear, -self._pull()]) / scale
        if self._is_quadratic and largest(np.abs(cost)) >= self.cost_limit:
            raise _Refused(f"the costs span a factor of {self.cost_limit:g}; use other units")
        _check(
            highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost), "the costs"
        )
        if not self._is_loaded or self._is_quadratic:
            highs.changeObjectiveOffset(self.program.constant / scale)
        if self._is_quadratic and self.changed & {"weight", "outputs", "linear"}:
            full = sparse.block_diag([self.program.quadratic, self._weight_matrix()]) / scale
            half = sparse.csc_array(sparse.tril(full))
            triangular = int(highspy.HessianFormat.kTriangular)
            code = highs.passHessian(
                len(cost), half.nnz, triangular, half.indptr, half.indices, half.data
            )
            _check(code, "the quadratic costs, which are too large beside the linear ones")

    def _load(self, scale: float) -> None:
        highs, columns = self.highs, np.arange(self.size, dtype=np.int32)
        if not self._is_loaded:
            self.changed |= {"linear", "bounds", "integer"}
        if "bounds" in self.changed:
            _check(highs.changeColsBounds(self.size, columns, self.lower, self.upper), "the bounds")
        self._load_rows()
        self._load_objective(scale)
        if "integer" in self.changed and self.program.integer.any():
            code = highs.changeColsIntegrality(self.size, columns, self.integer.astype(np.uint8))
            _check(code, "the integer variables")
        if self.start is not None and self.integer.any():
            # HiGHS refuses a start outside the bounds.
            highs.setSolution(self.size, columns, np.clip(self.start, self.lower, self.upper))
        self._is_loaded = True

    def _solve(self, time_limit: float) -> Solution:
        is_integer, deadline = bool(self.integer.any()), time.perf_counter() + time_limit
        if is_integer and self._is_quadratic:
            raise InputError("HiGHS cannot solve integer programs with quadratic terms")
        scale = self._cost_scale() if self._is_quadratic else 1.0
        try:
            self._load(scale)
        except _Refused as error:
            self._start_afresh()
            return self._failure(str(error))
        if is_integer and "mip_rel_gap" not in self.options:
            self.highs.setOptionValue("mip_rel_gap", self.mip_gap)
        if is_integer:
            return self._read(self._search_apart(deadline) or self._run(True, deadline))
        found = self._read(self._run(False, deadline), scale)
        is_solved_qp = self._is_quadratic and found.status is Status.SOLVED
        if is_solved_qp and found.x is not None and largest(np.abs(found.x)) > _QP_REACH:
            return self._hand_over("clarabel", deadline - time.perf_counter())
        return found

    def _search_apart(self, deadline: float) -> Ending | None:
        """Run a large integer search where it can be ended on time."""
        if self.highs.getNumNz() < _OWN_PROCESS_ENTRIES:
            return None
        start = None if self.start is None else np.clip(self.start, self.lower, self.upper)
        job = {name: getattr(self, name) for name in ("linear", "lower", "upper", "integer")} | {
            "rows": _as_rows(self.matrix, self.row_lower, self.row_upper),
            "constant": self.program.constant,
            "options": {"mip_rel_gap": self.mip_gap} | self.options,
        }
        ending = search(job | {"start": start}, deadline, self.should_stop)
        if ending and ending.status is not None and ending.status not in _STATUS:
            ending = search(job | {"start": None}, deadline, self.should_stop)
        # HiGHS takes up a start only after its presolve.
        if ending and ending.x is None and start is not None and self._is_feasible(start):
            return ending._replace(x=start)
        return ending

    def _is_feasible(self, x: Floats) -> bool:
        rows = largest(excess(self.matrix @ x, self.row_lower, self.row_upper))
        tol = self.highs.getOptionValue("mip_feasibility_tolerance")[1]
        return bool(max(rows, largest(np.abs(x - x.round())[self.integer])) <= tol)

    def _run(self, is_integer: bool, deadline: float) -> Ending:
        """Run, and try again from scratch if an ill-conditioned basis ends in no verdict."""
        highs = self.highs
        methods = [self.options.get("solver", "choose")] * 2
        if not (is_integer or self._is_quadratic or "solver" in self.options):
            is_cold_and_large = len(self._rows) > _SIMPLEX_ROWS and not highs.getBasis().valid
            methods = ["ipm", "choose"] if is_cold_and_large else [*methods, "ipm"]
        for attempt, method in enumerate(methods):
            if attempt:
                highs.clearSolver()
            highs.setOptionValue("solver", method)
            # The clock of a continuous solve runs on from the solves before it.
            left = max(deadline - time.perf_counter(), 0.0)
            highs.setOptionValue("time_limit", left + (0 if is_integer else highs.getRunTime()))
            ended = self._runner.run(self.should_stop)
            if ended not in _STATUS and "threads" in self.options:
                # Each thread has one pool of workers, whose size the first run there has fixed.
                _reset_pool(True)
                ended = self._runner.run(self.should_stop)
            # A ray from an old basis is confirmed from scratch.
            if ended in _STATUS and (attempt or is_integer or ended != _ENDED.kUnbounded):
                break
        x, bound = None, -np.inf
        if ended == _ENDED.kOptimal or highs.getInfo().primal_solution_status == _FEASIBLE:
            x = np.array(highs.getSolution().col_value)[: self.size]
        if is_integer and (info := highs.getInfo()).valid:
            bound = info.mip_dual_bound
        return Ending(ended, x, bound)

    def _read(self, ending: Ending, scale: float | None = None) -> Solution:
        """A continuous solve has the `scale` of its costs, for its duals."""
        ended, x, bound = ending
        status, message = _STATUS.get(ended, Status.FAILED), ""
        if status is not Status.SOLVED:
            message = f"HiGHS: {_WORDS.get(ended) or self.highs.modelStatusToString(ended).lower()}"
            if status not in LIMITS:
                return Solution(status, message=message)
        if x is None:
            return Solution(status, bound=bound, message=message)
        if scale is None or status is not Status.SOLVED:
            return self._answer(status, x, None, bound, message)
        duals = np.array(self.highs.getSolution().row_dual)[self._rows]
        return self._answer(status, x, scale * duals)

"""HiGHS: linear, integer and quadratic programs."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program

_ENDED = highspy.HighsModelStatus
# With no basis to start from, the interior-point method is the quicker past this many rows.
_SIMPLEX_ROWS = 20_000
_STATUS = {
    _ENDED.kOptimal: Status.SOLVED,
    _ENDED.kInfeasible: Status.INFEASIBLE,
    _ENDED.kTimeLimit: Status.TIME_LIMIT,
    _ENDED.kIterationLimit: Status.ITERATION_LIMIT,
    _ENDED.kSolutionLimit: Status.ITERATION_LIMIT,
    _ENDED.kInterrupt: Status.INTERRUPTED,
}


def _quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _append_rows(highs: Any, matrix: Matrix, lower: Floats, upper: Floats) -> None:
    rows = sparse.csr_array(matrix)
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)


class HighsSolver(BlockSolver):
    """Keeps one HiGHS model, and with it the simplex basis. Outputs are extra columns."""

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(program, options)
        self.highs = _quiet_highs()
        for name, setting in self.options.items():
            if self.highs.setOptionValue(name, setting) != highspy.HighsStatus.kOk:
                raise InputError(f"HiGHS does not take the option {name}={setting!r}")
        self.highs.addVars(self.size, self.lower, self.upper)
        self.highs.cbMipInterrupt.subscribe(self._poll)
        self._rows = np.zeros(0, dtype=np.int32)
        self._output_count = 0

    def _poll(self, event: Any) -> None:
        event.data_in.user_interrupt = self.should_stop()

    def _load_rows(self) -> None:
        highs, known = self.highs, len(self._rows)
        if len(self.row_lower) > known:
            first = highs.getNumRow()
            _append_rows(highs, self.matrix[known:], self.row_lower[known:], self.row_upper[known:])
            self._rows = np.append(self._rows, np.arange(first, highs.getNumRow(), dtype=np.int32))
        if "row_bounds" in self.changed and known:
            highs.changeRowsBounds(len(self._rows), self._rows, self.row_lower, self.row_upper)
        new = self.outputs.shape[0] - self._output_count
        if new:
            highs.addVars(new, np.full(new, -np.inf), np.full(new, np.inf))
            own = sparse.eye_array(new, self.outputs.shape[0], k=self._output_count)
            defining = sparse.hstack([sparse.csr_array(self.outputs[self._output_count :]), -own])
            _append_rows(highs, defining, np.zeros(new), np.zeros(new))
            self._output_count += new

    def _load_objective(self, scale: float) -> None:
        cost = np.concatenate([self.linear, -self._pull()]) / scale
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self.highs.changeObjectiveOffset(self.program.constant / scale)
        if self._is_quadratic and self.changed & {"weight", "outputs", "linear"}:
            full = sparse.block_diag([self.program.quadratic, self._weight_matrix()]) / scale
            half = sparse.csc_array(sparse.tril(full))
            triangular = int(highspy.HessianFormat.kTriangular)
            self.highs.passHessian(
                len(cost), half.nnz, triangular, half.indptr, half.indices, half.data
            )

    @property
    def _is_quadratic(self) -> bool:
        return bool(self.program.quadratic.nnz or self.outputs.shape[0])

    def _solve(self, time_limit: float) -> Solution:
        highs, columns = self.highs, np.arange(self.size, dtype=np.int32)
        is_integer = bool(self.integer.any())
        if is_integer and self._is_quadratic:
            raise InputError("HiGHS cannot solve integer programs with quadratic terms")
        scale = self._cost_scale() if self._is_quadratic else 1.0
        self._load_rows()
        self._load_objective(scale)
        if "bounds" in self.changed:
            highs.changeColsBounds(self.size, columns, self.lower, self.upper)
        if "integer" in self.changed and self.program.integer.any():
            highs.changeColsIntegrality(self.size, columns, self.integer.astype(np.uint8))
        if is_integer and self.start is not None:
            highs.setSolution(self.size, columns, self.start)
        if "mip_rel_gap" not in self.options:
            highs.setOptionValue("mip_rel_gap", self.mip_gap)
        # The clock of a continuous solve runs on from the solves before it.
        highs.setOptionValue("time_limit", time_limit + (0 if is_integer else highs.getRunTime()))
        self._run(is_linear=not (is_integer or self._is_quadratic))
        return self._read(scale, is_integer)

    def _run(self, is_linear: bool) -> None:
        """Run, and try again from scratch if an ill-conditioned basis ends in no verdict."""
        highs = self.highs
        methods = [self.options.get("solver", "choose")] * 2
        if is_linear and "solver" not in self.options:
            is_cold_and_large = len(self._rows) > _SIMPLEX_ROWS and not highs.getBasis().valid
            methods = ["ipm", "choose"] if is_cold_and_large else [*methods, "ipm"]
        for attempt, method in enumerate(methods):
            if attempt:
                highs.clearSolver()
            highs.setOptionValue("solver", method)
            highs.run()
            if highs.getModelStatus() in _STATUS:
                return

    def _read(self, scale: float, is_integer: bool) -> Solution:
        ended, info = self.highs.getModelStatus(), self.highs.getInfo()
        status = _STATUS.get(ended, Status.FAILED)
        has_point = info.primal_solution_status == int(
            highspy.SolutionStatus.kSolutionStatusFeasible
        )
        if status is not Status.SOLVED and (status is Status.FAILED or not has_point):
            return Solution(
                status, message=f"HiGHS: {self.highs.modelStatusToString(ended).lower()}"
            )
        found = self.highs.getSolution()
        x = np.array(found.col_value)[: self.size]
        if is_integer:
            return self._answer(status, x, None, info.mip_dual_bound)
        return self._answer(status, x, scale * np.array(found.row_dual)[self._rows])


def infeasibility_ray(solver: BlockSolver, time_limit: float) -> Floats | None:
    """Weights under which a solver's rows add up to a contradiction, if HiGHS finds any."""
    highs = _quiet_highs()
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("time_limit", max(time_limit, 1e-3))
    highs.addVars(solver.size, solver.lower, solver.upper)
    _append_rows(highs, solver.matrix, solver.row_lower, solver.row_upper)
    highs.run()
    if highs.getModelStatus() != _ENDED.kInfeasible:
        return None
    _, found, ray = highs.getDualRay()
    return np.array(ray) if found else None

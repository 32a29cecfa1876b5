"""Clarabel: sparse quadratic programs by an interior-point method."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.backends.polling import Poll
from pyomo_dopf.solvers.base import BlockSolver, Solution

STATUS = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.SOLVED,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.ITERATION_LIMIT,
}
_WORDS = {
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostPrimalInfeasible": "probably infeasible, but not within its tolerances",
    "AlmostDualInfeasible": "probably unbounded, but not within its tolerances",
    "MaxIterations": "stopped at the iteration limit",
    Status.TIME_LIMIT: "stopped at the time limit",
}


class ClarabelSolver(BlockSolver):
    """Keeps the symbolic factorisation for as long as only linear terms change."""

    title, time_option = "Clarabel", "time_limit"
    _solver: Any = None

    def _minds_far_bounds(self) -> bool:
        return True

    def _settings(self) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.presolve_enable = False
        settings.max_threads = 1
        settings.tol_gap_rel = settings.tol_gap_abs = 1e-9
        # What counts as "almost solved" must still be good enough to call solved.
        settings.reduced_tol_gap_rel = settings.reduced_tol_gap_abs = 1e-6
        settings.reduced_tol_feas = 1e-6
        for name, setting in self.options.items():
            try:
                setattr(settings, name, setting)
            except (AttributeError, OverflowError, TypeError) as error:
                raise self._bad_option(name, setting) from error
        return settings

    def _cost(self) -> Floats:
        return np.concatenate([self.linear, np.zeros(len(self.target))]) / self._scale

    def _right_side(self) -> Floats:
        return np.concatenate([self.target, self._bounds])

    def _cone_rows(self) -> tuple[Matrix, Floats, list[Any]]:
        """A, b and the cones of any further rows, which keep `b - A x` in those cones."""
        return sparse.csr_array((0, self.size)), np.zeros(0), []

    def _set_up(self) -> None:
        """State the problem over x and the outputs' distances from their targets."""
        count = self.outputs.shape[0]
        self._scale = self._cost_scale()
        rows = sparse.vstack([sparse.csr_array(self.matrix), sparse.eye_array(self.size)], "csr")
        lower = np.concatenate([self.row_lower, self.lower])
        upper = np.concatenate([self.row_upper, self.upper])
        equal = lower >= upper
        groups = [equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal]
        self._source = np.concatenate([np.flatnonzero(group) for group in groups])
        self._sign = np.repeat([1.0, 1.0, -1.0], [group.sum() for group in groups])
        self._bounds = np.where(self._sign > 0, upper[self._source], -lower[self._source])
        signed = sparse.diags_array(self._sign, shape=(len(self._sign),) * 2) @ rows[self._source]
        conic, offset, further = self._cone_rows()
        signed, self._bounds = sparse.vstack([signed, conic]), np.append(self._bounds, offset)
        matrix = sparse.block_array(
            [[sparse.csr_array(self.outputs), -sparse.eye_array(count)], [signed, None]]
        )
        hessian = sparse.block_diag([self.program.quadratic, self._weight_matrix()]) / self._scale
        equalities = count + int(equal.sum())
        cones = [
            clarabel.ZeroConeT(equalities),
            clarabel.NonnegativeConeT(count + len(self._source) - equalities),
            *further,
        ]
        data = (
            sparse.csc_matrix(sparse.triu(hessian)),
            self._cost(),
            sparse.csc_matrix(matrix),
            self._right_side(),
            cones,
            self._settings(),
        )
        try:
            self._solver = clarabel.DefaultSolver(*data)
        except Exception as error:
            # It checks the values of its options only here, and has no class for its errors.
            raise InputError(f"Clarabel: {error}") from error

    def _solve(self, time_limit: float) -> Solution:
        # The poll keeps the time, since a kept solver would keep its first limit.
        with Poll(self.should_stop, time_limit) as poll:
            is_kept = self._solver is not None and self._solver.is_data_update_allowed()
            if is_kept and not self.changed - {"linear"}:
                self._solver.update(q=self._cost(), b=self._right_side())
            else:
                self._set_up()
            self._solver.set_termination_callback(lambda _: poll() is not None)
            found = self._solver.solve()
        return self._read(found, poll.reason or str(found.status))

    def _row_duals(self, z: Floats) -> Floats:
        multipliers = -self._scale * self._sign * z[len(self.target) :][: len(self._sign)]
        rows = len(self.row_lower)
        return np.bincount(self._source, multipliers, rows + self.size)[:rows].astype(float)

    def _read(self, found: Any, ended: str) -> Solution:
        status = ended if isinstance(ended, Status) else STATUS.get(ended, Status.FAILED)
        if status is not Status.SOLVED:
            return Solution(status, message=f"Clarabel: {_WORDS.get(ended, ended)}")
        x = np.clip(np.array(found.x)[: self.size], self.lower, self.upper)
        message = "Clarabel: solved to its reduced tolerances" if ended == "AlmostSolved" else ""
        return self._answer(status, x, self._row_duals(np.array(found.z)), message=message)

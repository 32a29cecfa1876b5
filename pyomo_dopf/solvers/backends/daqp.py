"""DAQP: small dense quadratic programs by a warm-started active-set method."""

import time
from typing import Any

import daqp
import numpy as np

from pyomo_dopf.base.arrays import excess, largest
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution

_EQUALITY = 5
_OPTIMAL, _OUT_OF_TIME = 1, -7
_INFINITY = 1e30
# Past this size of x, its proximal term drowns the costs in rounding.
_REACH = 1e12
_SETTINGS = {"eps_prox": 1e-4, "eta_prox": 1e-6, "primal_tol": 1e-8}
# Grids take up to 7 iterations a row or bound. Past 20 it is creeping along a flat cost.
_ITERATIONS_A_ROW, _SPARE_ITERATIONS = 20, 200


class DaqpSolver(BlockSolver):
    """Keeps the factors and the active set. Clarabel takes any solve that DAQP does not finish."""

    title, time_option = "DAQP", "time_limit"
    _model: Any = None
    _multipliers = np.zeros(0)
    _is_warm = False

    def _set_up(self) -> None:
        self._scale = self._cost_scale()
        outputs = dense(self.outputs)
        hessian = dense(self.program.quadratic) + outputs.T @ (self._weight_matrix() @ outputs)
        lower = np.maximum(np.concatenate([self.lower, self.row_lower]), -_INFINITY)
        upper = np.minimum(np.concatenate([self.upper, self.row_upper]), _INFINITY)
        sense = np.where(lower >= upper, _EQUALITY, 0).astype(np.int32)
        model = daqp.Model()
        limit = _ITERATIONS_A_ROW * len(lower) + _SPARE_ITERATIONS
        model.settings = _SETTINGS | {"iter_limit": limit}
        for name, setting in self.options.items():
            if name not in model.settings:
                raise self._bad_option(name, setting)
            try:
                model.settings = {name: setting}
            except (OverflowError, TypeError) as error:
                raise self._bad_option(name, setting) from error
        start = {}
        if self._is_warm:
            multipliers = np.pad(self._multipliers, (0, len(lower) - len(self._multipliers)))
            start = {"dual_start": multipliers}
        matrix = np.ascontiguousarray(dense(self.matrix))
        flag, _ = model.setup(
            hessian / self._scale, self._gradient(), matrix, upper, lower, sense, **start
        )
        self._model = model if flag >= 0 else None

    def _gradient(self) -> Any:
        return (self.linear - self.outputs.T @ self._pull()) / self._scale

    def _take_time_limit(self) -> float:
        return super()._take_time_limit() or np.inf

    def _solve(self, time_limit: float) -> Solution:
        deadline = time.perf_counter() + time_limit
        is_kept = self._model is not None and not self.changed - {"linear"}
        if not is_kept or self._model.update(f=self._gradient()) < 0:
            self._set_up()
        model, self._model, self._is_warm = self._model, None, False
        if model is not None:
            # To DAQP a limit of 0 is none.
            left = max(deadline - time.perf_counter(), 1e-3)
            model.settings = {"time_limit": left if left < np.inf else 0.0}
            x, _, flag, info = model.solve()
            if flag == _OUT_OF_TIME:
                return Solution(Status.TIME_LIMIT, message="DAQP: stopped at the time limit")
            x = np.clip(x, self.lower, self.upper)
            violation = largest(excess(self.matrix @ x, self.row_lower, self.row_upper))
            if flag == _OPTIMAL and violation < 1e-6 and largest(np.abs(x)) < _REACH:
                self._model, self._is_warm, self._multipliers = model, True, np.array(info["lam"])
                return self._answer(Status.SOLVED, x, -self._scale * self._multipliers[self.size :])
        return self._hand_over("clarabel", deadline - time.perf_counter())

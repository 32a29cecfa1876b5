"""DAQP: small dense quadratic programs by a warm-started active-set method."""

from dataclasses import replace
from typing import Any

import daqp
import numpy as np

from pyomo_dopf.base.arrays import excess, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution

_EQUALITY = 5
_INFINITY = 1e30
_SETTINGS = {"eps_prox": 1e-4, "eta_prox": 1e-8, "primal_tol": 1e-8, "iter_limit": 20000}


class DaqpSolver(BlockSolver):
    """Keeps the factors and the active set. Clarabel takes any solve that DAQP does not finish."""

    _model: Any = None
    _multipliers = np.zeros(0)
    _x: Any = None

    def _set_up(self) -> None:
        self._scale = self._cost_scale()
        outputs = dense(self.outputs)
        hessian = dense(self.program.quadratic) + outputs.T @ (self._weight_matrix() @ outputs)
        lower = np.maximum(np.concatenate([self.lower, self.row_lower]), -_INFINITY)
        upper = np.minimum(np.concatenate([self.upper, self.row_upper]), _INFINITY)
        sense = np.where(lower >= upper, _EQUALITY, 0).astype(np.int32)
        model = daqp.Model()
        if unknown := self.options.keys() - model.settings.keys():
            raise InputError(f"DAQP does not take the option {min(unknown)}")
        model.settings = _SETTINGS | self.options
        start = {}
        if self._x is not None:
            multipliers = np.pad(self._multipliers, (0, len(lower) - len(self._multipliers)))
            start = {"dual_start": multipliers}
        matrix = np.ascontiguousarray(dense(self.matrix))
        flag, _ = model.setup(
            hessian / self._scale, self._gradient(), matrix, upper, lower, sense, **start
        )
        self._model = model if flag >= 0 else None

    def _gradient(self) -> Any:
        return (self.linear - self.outputs.T @ self._pull()) / self._scale

    def _solve(self, time_limit: float) -> Solution:
        if self._model is None or self.changed - {"linear"}:
            self._set_up()
        else:
            self._model.update(f=self._gradient())
        if self._model is not None:
            x, _, flag, info = self._model.solve()
            x = np.array(x)
            if (
                flag == 1
                and largest(excess(self.matrix @ x, self.row_lower, self.row_upper)) < 1e-6
            ):
                self._x, self._multipliers = x, np.array(info["lam"])
                duals = -self._scale * self._multipliers[self.size :]
                return self._answer(Status.SOLVED, np.clip(x, self.lower, self.upper), duals)
        self._model = self._x = None
        return self._fall_back(time_limit)

    def _fall_back(self, time_limit: float) -> Solution:
        from pyomo_dopf.solvers.backends.clarabel import ClarabelSolver

        current = ("linear", "lower", "upper", "matrix", "row_lower", "row_upper")
        backup = ClarabelSolver(replace(self.program, **{k: getattr(self, k) for k in current}))
        backup.add_outputs(self.outputs)
        backup.set_penalty(self.weight, self.target)
        return backup.solve(time_limit)

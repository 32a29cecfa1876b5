"""Gurobi: linear, quadratic and integer programs, integer quadratic ones too."""

from collections.abc import Mapping
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program

_STATUS = {
    GRB.OPTIMAL: Status.SOLVED,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    GRB.NODE_LIMIT: Status.ITERATION_LIMIT,
    GRB.INTERRUPTED: Status.INTERRUPTED,
}


def _quiet_model() -> Any:
    # An environment of its own lets each model run in its own thread.
    return gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))


def licence_covers(variables: int, rows: int, quadratic: bool) -> bool:
    """Whether the licence at hand takes a model of this size."""
    try:
        model = _quiet_model()
        x = model.addMVar(max(variables, rows, 1))
        if quadratic:
            model.setObjective(x[0] * x[0])
        model.optimize()
    except gurobipy.GurobiError:
        return False
    return True


class GurobiSolver(BlockSolver):
    """Keeps one Gurobi model. A row is one constraint for each side that it bounds."""

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(program, options)
        try:
            self.model = _quiet_model()
        except gurobipy.GurobiError as error:
            raise InputError(f"Gurobi: {error}") from error
        for name, setting in self.options.items():
            if self.model.getParamInfo(name) is None:
                raise InputError(f"Gurobi does not take the option {name}={setting!r}")
        self._x = self.model.addMVar(self.size).tolist()
        self._y: list[Any] = []
        self._sides: list[tuple[Any, Any]] = []
        self._row_count = 0

    def _load_rows(self) -> None:
        if "row_bounds" in self.changed:
            for _, constraints in self._sides:
                self.model.remove(constraints)
            self._sides, self._row_count = [], 0
        new = np.arange(len(self.row_lower)) >= self._row_count
        equal = self.row_lower >= self.row_upper
        for sense, chosen, bound in (
            ("=", equal, self.row_upper),
            ("<", ~equal, self.row_upper),
            (">", ~equal, self.row_lower),
        ):
            rows = np.flatnonzero(new & chosen & np.isfinite(bound))
            if len(rows):
                matrix = sparse.csr_matrix(self.matrix[rows])
                self._sides.append(
                    (rows, self.model.addMConstr(matrix, self._x, sense, bound[rows]))
                )
        self._row_count = len(self.row_lower)
        outputs = sparse.csr_array(self.outputs[len(self._y) :])
        if count := outputs.shape[0]:
            y = self.model.addMVar(count, lb=-np.inf).tolist()
            defining = sparse.csr_matrix(sparse.hstack([outputs, -sparse.eye_array(count)]))
            self.model.addMConstr(defining, self._x + y, "=", np.zeros(count))
            self._y += y

    def _load(self) -> None:
        model, both = self.model, self._x + self._y
        if self.changed & {"weight", "outputs"}:
            hessian = sparse.block_diag([self.program.quadratic, self._weight_matrix()])
            model.setMObjective(sparse.csr_matrix(hessian) / 2, None, 0.0, both, both, None)
        model.setAttr("Obj", both, np.concatenate([self.linear, -self._pull()]).tolist())
        model.ObjCon = self.program.constant + float(self.target @ self._pull()) / 2
        if "bounds" in self.changed:
            model.setAttr("LB", self._x, self.lower.tolist())
            model.setAttr("UB", self._x, self.upper.tolist())
        if "integer" in self.changed:
            model.setAttr("VType", self._x, np.where(self.integer, "I", "C").tolist())
        if self.start is not None and self.integer.any():
            model.setAttr("Start", self._x, self.start.tolist())

    def _solve(self, time_limit: float) -> Solution:
        model = self.model
        defaults = {"MIPGap": self.mip_gap, "DualReductions": 0, "TimeLimit": min(time_limit, 1e20)}
        try:
            self._load_rows()
            model.update()
            self._load()
            for name, setting in (defaults | self.options).items():
                model.setParam(name, setting)
            model.optimize()
        except gurobipy.GurobiError as error:
            raise InputError(f"Gurobi: {error}") from error
        status = _STATUS.get(model.Status, Status.FAILED)
        if status in (Status.FAILED, Status.INFEASIBLE) or not model.SolCount:
            why = "unbounded" if model.Status == GRB.UNBOUNDED else f"status {model.Status}"
            return Solution(status, message=f"Gurobi: {why}")
        x = np.array(model.getAttr("X", self._x))
        if model.IsMIP or status is not Status.SOLVED:
            return self._answer(status, x, None, model.ObjBound if model.IsMIP else -np.inf)
        duals = np.zeros(self._row_count)
        for rows, constraints in self._sides:
            duals[rows] += constraints.Pi
        return self._answer(status, x, duals)

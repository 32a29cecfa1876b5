"""Gurobi: linear, quadratic and integer programs, integer quadratic ones too."""

import signal
import threading
import time
from collections.abc import Mapping
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.backends.gurobi_environment import Environment, sole_use
from pyomo_dopf.solvers.backends.polling import Poll
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program

# Seconds for which a re-solve may go unpolled.
_MOMENT = 0.1
_ENDINGS = {
    GRB.OPTIMAL: (Status.SOLVED, ""),
    GRB.INFEASIBLE: (Status.INFEASIBLE, "infeasible"),
    GRB.UNBOUNDED: (Status.UNBOUNDED, "unbounded"),
    GRB.INF_OR_UNBD: (Status.FAILED, "infeasible or unbounded"),
    GRB.NUMERIC: (Status.FAILED, "numerical trouble"),
    GRB.SUBOPTIMAL: (Status.FAILED, "could not meet its tolerances"),
    GRB.INTERRUPTED: (Status.INTERRUPTED, "interrupted"),
    GRB.TIME_LIMIT: (Status.TIME_LIMIT, "stopped at the time limit"),
    GRB.ITERATION_LIMIT: (Status.ITERATION_LIMIT, "stopped at the iteration limit"),
    GRB.NODE_LIMIT: (Status.ITERATION_LIMIT, "stopped at the node limit"),
    GRB.SOLUTION_LIMIT: (Status.ITERATION_LIMIT, "stopped at the solution limit"),
    GRB.USER_OBJ_LIMIT: (Status.ITERATION_LIMIT, "stopped at the objective limit"),
    GRB.WORK_LIMIT: (Status.ITERATION_LIMIT, "stopped at the work limit"),
    GRB.MEM_LIMIT: (Status.ITERATION_LIMIT, "stopped at the memory limit"),
    GRB.CUTOFF: (Status.ITERATION_LIMIT, "no solution is better than the cutoff"),
}


def _let_ctrl_c_wake() -> None:
    """Run from a worker, Gurobi leaves Ctrl-C unable to wake a main thread that waits."""
    if hasattr(signal, "siginterrupt"):
        signal.siginterrupt(signal.SIGINT, True)


def licence_covers(variables: int, rows: int, quadratic: bool) -> bool:
    """Whether the licence at hand takes a model of this size."""
    try:
        with sole_use() as environment, gurobipy.Model(env=environment.env) as model:
            x = model.addMVar(max(variables, 1))
            model.addMConstr(sparse.csr_matrix((rows, x.size)), x, "<", np.ones(rows))
            if quadratic:
                model.setObjective(x[0] * x[0])
            model.optimize()
    except gurobipy.GurobiError:
        return False
    return True


class GurobiSolver(BlockSolver):
    """Keeps one Gurobi model. A row is one constraint for each side that it bounds."""

    title, time_option = "Gurobi", "timelimit"
    entry_limit = cost_limit = 1e20

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        # Gurobi ignores case and underscores in the names of options.
        self._spelling = {str(name).replace("_", "").lower(): name for name in options or {}}
        super().__init__(program, {k: (options or {})[name] for k, name in self._spelling.items()})
        self.model: Any = None
        self._environment: Environment | None = None
        self._was_short = False
        self._x: list[Any] = []
        self._y: list[Any] = []
        self._sides: list[tuple[Any, Any]] = []
        self._row_count = 0

    def _minds_far_bounds(self) -> bool:
        return not self.integer.any()

    def _open(self, environment: Environment) -> None:
        """Make the model at the first solve, when it is known which environment is idle."""
        model = environment.model_for(self)
        for name, setting in ({"dualreductions": 0} | self.options).items():
            if model.getParamInfo(name) is None:
                raise self._bad_option(self._spelling[name], setting)
            try:
                model.setParam(name, setting)
            except (gurobipy.GurobiError, TypeError, ValueError):
                raise self._bad_option(self._spelling[name], setting) from None
        self._x = model.addMVar(self.size).tolist()
        self.model, self._environment = model, environment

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
        deadline = time.perf_counter() + time_limit
        try:
            with sole_use(self._environment) as environment:
                if self.model is None:
                    self._open(environment)
                self._load_rows()
                self.model.update()
                self._load()
                self._run(deadline)
                return self._read()
        except gurobipy.GurobiError as error:
            if error.errno == GRB.Error.OUT_OF_MEMORY:
                return self._failure("out of memory")
            raise InputError(f"Gurobi: {error}") from error

    def _run(self, deadline: float) -> None:
        model = self.model
        if "mipgap" not in self.options:
            model.setParam("MIPGap", self.mip_gap)
        # A callback would slow a short re-solve by a tenth, so one first gets a moment without.
        if self._was_short and not self.integer.any():
            self._optimize(min(deadline - time.perf_counter(), _MOMENT), None)
        if not self._was_short or self.integer.any() or model.Status == GRB.TIME_LIMIT:
            with Poll(self.should_stop) as poll:
                self._optimize(deadline - time.perf_counter(), poll)
        self._was_short = model.Status == GRB.OPTIMAL and model.Runtime < _MOMENT / 10

    def _optimize(self, time_limit: float, poll: Poll | None) -> None:
        model, is_main = self.model, threading.current_thread() is threading.main_thread()
        is_first = True

        def ask(*_: object) -> None:
            nonlocal is_first
            if is_first and not is_main:
                _let_ctrl_c_wake()
            is_first = False
            if poll and poll():
                model.terminate()

        model.setParam("TimeLimit", min(max(time_limit, 0.0), GRB.INFINITY))
        model.optimize(poll and ask)
        if not is_main:
            _let_ctrl_c_wake()
        elif model.Status == GRB.INTERRUPTED and not (poll and poll.reason):
            # Gurobi catches Ctrl-C for itself, but the caller's loop must hear of it too.
            signal.raise_signal(signal.SIGINT)

    def _read(self) -> Solution:
        model = self.model
        status, why = _ENDINGS.get(model.Status, (Status.FAILED, f"status {model.Status}"))
        message = why and f"Gurobi: {why}"
        if status is not Status.SOLVED and status not in LIMITS:
            return Solution(status, message=message)
        bound = getattr(model, "ObjBound", -np.inf) if model.IsMIP else -np.inf
        bound = bound if abs(bound) < GRB.INFINITY else -np.inf
        if not model.SolCount:
            return Solution(status, bound=bound, message=message)
        x = np.array(model.getAttr("X", self._x))
        if model.IsMIP or status is not Status.SOLVED:
            return self._answer(status, x, None, bound, message)
        duals = np.zeros(self._row_count)
        for rows, constraints in self._sides:
            duals[rows] += constraints.Pi
        return self._answer(status, x, duals)

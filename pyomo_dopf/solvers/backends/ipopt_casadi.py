"""The Ipopt inside casadi. The nonlinear part is imported and differentiated once."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import casadi
import numpy as np
from pyomo.core import ConcreteModel, Constraint, Objective
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.deadline import check_alone, checking
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.backends.ipopt_nl import (
    ACCEPTABLE,
    DIVERGING,
    LOCALLY_INFEASIBLE,
    ONLY_FEASIBLE,
    Iterate,
    Problem,
    Stop,
    write_nl,
)
from pyomo_dopf.solvers.program import Program

_STATUS = {
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Feasible_Point_Found": Status.SOLVED,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
    "Maximum_CpuTime_Exceeded": Status.TIME_LIMIT,
    "Maximum_WallTime_Exceeded": Status.TIME_LIMIT,
    "User_Requested_Stop": Status.INTERRUPTED,
}
_WORDS = {
    "Solve_Succeeded": "",
    "User_Requested_Stop": "",
    "Solved_To_Acceptable_Level": ACCEPTABLE,
    "Feasible_Point_Found": ONLY_FEASIBLE,
    "Infeasible_Problem_Detected": LOCALLY_INFEASIBLE,
    "Diverging_Iterates": DIVERGING,
}
# Nothing can interrupt casadi's derivatives, which take at least this many times the writing.
_DERIVING_PER_WRITING = 3.0
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "mu_init": 1e-5,
}


@dataclass(frozen=True, eq=False)
class _Curved:
    """The nonlinear cost and rows, and their derivatives, as functions of the columns."""

    cost: Any
    gradient: Any
    rows: Any
    jacobian: Any
    hessian: Any
    lower: Floats
    upper: Floats


class _Written(ConcreteModel):
    """A model that checks the deadline as Pyomo's writer goes through its rows."""

    def component_data_objects(self, *args: Any, **options: Any) -> Any:
        return checking(super().component_data_objects(*args, **options))


def _read_nl(program: Program, x: Any) -> tuple[Any, Any, Floats, Floats]:
    """The nonlinear cost and rows as expressions of x, and the rows' bounds."""
    constraints = program.nonlinear_constraints
    if not constraints and program.nonlinear_cost is None:
        return casadi.SX(0), casadi.SX(0, 1), np.zeros(0), np.zeros(0)
    model = _Written()
    model.rows = Constraint(range(len(constraints)), rule=lambda _, k: constraints[k].expr)
    model.cost = Objective(expr=0.0 if program.nonlinear_cost is None else program.nonlinear_cost)
    nlp = casadi.NlpBuilder()
    with TemporaryDirectory() as folder:
        path = Path(folder, "block.nl")
        started = time.perf_counter()
        written = write_nl(model, path)
        check_alone(_DERIVING_PER_WRITING * (time.perf_counter() - started))
        try:
            nlp.import_nl(str(path))
        except RuntimeError as error:
            raise InputError(
                f"casadi cannot read this model ({str(error).splitlines()[-1]}); "
                "an Ipopt executable can: name one in DOPF_IPOPT"
            ) from error
    order = np.argsort([row.index() for row in written.constraints])
    imported = casadi.Function("nl", [casadi.vcat(nlp.x)], [nlp.f, casadi.vcat(nlp.g)])
    cost, rows = imported(x[program.columns.of(written.variables).tolist()])
    rows = rows[order.tolist()] if constraints else casadi.SX(0, 1)
    return cost, rows, np.array(nlp.g_lb)[order], np.array(nlp.g_ub)[order]


def _differentiate(program: Program) -> _Curved:
    x = casadi.SX.sym("x", len(program.linear))
    cost, rows, lower, upper = _read_nl(program, x)
    scale, multipliers = casadi.SX.sym("scale"), casadi.SX.sym("multipliers", len(lower))
    hessian = casadi.hessian(scale * cost + casadi.dot(multipliers, rows), x)[0]
    return _Curved(
        casadi.Function("cost", [x], [cost]),
        casadi.Function("gradient", [x], [casadi.densify(casadi.gradient(cost, x))]),
        casadi.Function("rows", [x], [casadi.densify(rows)]),
        casadi.Function("jacobian", [x], [casadi.jacobian(rows, x)]),
        casadi.Function("hessian", [x, scale, multipliers], [casadi.triu(hessian)]),
        lower,
        upper,
    )


def _constant(matrix: Matrix) -> Any:
    columns = sparse.csc_array(matrix)
    columns.sum_duplicates()
    pattern = casadi.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return casadi.MX(casadi.DM(pattern, columns.data.astype(float)))


class _Poll(casadi.Callback):
    """Asked at each of Ipopt's iterations whether to stop."""

    def __init__(self) -> None:
        super().__init__()
        self.stop: Stop = lambda: None
        self.construct("poll", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self.stop() is not None)]


class CasadiRoute:
    """Costs, weights, targets and bounds are parameters: only new rows need a new solver."""

    def __init__(self, program: Program, options: Mapping[str, Any]) -> None:
        self.program, self.options = program, dict(options)
        self.curved = _differentiate(program)
        self.poll = _Poll()
        self.iterations, self.seconds = 0, 0.0
        self._matrix: Matrix = None
        self._solvers: dict[tuple[int, bool], Any] = {}

    def _build(self, problem: Problem, warm: bool) -> Any:
        """Ipopt on the whole problem; the linear part's derivatives are its own matrices."""
        curved, size, count = self.curved, len(problem.linear), len(problem.weight)
        z = casadi.MX.sym("z", size + count)
        p = casadi.MX.sym("p", size + problem.weight.size)
        x = casadi.vertsplit(z, [0, size, size + count])[0]
        linear, weight = casadi.vertsplit(p, [0, size, p.numel()])
        weight = weight.reshape((count, count)) if problem.weight.ndim == 2 else casadi.diag(weight)
        matrix, quadratic = _constant(problem.matrix), _constant(self.program.quadratic)
        square = casadi.diagcat(quadratic, weight) if count else quadratic
        slope = casadi.mtimes(square, z)
        f = curved.cost(x) + casadi.dot(linear, x) + casadi.dot(z, slope) / 2
        g = casadi.densify(casadi.vertcat(curved.rows(x), casadi.mtimes(matrix, z)))
        gradient = slope + casadi.vertcat(curved.gradient(x) + linear, casadi.MX.zeros(count, 1))
        bent = len(curved.lower)
        jacobian = casadi.horzcat(curved.jacobian(x), casadi.MX(bent, count))
        scale, multipliers = casadi.MX.sym("scale"), casadi.MX.sym("multipliers", g.numel())
        own = casadi.vertsplit(multipliers, [0, bent, g.numel()])[0]
        hessian = casadi.diagcat(curved.hessian(x, scale, own), casadi.MX(count, count))
        settings = {
            "grad_f": casadi.Function("grad_f", [z, p], [f, casadi.densify(gradient)]),
            "jac_g": casadi.Function("jac_g", [z, p], [g, casadi.vertcat(jacobian, matrix)]),
            "hess_lag": casadi.Function(
                "hess_lag", [z, p, scale, multipliers], [hessian + scale * casadi.triu(square)]
            ),
            "ipopt": (_WARM if warm else {}) | self.options,
            "iteration_callback": self.poll,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
        }
        try:
            return casadi.nlpsol("ipopt", "ipopt", {"x": z, "p": p, "f": f, "g": g}, settings)
        except RuntimeError as error:
            raise InputError(f"Ipopt: {str(error).splitlines()[-1].split(': ', 1)[-1]}") from error

    def solve(
        self, problem: Problem, start: Iterate, stop: Stop
    ) -> tuple[Status, str, Iterate | None]:
        """Solve warm if the start has duals; if that fails, once more from its point alone."""
        if problem.matrix is not self._matrix:
            self._matrix, self._solvers = problem.matrix, {}
        warm = start.duals is not None
        key = (problem.weight.ndim, warm)
        if key not in self._solvers:
            self._solvers[key] = self._build(problem, warm)
        solver, self.poll.stop = self._solvers[key], stop
        started = time.perf_counter()
        found = solver(
            x0=start.x,
            p=np.concatenate([problem.linear, problem.weight.ravel()]),
            lbx=problem.lower,
            ubx=problem.upper,
            lbg=np.concatenate([self.curved.lower, problem.row_lower]),
            ubg=np.concatenate([self.curved.upper, problem.row_upper]),
            **(
                {} if start.duals is None else {"lam_g0": -start.duals, "lam_x0": start.bound_duals}
            ),
        )
        self.seconds += time.perf_counter() - started
        ended = solver.stats()["return_status"]
        self.iterations += solver.stats().get("iter_count", 0)
        status = _STATUS.get(ended, Status.FAILED)
        if status is Status.INTERRUPTED:
            status = stop() or status
        elif warm and status not in (Status.SOLVED, Status.TIME_LIMIT):
            return self.solve(problem, Iterate(start.x), stop)
        message = _WORDS.get(ended, f"Ipopt: {ended.replace('_', ' ').lower()}")
        z, duals, bound_duals = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        cost = float(self.curved.cost(z[: len(problem.linear)]))
        return status, message, Iterate(z, -duals, bound_duals, cost)

"""A block whose integer variables are now free, now fixed or relaxed."""

import time
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.native.presolve import tighten
from pyomo_dopf.solvers.piecewise import PiecewiseSolver
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.registry import make_solver

# A release is one step of a heuristic, so its search is short. Node limits keep it repeatable.
_SHORT_SEARCH: dict[str, dict[str, Any]] = {
    "highs": {
        "mip_max_nodes": 20,
        "mip_allow_restart": False,
        "mip_pscost_minreliable": 0,
        "mip_heuristic_run_feasibility_jump": False,
    },
    "gurobi": {"NodeLimit": 200, "Threads": 1},
    "scip": {"limits/nodes": 20},
}
# A vertex guides the search best, but after a poor crossover the simplex can take minutes to one.
_BRIEF_CLEAN_UP, _NO_CROSSOVER = {"simplex_iteration_limit": 2000}, {"run_crossover": "off"}


class CyclingSolver(BlockSolver):
    """Solves by the named back end while integer variables are free, and else by Clarabel.

    An integer solve searches where the relaxation and `start` disagree, or with no start where the
    relaxation is fractional; only if that finds nothing, everywhere. HiGHS gets a piecewise-linear
    penalty with its corners around `centre`.
    """

    def __init__(
        self, program: Program, name: str = "highs", options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(program, _SHORT_SEARCH[name] | dict(options or {}))
        self.name = name
        self.centre: Floats | None = None

    def _solve(self, time_limit: float) -> Solution:
        program, deadline = self.current(), time.perf_counter() + time_limit
        whole = self.integer & (self.lower < self.upper)
        if not whole.any():
            return self._convex(program.relaxed(), time_limit)
        relaxed = self._integer(program.relaxed(), time_limit, _BRIEF_CLEAN_UP)
        if relaxed.status is Status.ITERATION_LIMIT:
            left = deadline - time.perf_counter()
            relaxed = self._integer(program.relaxed(), left, _NO_CROSSOVER)
        if relaxed.x is None or relaxed.status is not Status.SOLVED:
            return Solution(relaxed.status, message=relaxed.message)
        guide = relaxed.x.round() if self.start is None else self.start.round()
        agreed = whole & (np.abs(relaxed.x - guide) < 1e-4)
        lower, upper = np.where(agreed, guide, [self.lower, self.upper])
        narrowed = replace(program, lower=lower, upper=upper)
        # The bound of a narrowed search says nothing of the rest.
        found = replace(self._integer(narrowed, deadline - time.perf_counter()), bound=-np.inf)
        if found.x is None and found.status in (Status.INFEASIBLE, Status.ITERATION_LIMIT):
            found = self._integer(program, deadline - time.perf_counter())
        searched = found.x is not None and found.status is Status.ITERATION_LIMIT
        return replace(found, status=Status.SOLVED, message="") if searched else found

    def _integer(
        self, program: Program, time_limit: float, for_highs: Mapping[str, Any] | None = None
    ) -> Solution:
        if self.name == "highs":
            solver: Any = PiecewiseSolver(program, {**(for_highs or {}), **self.options})
            solver.centre = self.centre
        elif program.integer.any():
            solver = make_solver(program, self.name, self.options, penalised=True)
        else:
            return self._convex(program, time_limit)
        solver.start, solver.mip_gap = self.start, self.mip_gap
        solver.should_stop = self.should_stop
        solver.add_outputs(self.outputs)
        solver.set_penalty(self.weight, self.target)
        return solver.solve(time_limit)

    def _convex(self, program: Program, time_limit: float) -> Solution:
        """Solve over the variables and rows that the fixed ones leave open."""
        matrix = sparse.csr_array(program.matrix)
        # Equalities and added rows stay, since their duals are wanted.
        plain = np.flatnonzero(self.program.row_lower < self.program.row_upper)
        lower, upper, needed = tighten(
            matrix[plain],
            self.row_lower[plain],
            self.row_upper[plain],
            program.lower,
            program.upper,
        )
        if largest(lower - upper) > 1e-7:
            return Solution(Status.INFEASIBLE, message="the fixed values contradict a constraint")
        rows = np.setdiff1d(np.arange(matrix.shape[0]), plain[~needed])
        free = upper - lower > 1e-9
        x = np.where(free, 0.0, lower)
        held, outputs = matrix[rows] @ x, sparse.csr_array(self.outputs)
        left = replace(
            program,
            columns=Columns(compress(program.variables, free)),
            linear=(program.linear + program.quadratic @ x)[free],
            quadratic=program.quadratic[free][:, free],
            lower=lower[free],
            upper=upper[free],
            integer=program.integer[free],
            matrix=matrix[rows][:, free],
            row_lower=self.row_lower[rows] - held,
            row_upper=self.row_upper[rows] - held,
        )
        solver = make_solver(left, "clarabel")
        solver.should_stop = self.should_stop
        solver.add_outputs(outputs[:, free])
        solver.set_penalty(self.weight, self.target - outputs @ x)
        found = solver.solve(time_limit)
        if found.x is None or found.duals is None:
            return found
        duals = np.zeros(matrix.shape[0])
        x[free], duals[rows] = found.x, found.duals
        return replace(self._answer(found.status, x, duals), fallback=found.fallback)

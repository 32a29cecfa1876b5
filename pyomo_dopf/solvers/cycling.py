"""A block whose integer variables are now free, now fixed or relaxed."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.piecewise import PiecewiseSolver
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.reduced import Reduced
from pyomo_dopf.solvers.registry import make_solver
from pyomo_dopf.solvers.sifting import LastSolve, Sifting

# A release is one step of a heuristic, so its search is short.
SHORT_SEARCH: dict[str, dict[str, Any]] = {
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

    An integer solve searches within the bounds `region`. With none, it searches where the
    relaxation and `start` disagree, or with no start where the relaxation is fractional. Only if
    that finds nothing does it search everywhere. HiGHS gets a piecewise-linear penalty,
    of this `resolution`.
    """

    region: tuple[Floats, Floats] | None = None
    resolution: float | None = None

    def __init__(
        self, program: Program, name: str = "highs", options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(program, SHORT_SEARCH[name] | dict(options or {}))
        self.name, self._last = name, LastSolve()
        self._kept: Reduced | None = None

    def _solve(self, time_limit: float) -> Solution:
        if self.changed & {"bounds", "integer", "row_bounds"}:
            self._last = LastSolve()
        if self.changed - {"weight"}:
            self._kept = None
        if self._kept is not None:
            self._kept.set_penalty(self.weight, self.target)
            return self._kept.solve(time_limit)
        program, deadline = self.current(), time.perf_counter() + time_limit
        whole = self.integer & (self.lower < self.upper)
        if not whole.any():
            return self._convex(program.relaxed(), time_limit)
        if self.region is None:
            relaxed = self._integer(program.relaxed(), time_limit, _BRIEF_CLEAN_UP)
            if relaxed.status is Status.ITERATION_LIMIT:
                left = deadline - time.perf_counter()
                relaxed = self._integer(program.relaxed(), left, _NO_CROSSOVER)
            if relaxed.x is None or relaxed.status is not Status.SOLVED:
                return Solution(relaxed.status, message=relaxed.message)
            guide = relaxed.x.round() if self.start is None else self.start.round()
            agreed = whole & (np.abs(relaxed.x - guide) < 1e-4)
            lower, upper = np.where(agreed, guide, [self.lower, self.upper])
        else:
            lower, upper = np.fmax(self.lower, self.region[0]), np.fmin(self.upper, self.region[1])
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
        def make(left: Program) -> BlockSolver:
            if self.name == "highs":
                solver = PiecewiseSolver(left, {**(for_highs or {}), **self.options})
                solver.resolution = self.resolution
                return solver
            if not left.integer.any():
                return make_solver(left, "clarabel")
            return make_solver(left, self.name, self.options, penalised=True)

        return replace(self._solve_by(Reduced(program, make), time_limit), duals=None)

    def _convex(self, program: Program, time_limit: float) -> Solution:
        # Equalities and added rows stay, since their duals are wanted.
        stay = np.ones(len(self.row_lower), dtype=bool)
        stay[: len(self.program.row_lower)] = self.program.row_lower >= self.program.row_upper
        self._kept = Reduced(program, partial(Sifting, last=self._last), stay)
        return self._solve_by(self._kept, time_limit)

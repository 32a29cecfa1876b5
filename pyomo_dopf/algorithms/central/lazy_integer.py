"""The lazy-constraint driver for integer programs, where each round is costly.

Most rows are found on the relaxation. The searches start with the integers that it leaves in doubt,
and widen to the whole program. Each integer point is completed with its integers fixed, which finds
the other rows.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central.lazy import MAX_ROUNDS, TOL, LazySolver
from pyomo_dopf.algorithms.integer import cycle, integer_choice
from pyomo_dopf.algorithms.integer.branching import Tree
from pyomo_dopf.algorithms.integer.doubt import FEW, Doubt
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.problem.units import units_of
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.cycling import SHORT_SEARCH
from pyomo_dopf.solvers.equilibrated import LEEWAY, Equilibrated
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.reduced import Reduced
from pyomo_dopf.solvers.registry import make_solver

# Rows this close to a bound in the relaxation are likely to bind at an integer point.
_NEAR = 0.02
# From this many rows on, Newton steps solve a convex program sooner than HiGHS.
_MANY_ROWS = 20_000
# Counts of integers: cheap to search closely, and too many for a proof unasked.
_CHEAP, _LARGE = 2500, 5000
# The gap of the first search, and in `mip_gap`s that of a close one.
_FIRST_GAP, _CLOSE = 0.02, 0.3
# The time so far is what a close search may take, and this share of it a wider one.
_CLOSE_SEARCH, _FURTHER = 1.0, 0.5
# A gap of this many times `mip_gap` is worth wider searches.
_FAR = 10.0
_LEAST_SECONDS = 5.0
# A tree's nodes between searches, and between checks that the gap has shrunk to this share.
_NODES_A_SEARCH, _NODES_TO_JUDGE, _PROGRESS = 8, 40, 0.75
# Completing the last integer point is worth this long past a limit.
_SECONDS_TO_COMPLETE = 2.0
# A search leaves this many times what the last completion took.
_COMPLETION_MARGIN = 1.5
_UNPROVED = "the gap is not closed, and searches stopped paying; give a mip_gap to go on"


def solve_integer_lazily(
    block: Any, monitor: Monitor, options: Options | None = None
) -> tuple[Outcome, float]:
    """Solve a block centrally, and load the best feasible point and the duals at its integers.

    Returns the outcome, whose objective is NaN if there is no such point, and a bound on the
    optimum.
    """
    with monitor, np.errstate(all="ignore"):
        driver = _Driver(block, monitor, options or Options())
        outcome = driver.run()
    sign, best, bound = driver.structure.sign, driver.best, min(driver.bound, driver.cost)
    if best:
        driver.agent.x, driver.agent.duals = best
    outcome = replace(
        outcome,
        objective=sign * driver.cost if best else np.nan,
        history=tuple(monitor.history),
        model=block,
        state={},
        feasible=bool(best),
        bound=sign * bound if np.isfinite(bound) else None,
    )
    driver.structure.load(outcome)
    return outcome, sign * bound


class _Driver:
    def __init__(self, block: Any, monitor: Monitor, options: Options) -> None:
        self.structure, self.monitor, self.options = whole(block), monitor, options
        (self.agent,), self.tol = self.structure.agents, options.tol or TOL
        self.program = program = self.agent.program
        self.structure.start_rows(None)
        self._is_linear = not (program.quadratic.nnz or program.is_nonlinear)
        self._by_newton = self._is_linear and len(program.row_lower) > _MANY_ROWS
        self.units = units_of(self.structure, options.price if self._by_newton else None)
        # SCIP gives no duals.
        of_convex = Options(tol=options.tol) if options.solver == "scip" else options
        self._convex = LazySolver(self.structure, of_convex, self.units)
        self.cost, self.bound = np.inf, -np.inf
        self.best: tuple[Floats, Floats | None] | None = None
        self._seconds_to_complete = 0.0

    def run(self) -> Outcome:
        monitor, program, began = self.monitor, self.program, self.monitor.seconds
        with monitor.within(cycle.RELAXING_SHARE * monitor.remaining):
            outcome = self._solve_convex(program, monitor, cycle.RELAXED_GAP, cycle.ROUGH, True)
        if outcome.bound is not None:
            self.bound = self.structure.sign * outcome.bound
        is_cut_short = outcome.status is Status.TIME_LIMIT and monitor.iteration
        if outcome.status is not Status.SOLVED and not is_cut_short:
            return outcome
        self._seconds_to_complete = (monitor.seconds - began) / 2
        self.agent.add_violated(-_NEAR)
        doubt = Doubt(self.agent, self.agent.x, self.units.cost)
        count, gap = int(doubt.open.sum()), self.options.mip_gap
        if not count:
            self._complete(self.agent.x)
        aim = _CLOSE * gap if count <= _CHEAP else gap
        if self._is_linear and count > FEW:
            branches = count <= _LARGE and self.options.solver in (None, "highs")
            # Unless it is cheap, a close search takes longer than the tree that would follow it.
            widest = np.inf if count > _LARGE else 0 if branches and count > _CHEAP else 1
            stop = self._search_around(doubt, widest) or (self._branch(aim) if branches else None)
            if stop:
                return self._ending(stop)
        if self._gap() <= aim or (self.best and not count):
            return monitor.outcome(Status.SOLVED)
        if self.options.prove or count <= _LARGE or not self.best:
            return self._search_everywhere(aim)
        return self._ending(Status.ITERATION_LIMIT, _UNPROVED)

    def _gap(self) -> float:
        return (self.cost - self.bound) / max(abs(self.cost), 1e-12) if self.best else np.inf

    def _is_late(self) -> bool:
        return self.monitor.remaining <= 2 * self._seconds_to_complete

    def _limit(self) -> Status | None:
        return self.monitor.limit() or (
            Status.TIME_LIMIT if self.best and self._is_late() else None
        )

    def _ending(self, status: Status, message: str = "") -> Outcome:
        if self._gap() <= self.options.mip_gap:
            status, message = Status.SOLVED, ""
        return self.monitor.outcome(status, message)

    def _solve_convex(
        self, program: Program, monitor: Monitor, gap: float, tol: float, diagnose: bool = False
    ) -> Outcome:
        if self._by_newton:
            tolerance = cycle.tolerance_of(gap, tol)
            found = cycle.solve_convex(
                self.structure, [program], self.units, tolerance, monitor, insist=diagnose
            )
            if found.status in LIMITS or found.status is Status.SOLVED:
                sign, is_known = self.structure.sign, np.isfinite(found.bound)
                bound = sign * found.bound if is_known else None
                return monitor.outcome(
                    found.status,
                    objective=sign * found.cost,
                    bound=bound,
                    feasible=bool(np.isfinite(found.cost)),
                )
            if found.status is Status.INFEASIBLE:
                message = "the constraints cannot all be met"
                return monitor.outcome(found.status, message, conflict=found.conflict)
        with self.structure.restated([program.relaxed()]):
            return self._convex.solve(monitor, diagnose)

    def _search_around(self, doubt: Doubt, widest: float) -> Status | None:
        """Search ever wider regions while that pays. Returns any limit that was reached."""
        monitor, close = self.monitor, _CLOSE * self.options.mip_gap
        options = SHORT_SEARCH[self.options.solver or "highs"]
        width = 0
        while self._gap() > (close if width < 2 else _FAR * self.options.mip_gap):
            lower, upper = doubt.region(width, self.best and self.best[0])
            if np.all((lower < upper)[doubt.open]):
                break
            before, known = self.cost, len(self.agent.rows)
            share = _FURTHER if width > 1 else _CLOSE_SEARCH
            seconds = max(share * monitor.seconds, _LEAST_SECONDS) if self.best else np.inf
            narrowed = replace(self.program, lower=lower, upper=upper)
            gap = close if width and self.best else _FIRST_GAP
            found = self._search(narrowed, gap, seconds, options)
            if stop := self._limit():
                return stop
            # A point that broke new rows may do much better once it knows them.
            has_fallen_short = self.cost - found.objective > close * abs(found.objective)
            if width and has_fallen_short and len(self.agent.rows) > known:
                continue
            has_paid = before - self.cost > close * abs(self.cost)
            if self.best and (width >= widest or (width > 1 and not has_paid)):
                break
            width += 1
        return None

    def _branch(self, aim: float) -> Status | None:
        """Branch while that closes the gap. Returns any limit that was reached.

        On rts_gmlc a few large units decide the bound. Warm simplex solves prove it in seconds,
        where HiGHS spends a minute on cuts.
        """

        def solve(programs: list[Program]) -> cycle.Ending:
            with self.structure.restated([programs[0].relaxed()]):
                outcome = self._convex.solve(self.monitor.aside(MAX_ROUNDS), diagnose=False)
            return cycle.Ending.of(outcome, self.structure.sign)

        def cutoff() -> float:
            return self.cost - 0.99 * aim * abs(self.cost)

        if not self.best or self._gap() <= aim:
            return None
        tree, gap = Tree(self.structure, self.monitor, solve), self._gap()
        for number, (_, is_leaf) in enumerate(tree.nodes(self.bound, cutoff), 1):
            if is_leaf or not number % _NODES_A_SEARCH:
                lower, upper = Doubt(self.agent, self.agent.x, self.units.cost).region(0)
                narrowed = replace(self.program, lower=lower, upper=upper)
                self._search(narrowed, _CLOSE * aim, _LEAST_SECONDS, SHORT_SEARCH["highs"])
            self.bound = max(self.bound, tree.bound)
            if self._limit() or self._gap() <= aim:
                break
            if not number % _NODES_TO_JUDGE:
                if self._gap() > _PROGRESS * gap:
                    break
                gap = self._gap()
        self.bound = max(self.bound, tree.bound)
        return self._limit()

    def _search_everywhere(self, gap: float) -> Outcome:
        while True:
            known = len(self.agent.rows)
            found = self._search(self.program, gap)
            self.bound = max(self.bound, found.bound)
            if found.x is None or found.status is not Status.SOLVED:
                return self._ending(found.status, found.message)
            is_complete = self.cost - found.objective <= 10 * TOL * max(abs(found.objective), 1.0)
            if len(self.agent.rows) == known and is_complete:
                return self.monitor.outcome(Status.SOLVED)
            if (stop := self.monitor.limit()) or self._gap() <= gap:
                return self._ending(stop or Status.SOLVED)
            if len(self.agent.rows) == known:
                return self._ending(Status.FAILED, "no integer point could be completed")

    def _search(
        self,
        program: Program,
        gap: float,
        seconds: float = np.inf,
        defaults: dict[str, Any] | None = None,
    ) -> Solution:
        """Search within a program's bounds, and complete what is found."""
        monitor, agent, units = self.monitor, self.agent, self.units
        options = {**(defaults or {}), **(self.options.solver_options or {})}
        make: Any = partial(make_solver, name=self.options.solver, options=options or None)
        if program is not self.program:
            make = partial(Reduced, make=make)
        search = Equilibrated(agent.with_rows(program), units.columns[0], units.cost, make, LEEWAY)
        search.start, search.mip_gap = self.best and self.best[0], gap
        search.should_stop = lambda: monitor.interrupted
        left = monitor.remaining - _COMPLETION_MARGIN * self._seconds_to_complete
        if not self.best and left < _COMPLETION_MARGIN * self._seconds_to_complete:
            search.mip_gap, left = cycle.ANY_GAP, monitor.remaining
        found = search.solve(min(seconds, left))
        if search.mip_gap > gap and found.status is Status.SOLVED:
            found = replace(found, status=Status.TIME_LIMIT)
        if found.x is not None:
            agent.x = found.x
            broken = agent.add_violated(self.tol)[1]
            monitor.record(found.objective, broken, rows=agent.rows.lazy_count)
            if found.objective < self.cost - cycle.FIXED_GAP * abs(found.objective):
                self._complete(found.x)
        return found

    def _complete(self, x: Floats) -> None:
        monitor, began = self.monitor, self.monitor.seconds
        grace = Monitor(MAX_ROUNDS, _SECONDS_TO_COMPLETE)
        if not monitor.interrupted and monitor.remaining > _SECONDS_TO_COMPLETE:
            grace = monitor.aside(MAX_ROUNDS)
        fixed = integer_choice.fixed(self.program, x.round()).relaxed()
        completed = self._solve_convex(fixed, grace, cycle.FIXED_GAP, self.tol)
        self._seconds_to_complete = monitor.seconds - began
        cost = self.structure.sign * completed.objective
        # A solve that the clock cut short may still have reached a feasible point.
        if completed.feasible and cost < self.cost:
            self.cost, self.best = cost, (self.agent.x, self.agent.duals)

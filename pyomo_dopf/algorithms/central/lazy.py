"""The lazy-constraint driver: solve, add the violated rows, solve again warm."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central.rounds import Rounds
from pyomo_dopf.algorithms.interior.newton import Newton
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.auxiliary import feasibility
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.kept import Kept
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, units_of
from pyomo_dopf.algorithms.run.attempts import RESCALED, Attempt, decide
from pyomo_dopf.algorithms.run.diagnosis import Maker
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.algorithms.run.prover import Prover
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.equilibrated import LEEWAY

TOL = 1e-6
MAX_ROUNDS = 1000
# How much rougher an answer may be at the last attempt, and a local one at any.
_LENIENCY, _LOCAL_LENIENCY = 10.0, 100.0
_SECONDS_FOR_RAY = 5.0


def solve_lazily(
    block: Any,
    monitor: Monitor | None = None,
    options: Options | None = None,
    warm_start: State | None = None,
    keep: bool = False,
) -> Outcome:
    """Solve a block centrally, and load its values and duals.

    With `keep`, the block holds on to the back end, which its next such solve goes on with if
    only bounds have moved.
    """
    solver = LazySolver.of(block, options or Options(), warm_start, keep)
    return solver.finish(solver.solve(monitor or Monitor(MAX_ROUNDS)))


class LazySolver:
    """Solves a Structure of one agent, and keeps the back end for the next solve."""

    def __init__(self, structure: Structure, options: Options, units: Units | None = None) -> None:
        self.structure, self.options = structure, options
        self.units = units or units_of(structure)
        tol = options.tol or TOL
        # A back end holds a row to about 1e-7, however small its terms.
        self.tolerance = Tolerance(tol, max(tol, TOL), options.tol or np.inf, floor=1.0)
        self._rounds: Rounds | None = None
        self._kept: Kept | None = None

    @classmethod
    def of(
        cls, block: Any, options: Options, warm_start: State | None = None, keep: bool = False
    ) -> "LazySolver":
        """The solver of a whole block, with the rows to start with; see `solve_lazily`."""
        given = options.solver_options
        settings = "rounds", options.solver, options.tol, None if given is None else dict(given)
        kept = Kept.take(block, settings) if keep and warm_start is None else None
        if kept is not None:
            solver = cls(kept.structure, options, kept.units)
            solver._kept, solver._rounds = kept, kept.memory
            return solver
        solver = cls(whole(block), options)
        solver._kept = Kept(solver.structure, solver.units, settings) if keep else None
        solver.structure.start_rows(warm_start)
        return solver

    def finish(self, outcome: Outcome) -> Outcome:
        """Load the answer into the block, which keeps the back end if `of` was asked to."""
        self.structure.load(outcome)
        if self._kept is not None and outcome.status is Status.SOLVED:
            self._kept.memory = self._rounds
            self._kept.leave()
        return replace(outcome, model=self.structure.model)

    def _warm_rounds(
        self, structure: Structure, units: Units, tolerance: Tolerance, monitor: Monitor
    ) -> Rounds:
        self._rounds = Rounds(
            structure, units, tolerance, monitor, self.options, LEEWAY, self._rounds
        )
        return self._rounds

    def solve(self, monitor: Monitor, diagnose: bool = True) -> Outcome:
        """Add rows until none is violated. Without `diagnose`, no optimum is just a failure."""
        structure, tolerance = self.structure, self.tolerance
        exact = partial(Rounds, options=self.options)
        attempts = [
            Attempt(self._warm_rounds, tolerance),
            Attempt(exact, tolerance, fallback="started again, fully equilibrated"),
            Attempt(exact, tolerance, _LENIENCY, RESCALED, generous=True),
        ]
        if structure.agents[0].program.is_nonlinear:
            attempts = [
                Attempt(self._warm_rounds, replace(tolerance, cost_floor=1.0), _LOCAL_LENIENCY)
            ]
        elif structure.has_integers:
            attempts = [replace(attempt, leniency=_LENIENCY) for attempt in attempts[:2]]
        elif self.options.solver is None and self.options.solver_options is None:
            attempts[-1] = Attempt(Newton, tolerance, _LENIENCY, "the solver to Newton")
        auxiliary: list[Maker] = [Rounds] if structure.has_integers else [_brief_rounds, Newton]
        outcome = decide(structure, attempts, auxiliary if diagnose else [], monitor, self.units)
        return self._after_search(outcome, monitor) if structure.has_integers else outcome

    def _after_search(self, outcome: Outcome, monitor: Monitor) -> Outcome:
        """What only a back end's search of the integers can tell: its bound, or that none fits."""
        structure, solution = self.structure, self.structure.agents[0].solution
        if outcome.status is Status.SOLVED and solution and math.isfinite(solution.bound):
            return replace(outcome, bound=structure.sign * min(solution.bound, solution.objective))
        if outcome.status is Status.FAILED and self._has_no_point(monitor):
            message = "the search found that no integer point meets the constraints"
            return replace(outcome, status=Status.INFEASIBLE, message=message)
        return outcome

    def _has_no_point(self, monitor: Monitor) -> bool:
        """Whether the search ends so. With no cost, it cannot end "infeasible or unbounded"."""
        if self._rounds is not None and self._rounds.ending is Status.INFEASIBLE:
            return True
        programs, units = feasibility(self.structure, self.units)
        with self.structure.restated(programs):
            aside = monitor.aside(MAX_ROUNDS)
            rounds = Rounds(self.structure, units, self.tolerance, aside, self.options)
            iterate(rounds, aside, Prover(self.structure, units, self.tolerance))
        return rounds.ending is Status.INFEASIBLE


def _brief_rounds(
    structure: Structure, units: Units, tolerance: Tolerance, monitor: Monitor
) -> Rounds:
    """The simplex method gives the sharpest rays, but can cycle on problems so degenerate."""
    monitor.time_limit = min(monitor.time_limit, _SECONDS_FOR_RAY + 3 * monitor.seconds)
    return Rounds(structure, units, tolerance, monitor)


def solve_with_lazy_rows(agent: Agent, monitor: Monitor) -> Solution:
    """Solve by the agent's back end until no lazy row is violated. The caller verifies it."""
    while True:
        solution = agent.solve(monitor.remaining)
        if solution.status is not Status.SOLVED or not agent.add_violated(TOL)[0]:
            return solution

"""ADMM's cycles on blocks with integer variables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pyomo_dopf.algorithms.admm.anderson import Anderson
from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.penalty import FixedPenalty
from pyomo_dopf.algorithms.admm.splitting import Acceleration, Admm, Iterate, PenaltyRule
from pyomo_dopf.algorithms.integer.climbing import Climbing
from pyomo_dopf.algorithms.integer.cycle import Ending
from pyomo_dopf.algorithms.integer.narrowing import Narrowing
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Multipliers, Residuals, Stop
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Lagged, Options
from pyomo_dopf.algorithms.run.prover import Prover
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

# A release has settled when an iteration moves the cost by less than this share.
SETTLED = 1e-3
# A plain fix has stalled when this many iterations leave this share of the mismatch.
_WINDOW, _STALLED = 20, 0.98
_MOST_RELEASES = 10
# How far a link's term may yet move, in per unit, when the cost is judged before the end.
_REACH = 0.3
# A look at the whole relaxation that leaves this mismatch has found nothing new.
_NEAR = 0.1


@dataclass(frozen=True)
class Goal:
    """When a convex cycle ends.

    It has converged once the links hold to `tol` and the agents' prices differ by less than
    `discord`, in typical prices. After `patience` iterations it asks only for the first, and after
    `most` for neither. It fails once its cost is clearly above `cutoff`, or at `most` if it `must`
    converge.
    """

    tol: float
    discord: float
    patience: int
    most: int
    cutoff: float = np.inf
    must: bool = False


class _Heuristic(Prover):
    """A cycle claims no optimum, so its end needs no proof. Its infeasibility does."""

    def accepts(self, roughly: bool) -> bool:
        return True

    def add_overlooked(self) -> tuple[int, float]:
        return 0, 0.0

    def described(self, outcome: Outcome) -> Outcome:
        return replace(outcome, feasible=outcome.status is Status.SOLVED)


class IntegerAdmm(BlockSplitting):
    """Each cycle starts from the agents' points and the links' duals, and leaves its own there.

    `estimate` is the last iterate's cost, with its mismatch made good at its prices.
    """

    def __init__(
        self,
        structure: Structure,
        units: Units,
        tol: float,
        monitor: Monitor,
        solver_of: Callable[[Program], CyclingSolver],
        lagged: Lagged | None = None,
    ) -> None:
        options = Options(price=units.cost, normalise=False)
        super().__init__(structure, units, Tolerance(tol, tol, tol), monitor, options, solver_of)
        self.lagged, self.cycling = lagged, cast(list[CyclingSolver], self.solvers)
        self.estimate, self._goal = np.nan, Goal(tol, tol, 0, 0)
        self._starts: list[Floats | None] | None = None
        self._is_first = True

    def release(self, rho: float, starts: list[Floats | None]) -> Ending:
        """As published: iterate with the integer variables free, until the cost has settled."""
        programs = [agent.program for agent in self.structure.agents]
        self._starts, self._has_ended = starts, self._has_settled
        return self._run(programs, rho, FixedPenalty(), Acceleration())

    def fix(self, programs: list[Program], rho: float, after_step: Callable[[], None]) -> Ending:
        """As published: iterate until the links hold. A cycle that stalls has failed."""
        self._starts, self._has_ended = None, self._holds
        return self._run(programs, rho, FixedPenalty(), Acceleration(), after_step)

    def converge(
        self, programs: list[Program], rho: float, goal: Goal, after_step: Callable[[], None]
    ) -> Ending:
        """Iterate on the programs' relaxations, with a penalty for each link."""
        self._starts, self._has_ended, self._goal = None, self._meets_goal, goal
        return self._run(programs, rho, Climbing(goal.discord), Anderson(), after_step)

    @property
    def discord(self) -> float:
        """How far the agents' prices differed at the last iterate, in typical prices."""
        return self._history[-1].dual

    def _run(
        self,
        programs: list[Program],
        rho: float,
        rule: PenaltyRule,
        acceleration: Acceleration,
        after_step: Callable[[], None] | None = None,
    ) -> Ending:
        structure, monitor = self.structure, self.monitor
        self._programs, self.rho, self.estimate = programs, rho, np.nan
        self._history: list[Residuals] = []
        self._narrowing, self._is_near = Narrowing(structure, programs, self.solvers), False
        admm = Admm(self, monitor, rule, acceleration)
        referee = _Heuristic(structure, self.units, self.tolerance)
        return Ending.of(iterate(admm, monitor, referee, after_step=after_step), structure.sign)

    def _take_links(self) -> Floats:
        # Neighbours take all their links at once, and no lazy one follows.
        is_due, self._is_first = self._is_first or self.structure.neighbours is None, False
        return super()._take_links() if is_due else np.zeros(0)

    def start(self, state: State | None) -> Floats:
        structure, rho = self.structure, self.rho
        self._take_links()
        self.set_weight(np.full(len(self.weight), rho))
        values = np.zeros(len(self.weight))
        for agent, program, solver, at in zip(
            structure.agents, self._programs, self.cycling, self.entries, strict=True
        ):
            solver.set_bounds(np.arange(agent.size), program.lower, program.upper)
            solver.set_linear_cost(program.linear)
            solver.program = replace(solver.program, constant=program.constant)
            solver.relax(self._starts is None)
            values[at] = solver.outputs @ agent.x
        pulled = structure.multipliers()[0][self.link_of] / self.weight
        self._agreed = self.project(values - pulled)
        return self._agreed + pulled

    def state(self, s: Floats) -> State:
        return {}

    def prox(self, s: Floats) -> Floats:
        for number, (solver, at) in enumerate(zip(self.cycling, self.entries, strict=True)):
            solver.centre = self._agreed[at]
            if self._starts is not None:
                last = self.structure.agents[number].x
                solver.start = last if self._history else self._starts[number]
        while True:
            if self._starts is None:
                self._narrowing.prepare(len(self._history))
            try:
                return super().prox(s)
            except Stop as ended:
                stuck = ended.status is Status.INFEASIBLE
                if self._narrowing.is_on:
                    self._narrowing.must_look = True
                elif not (stuck and self.lagged and self.lagged.retreat(self.structure)):
                    raise

    def assess(self, iterate: Iterate) -> Residuals:
        self._agreed, seen = iterate.z, super().assess(iterate)
        if self.lagged:
            told = self.comm.about("how far the lagged bounds are passed")
            seen = replace(
                seen, primal=max(seen.primal, told.largest(self.lagged.refresh(self.structure)))
            )
        prices = self.structure.multipliers()[0][self.link_of]
        own = np.array([prices @ iterate.step, np.abs(iterate.prices - prices).sum()])
        owed, discord = self.comm.about("the cost of the mismatch").sum(own)
        self.estimate = self.structure.sign * seen.objective + owed
        self._least = self.estimate - _REACH * discord
        self._history.append(seen)
        return replace(seen, converged=self._has_ended())

    def _has_settled(self) -> bool:
        history, now = self._history, self._history[-1].objective
        last = history[-2].objective if len(history) > 1 else np.nan
        return abs(now - last) <= SETTLED * abs(last) or len(history) >= _MOST_RELEASES

    def _holds(self) -> bool:
        history = self._history
        if history[-1].primal <= self.tolerance.absolute:
            return True
        earlier = min((each.primal for each in history[:-_WINDOW]), default=np.inf)
        if min(each.primal for each in history[-_WINDOW:]) > _STALLED * earlier:
            raise Stop(Status.FAILED, "the links stopped coming closer")
        return False

    def _meets_goal(self) -> bool:
        goal, now, count = self._goal, self._history[-1], len(self._history)
        is_met = now.primal <= goal.tol and (now.dual <= goal.discord or count >= goal.patience)
        if self._narrowing.is_on:
            self._narrowing.must_look = self._least > goal.cutoff
            return is_met and self._is_near
        self._is_near = now.primal <= _NEAR
        if is_met:
            return True
        if self._least > goal.cutoff or (goal.must and count >= goal.most):
            raise Stop(Status.FAILED, "the links hold only at too high a cost")
        return count >= goal.most

    def farkas_guesses(self) -> Iterator[Multipliers]:
        # A cycle with a cutoff ends there, and needs no proof.
        return iter(()) if self._goal.cutoff < np.inf else super().farkas_guesses()

    def lazy_tolerance(self, iterate: Iterate, residuals: Residuals) -> float | None:
        # Rows that a settled release breaks are for the fix to find.
        is_last = residuals.converged and self._starts is not None
        return None if is_last else self.tolerance.absolute / 2

    def extended(self, iterate: Iterate) -> Floats:
        s = super().extended(iterate)
        self._agreed = np.append(self._agreed, s[len(self._agreed) :])
        return s

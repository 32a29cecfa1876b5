"""ADMM's cycles on blocks with integer variables: relaxed, released or fixed."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import cast

import numpy as np

from pyomo_dopf.algorithms.admm.anderson import Anderson
from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.penalty import FixedPenalty
from pyomo_dopf.algorithms.admm.splitting import Acceleration, Admm, Iterate
from pyomo_dopf.algorithms.integer.cycle import Ending
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Residuals, Stop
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
# A fix has stalled when this many iterations leave this share of the mismatch.
_WINDOW, _STALLED = 20, 0.98
_MOST_RELEASES = 10
_MOST_RELAXED = 100


class _Cycle(Enum):
    RELAXED, RELEASED, FIXED = range(3)


class _Heuristic(Prover):
    """A cycle claims no optimum, so its end needs no proof. Its infeasibility does."""

    def accepts(self, roughly: bool) -> bool:
        return True

    def add_overlooked(self) -> tuple[int, float]:
        return 0, 0.0

    def described(self, outcome: Outcome) -> Outcome:
        return replace(outcome, feasible=outcome.status is Status.SOLVED)


class IntegerAdmm(BlockSplitting):
    """Each cycle starts from the agents' points and the links' duals, and leaves its own there."""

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

    def release(self, rho: float, starts: list[Floats | None]) -> Ending:
        """Iterate with the integer variables free, until the cost has settled."""
        self._starts = starts
        programs = [agent.program for agent in self.structure.agents]
        return self._run(_Cycle.RELEASED, programs, rho, Acceleration())

    def converge(
        self,
        programs: list[Program],
        rho: float,
        fixed: bool,
        accelerate: bool,
        after_step: Callable[[], None],
    ) -> Ending:
        """Iterate on convex programs until the rows hold. A `fixed` one that stalls has failed."""
        cycle = _Cycle.FIXED if fixed else _Cycle.RELAXED
        acceleration = Anderson() if accelerate else Acceleration()
        return self._run(cycle, programs, rho, acceleration, after_step)

    def _run(
        self,
        cycle: _Cycle,
        programs: list[Program],
        rho: float,
        acceleration: Acceleration,
        after_step: Callable[[], None] | None = None,
    ) -> Ending:
        structure, monitor = self.structure, self.monitor
        self._cycle, self._programs, self.rho = cycle, programs, rho
        self._history: list[Residuals] = []
        admm = Admm(self, monitor, FixedPenalty(), acceleration)
        referee = _Heuristic(structure, self.units, self.tolerance)
        return Ending.of(iterate(admm, monitor, referee, after_step=after_step), structure.sign)

    def start(self, state: State | None) -> Floats:
        structure, rho = self.structure, self.rho
        self._take_links()
        self.set_weight(np.full(len(self.weight), rho))
        values = np.zeros(len(self.weight))
        for agent, program, solver, at in zip(
            structure.agents, self._programs, self.cycling, self.entries, strict=True
        ):
            solver.set_bounds(np.arange(agent.size), program.lower, program.upper)
            solver.relax(self._cycle is not _Cycle.RELEASED)
            values[at] = solver.outputs @ agent.x
        pulled = structure.multipliers()[0][self.link_of] / self.weight
        self._agreed = self.project(values - pulled)
        return self._agreed + pulled

    def state(self, s: Floats) -> State:
        return {}

    def prox(self, s: Floats) -> Floats:
        for number, (solver, at) in enumerate(zip(self.cycling, self.entries, strict=True)):
            solver.centre = self._agreed[at]
            if self._cycle is _Cycle.RELEASED:
                last = self.structure.agents[number].x
                solver.start = last if self._history else self._starts[number]
        while True:
            try:
                return super().prox(s)
            except Stop as ended:
                stuck = ended.status is Status.INFEASIBLE
                if not (stuck and self.lagged and self.lagged.retreat(self.structure)):
                    raise

    def assess(self, iterate: Iterate) -> Residuals:
        self._agreed, seen = iterate.z, super().assess(iterate)
        lagging = self.comm.largest(self.lagged.refresh(self.structure)) if self.lagged else 0.0
        self._history.append(seen := replace(seen, primal=max(seen.primal, lagging)))
        return replace(seen, converged=self._has_ended())

    def _has_ended(self) -> bool:
        history, now = self._history, self._history[-1]
        if self._cycle is _Cycle.RELEASED:
            last = history[-2].objective if len(history) > 1 else np.nan
            return (
                abs(now.objective - last) <= SETTLED * abs(last) or len(history) >= _MOST_RELEASES
            )
        if now.primal <= self.tolerance.absolute:
            return True
        if self._cycle is _Cycle.RELAXED:
            return len(history) >= _MOST_RELAXED
        earlier = min((each.primal for each in history[:-_WINDOW]), default=np.inf)
        if min(each.primal for each in history[-_WINDOW:]) > _STALLED * earlier:
            raise Stop(Status.FAILED, "the links stopped coming closer")
        return False

    def lazy_tolerance(self, iterate: Iterate, residuals: Residuals) -> float | None:
        # Rows that a settled release breaks are for the fix to find.
        is_last = residuals.converged and self._cycle is _Cycle.RELEASED
        return None if is_last else self.tolerance.absolute / 2

    def extended(self, iterate: Iterate) -> Floats:
        s = super().extended(iterate)
        self._agreed = np.append(self._agreed, s[len(self._agreed) :])
        return s

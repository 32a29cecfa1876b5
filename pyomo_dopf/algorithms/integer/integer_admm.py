"""ADMM's cycles on blocks with integer variables: relaxed, released or fixed."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pyomo_dopf.algorithms.admm.anderson import Anderson
from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.splitting import Acceleration, Iterate, Residuals, Stop
from pyomo_dopf.algorithms.integer.interior import Ending
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

# A release has settled when an iteration moves the cost by less than this share.
SETTLED = 1e-3
# A fix has stalled when this many iterations leave this share of the mismatch.
_WINDOW, _STALLED = 20, 0.98
_MOST_RELEASES = 10
_MOST_RELAXED = 100


class Lagged(Protocol):
    """Row bounds that depend on the last iterate. Every process calls each method together."""

    def refresh(self, structure: Structure) -> float:
        """Move the bounds to the agents' points; return how far those then violate them."""

    def retreat(self, structure: Structure) -> bool:
        """Loosen the bounds, which left an agent with no solution; False if they cannot be."""


class IntegerAdmm(BlockSplitting):
    """Each cycle starts from the agents' points and the links' duals, and leaves its own there."""

    def __init__(
        self,
        structure: Structure,
        monitor: Monitor,
        solver_of: Callable[[Program], CyclingSolver],
        tol: float,
        lagged: Lagged | None = None,
    ) -> None:
        programs = [agent.program for agent in structure.agents]
        for agent in structure.agents:
            agent.program = agent.program.relaxed()
        super().__init__(structure, monitor, "clarabel", tol=tol, normalise=False)
        self.lagged = lagged
        self.cycling = [solver_of(program) for program in programs]
        self.solvers = list(self.cycling)
        for agent, program, each in zip(structure.agents, programs, self.cycling, strict=True):
            agent.program, agent.solver = program, each
            if agent.rows.lazy_count:
                lazy = slice(len(program.constraints), None)
                each.add_rows(agent.matrix[lazy], agent.rows.lower[lazy], agent.rows.upper[lazy])

    def _begin(self, programs: list[Program], rho: float, convex: bool) -> Floats:
        structure = self.structure
        self._take_links()
        self.set_weight(np.full(len(self.weight), rho))
        self.convex, values = convex, np.zeros(len(self.weight))
        for agent, program, solver, at in zip(
            structure.agents, programs, self.cycling, self.entries, strict=True
        ):
            solver.set_bounds(np.arange(agent.size), program.lower, program.upper)
            solver.relax(convex)
            values[at] = solver.outputs @ agent.x
        prices = np.zeros(len(structure.links))
        if structure.duals is not None:
            prices[: len(structure.duals)] = structure.duals
        pulled = prices[self.link_of] / self.weight
        self._agreed = self.project(values - pulled)
        return self._agreed + pulled

    def prox(self, s: Floats) -> Floats:
        while True:
            try:
                return super().prox(s)
            except Stop as ended:
                stuck = ended.status is Status.INFEASIBLE
                if not (stuck and self.lagged and self.lagged.retreat(self.structure)):
                    raise

    def _iterate(self, s: Floats) -> tuple[Iterate, Residuals, float, Status | None]:
        """One iteration, its figures, its worst violation of any row, and any reason to stop."""
        for solver, at in zip(self.cycling, self.entries, strict=True):
            solver.centre = self._agreed[at]
        x = self.prox(s)
        self._agreed = self.project(2 * x - s)
        iterate = Iterate(self.monitor.iteration + 1, s, x, self._agreed, self.weight, self.comm)
        seen = self.assess(iterate)
        lagging = self.comm.largest(self.lagged.refresh(self.structure)) if self.lagged else 0.0
        violation = max(seen.primal, lagging, self.structure.add_violated(self.tol / 2)[1])
        stop = self.monitor.record(seen.objective, violation, seen.dual, seen.penalty, seen.rows)
        return iterate, seen, violation, stop

    def _with_new_links(self, s: Floats) -> Floats:
        values = self._take_links()
        self._agreed = np.append(self._agreed, values)
        return np.append(s, values)

    def release(self, rho: float, starts: list[Floats | None]) -> Ending:
        """Iterate with the integer variables free, until the cost has settled."""
        agents, last = self.structure.agents, np.nan
        try:
            s = self._begin([agent.program for agent in agents], rho, convex=False)
            for _ in range(_MOST_RELEASES):
                for solver, start in zip(self.cycling, starts, strict=True):
                    solver.start = start
                iterate, seen, _, stop = self._iterate(s)
                if stop is not None:
                    return Ending(stop)
                if abs(seen.objective - last) <= SETTLED * abs(last):
                    break
                s, last = self._with_new_links(s + iterate.step), seen.objective
                starts = [agent.x for agent in agents]
        except Stop as ended:
            return Ending(ended.status, conflict=ended.conflict)
        return Ending(Status.SOLVED, seen.objective)

    def converge(
        self,
        programs: list[Program],
        rho: float,
        fixed: bool,
        accelerate: bool,
        keep: Callable[[], None],
    ) -> Ending:
        """Iterate on convex programs until the rows hold. A `fixed` one that stalls has failed."""
        acceleration, violations = Anderson() if accelerate else Acceleration(), []
        try:
            s = self._begin(programs, rho, convex=True)
            while True:
                rows = self.comm.total(self.structure.local_rows) + len(self.structure.links)
                iterate, seen, violation, stop = self._iterate(s)
                violations.append(violation)
                if violation <= self.tol or (not fixed and len(violations) >= _MOST_RELAXED):
                    return Ending(Status.SOLVED, seen.objective)
                if stop is not None:
                    return Ending(stop)
                earlier = min(violations[:-_WINDOW], default=np.inf)
                if fixed and min(violations[-_WINDOW:]) > _STALLED * earlier:
                    return Ending(Status.FAILED)
                if rows < self.comm.total(self.structure.local_rows) + len(self.structure.links):
                    s = self._with_new_links(s + iterate.step)
                    acceleration.reset()
                else:
                    s = acceleration.next(iterate)
                keep()
        except Stop as ended:
            return Ending(ended.status, conflict=ended.conflict)

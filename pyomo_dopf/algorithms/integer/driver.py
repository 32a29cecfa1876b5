"""What every kind of release-and-fix does: the order of its steps, the relaxation, its outcome."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer import cycle
from pyomo_dopf.algorithms.integer.cycle import Ending
from pyomo_dopf.algorithms.integer.doubt import Doubt
from pyomo_dopf.algorithms.integer.standing import BLOCK_SHARE, Phase, Standing
from pyomo_dopf.algorithms.problem.certificates import crossed_bounds
from pyomo_dopf.algorithms.problem.split import split
from pyomo_dopf.algorithms.problem.units import units_of
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.diagnosis import Diagnosis, Maker
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.algorithms.run.prover import infeasible
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

TOL = 1e-6
FIRST_GAP = 0.01
"""The gap of the searches for a first point."""
# The share of the time so far that one turn's search may take.
_TURN_SHARE, _LEAST_SECONDS = 0.5, 5.0


class Driver(Standing, ABC):
    """Takes the step of each `Phase`, which sets the next. A step returns only a final ending."""

    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        by_neighbours = monitor.comm.private and options.step == "admm"
        structure = split(model, monitor.comm, options.workers, options.agents, by_neighbours)
        super().__init__(structure, options)
        self.monitor, self.tol = monitor, options.tol or TOL
        self.names = self.comm.about("the blocks' names").gather(a.name for a in self.agents)
        self.checkpoint, saved = None, None
        if options.checkpoint is not None:
            words = f"release-and-fix {options.step != 'admm'} {options.published} {options.label}"
            self.checkpoint = Checkpoint(options.checkpoint, structure.signature(words), self.comm)
            saved = self.checkpoint.saved
        structure.start_rows(saved[1] if saved else None)
        self.units = units_of(structure, options.price)
        self.price = self.units.cost
        self.first_rho = self.rho = self._first_penalty()
        if saved:
            monitor.iteration = saved[0]
            self._restore(saved[1])

    @abstractmethod
    def _first_penalty(self) -> float:
        """The first `rho`."""

    @property
    @abstractmethod
    def _coordinator(self) -> Maker:
        """What seeks a proof of infeasibility."""

    @abstractmethod
    def _relaxation(self, programs: list[Program]) -> Ending:
        """Solve the first relaxation."""

    @abstractmethod
    def _release(self) -> Ending | None:
        """Let the agents choose their integers."""

    @abstractmethod
    def _fix(self) -> Ending | None:
        """Solve with the chosen integers held."""

    def _mend(self) -> Ending | None:
        """Prepare the release that follows a fix with no solution."""
        self.phase = Phase.RELEASE
        return None

    def _branch(self) -> Ending | None:
        """Seek what no agent can find alone."""
        self.phase = Phase.DONE
        return None

    def _solver_of(self, program: Program) -> CyclingSolver:
        solver = CyclingSolver(program, self.options.solver or "highs", self.options.solver_options)
        solver.mip_gap = BLOCK_SHARE * self.options.mip_gap
        solver.should_stop = lambda: self.monitor.interrupted
        return solver

    def run(self) -> Outcome:
        steps: Any = self._relax, self._release, self._fix, self._mend, None, self._branch
        ending = None
        while ending is None and self.phase is not Phase.DONE:
            ending = self._limit() or steps[self.phase]()
            if self.checkpoint and (ending is None or ending.status in LIMITS):
                self.checkpoint.save(self.monitor.iteration, self._state())
        if self.best:
            self._go_to(self.best)
        elif ending and ending.status is Status.FAILED:
            ending = self._refuted() or ending
        status = ending.status if ending else Status.SOLVED if self.best else Status.FAILED
        message = {
            Status.FAILED: "no feasible point was found, nor a proof that there is none",
            Status.INFEASIBLE: "the constraints cannot all be met",
        }.get(status, "")
        outcome = self.monitor.outcome(
            status,
            message,
            objective=self.structure.sign * self.cost if self.best else np.nan,
            conflict=ending.conflict if ending else (),
            model=self.structure.model,
            feasible=bool(self.best),
            bound=self.structure.sign * self.bound if np.isfinite(self.bound) else None,
        )
        self.structure.load(outcome)
        return outcome

    def _refuted(self) -> Ending | None:
        """The ending `infeasible`, if that can be proved of the relaxation."""
        structure, make = self.structure, self._coordinator
        crossed = crossed_bounds(structure, self.units)
        if crossed is not None:
            return Ending.of(infeasible(structure, crossed, self.monitor), structure.sign)
        found = Diagnosis(structure, self.units, [make], self.monitor).infeasible()
        return None if found is None else Ending.of(found, structure.sign)

    def _limit(self) -> Ending | None:
        """The limit that was reached in the very iteration that ended the last cycle."""
        stop = self.monitor.limit()
        return None if stop is None else Ending(stop)

    def _relax(self) -> Ending | None:
        monitor, programs = self.monitor, [agent.program for agent in self.agents]
        with monitor.within(cycle.RELAXING_SHARE * monitor.remaining):
            ending = self._relaxation(programs)
        self.bound = max(self.bound, ending.bound)
        # A relaxation that stalled or was cut short still leaves prices to start from.
        is_cut_short = ending.status is Status.TIME_LIMIT and not monitor.limit()
        if not is_cut_short and (ending.status in LIMITS or np.isnan(ending.cost)):
            return ending
        self.relaxed = self._point()
        if self.structure.has_integers:
            self.phase = Phase.RELEASE
        else:
            self.phase, self.chosen = Phase.FIX, self.relaxed
        return None

    def _regions(
        self, width: int, starts: list[Floats | None]
    ) -> list[tuple[Floats, Floats] | None]:
        guides = [self.relaxed.get(f"x:{agent.name}") for agent in self.agents]
        return [
            None if guide is None else Doubt(agent, guide, self.price).region(width, start)
            for agent, guide, start in zip(self.agents, guides, starts, strict=True)
        ]

    def _turn_seconds(self) -> float:
        return max(_TURN_SHARE * self.monitor.seconds * 2 / (2 + self.turns), _LEAST_SECONDS)

    def _keep(self) -> None:
        if self.checkpoint:
            self.checkpoint.keep(self.monitor.iteration, self._state)

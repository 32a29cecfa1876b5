"""Release-and-fix: a heuristic for linked blocks that have integer variables.

A release is an ADMM iteration in which each block chooses its own integers. A fix holds them, and
solves what is left, which is convex. The relaxation comes first, for its prices and its bound. A
fix with no solution is mended: the relaxation is solved again with a charge on leaving the chosen
integers, and the next release starts from there.
"""

from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer import integer_choice
from pyomo_dopf.algorithms.integer.cycle import Ending, solve_convex
from pyomo_dopf.algorithms.integer.integer_admm import IntegerAdmm
from pyomo_dopf.algorithms.integer.shaped_release import ShapedRelease
from pyomo_dopf.algorithms.interior.newton import Newton
from pyomo_dopf.algorithms.problem.certificates import Tolerance, crossed_bounds
from pyomo_dopf.algorithms.problem.split import split
from pyomo_dopf.algorithms.problem.units import units_of
from pyomo_dopf.algorithms.run.apart import admm_on
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.diagnosis import Diagnosis
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.algorithms.run.prover import infeasible
from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

TOL = 1e-6
# ADMM's first penalty, and the charge on leaving a chosen integer, in typical prices.
_FIRST_PENALTY, _CHARGE = 0.3, 10.0
# Factors on a shaped release's penalty: at first, after a failure, and for a bold attempt.
_FIRST_STIFFNESS, _STIFFENING, _SOFTENING = 2.0, 4.0, 0.05
_PINNED = 1e4
# How many fixes may fail before a first point, and in an attempt to improve on it.
_MOST_FAILURES, _MENDS_TO_IMPROVE = 10, 1
# The most attempts to improve, and the most rounds of them in which agents move one at a time.
_MOST_ATTEMPTS, _ROUNDS = 10, 2
# A gap of this many times `mip_gap` is worth bold attempts.
_FAR = 20.0
# A smaller move of an integer is the barrier's doing.
_MOVED = 1e-3
# The share of `mip_gap` that one block's search may leave, and that is worth another cycle.
_BLOCK_SHARE = 0.2
# The violation allowed in cycles that are only after prices.
_ROUGH = 1e-3
_FIX_GAP, _MEND_GAP = 1e-6, 1e-4


class _Phase(IntEnum):
    RELAX, RELEASE, FIX, MEND, DONE = range(5)


def release_and_fix(
    model: Any, monitor: Monitor, options: Options | None = None
) -> tuple[Outcome, float]:
    """Solve a model block by block, and load the best feasible point and its duals.

    Returns the outcome, whose objective is NaN if there is no such point, and a bound on the
    optimum.
    """
    with monitor, np.errstate(all="ignore"):
        driver = _Driver(model, monitor, options or Options())
        return driver.run(), driver.structure.sign * driver.bound


class _Driver:
    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        self.monitor, self.options, self.comm = monitor, options, monitor.comm
        self.structure = structure = split(model, monitor.comm, options.workers, options.agents)
        self.agents, self.tol, self.newton = (
            structure.agents,
            options.tol or TOL,
            options.step != "admm",
        )
        self.phase = _Phase.RELEASE if options.published else _Phase.RELAX
        self.cost, self.bound = np.inf, -np.inf
        self.failures = self.attempts = self.setbacks = 0
        self.names = self.comm.gather(agent.name for agent in self.agents)
        self.best: State = {}
        self.chosen: State = {}
        self.checkpoint, saved = None, None
        if options.checkpoint is not None:
            words = f"release-and-fix {self.newton} {options.published} {options.label}"
            self.checkpoint = Checkpoint(options.checkpoint, structure.signature(words), self.comm)
            saved = self.checkpoint.saved
        structure.start_rows(saved[1] if saved else None)
        self.units = units_of(structure, options.price)
        self.price = self.units.cost
        first = _FIRST_STIFFNESS if self.newton else options.rho or _FIRST_PENALTY * self.price
        self.first_rho = self.rho = first
        if saved:
            monitor.iteration = saved[0]
            self._restore(saved[1])
        if not self.newton:
            self.admm = IntegerAdmm(
                structure, self.units, self.tol, monitor, self._solver_of, options.lagged
            )

    def _solver_of(self, program: Program) -> CyclingSolver:
        solver = CyclingSolver(program, self.options.solver or "highs", self.options.solver_options)
        solver.mip_gap = _BLOCK_SHARE * self.options.mip_gap
        solver.should_stop = lambda: self.monitor.interrupted
        return solver

    def run(self) -> Outcome:
        steps = self._relax, self._release, self._fix, self._mend
        ending = None
        while ending is None and self.phase is not _Phase.DONE:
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
        structure, make = self.structure, Newton if self.newton else partial(admm_on, Options())
        crossed = crossed_bounds(structure, self.units)
        if crossed is not None:
            return Ending.of(infeasible(structure, crossed, self.monitor), structure.sign)
        found = Diagnosis(structure, self.units, [make], self.monitor).infeasible()
        return None if found is None else Ending.of(found, structure.sign)

    def _limit(self) -> Ending | None:
        """The limit that was reached in the very iteration that ended the last cycle."""
        if self.comm.largest(self.monitor.interrupted):
            return Ending(Status.INTERRUPTED)
        spent = self.monitor.iteration >= self.monitor.max_iterations
        return Ending(Status.ITERATION_LIMIT) if spent else None

    def _converge(self, programs: list[Program], gap: float) -> Ending:
        if self.newton:
            tol = self.tol if self.phase is _Phase.FIX else max(self.tol, _ROUGH)
            tolerance = Tolerance(max(tol, _ROUGH), gap, tol, floor=1.0)
            return solve_convex(
                self.structure, programs, self.units, tolerance, self.monitor, self._keep
            )
        # Extrapolation would throw the prices of a fix that has no solution anywhere.
        fixed = self.phase is _Phase.FIX
        accelerate = not (fixed or self.options.published)
        return self.admm.converge(programs, self.rho, fixed, accelerate, self._keep)

    def _relax(self) -> Ending | None:
        gap = _BLOCK_SHARE * self.options.mip_gap
        ending = self._converge([agent.program for agent in self.agents], gap)
        self.bound = max(self.bound, ending.bound)
        # A relaxation that stalled at a feasible point still leaves prices to start from.
        if ending.status in LIMITS or np.isnan(ending.cost):
            return ending
        self.phase = _Phase.RELEASE
        return None

    def _release(self) -> Ending | None:
        starts = [self.chosen.get(f"x:{agent.name}") for agent in self.agents]
        before = self._point()
        if not self.newton:
            ending = self.admm.release(self.rho, starts)
        else:
            ending = self._shaped_release(starts)
        if ending.status in LIMITS or (ending.status is not Status.SOLVED and not self.best):
            self._go_to(before)
            return ending
        self.chosen = self._point()
        gain = self.cost - ending.cost
        worthwhile = gain > _BLOCK_SHARE * self.options.mip_gap * abs(self.cost)
        if worthwhile or not self.best or (self.failures and ending.status is Status.SOLVED):
            self.phase = _Phase.FIX
        elif self.rho >= self.first_rho and not self.setbacks and self._gap_above(_FAR):
            self._try_again(improved=True)
        elif self.setbacks:
            self._try_again(improved=False)
        else:
            self.phase = _Phase.DONE
        return None

    def _shaped_release(self, starts: list[Floats | None]) -> Ending:
        release = ShapedRelease(self.structure, self.monitor, self._solver_of, self.units)
        own = [agent.program for agent in self.agents]
        if self.failures:
            charged = self._charged()
            if self.failures > 1:
                ending = release(self._rounded_on(charged), charged, starts, self.rho)
                if ending.status is not Status.INFEASIBLE:
                    return ending
            # Each block finds its own cheapest way to the mended link values.
            return release(own, charged, starts, _PINNED)
        if not self.best:
            return release(own, own, starts, self.rho)
        held = self._fixed()
        turns = zip(self.agents, own, held, strict=True)
        own = [free if self._has_turn(agent.name) else fixed for agent, free, fixed in turns]
        return release(own, held, starts, self.rho)

    def _has_turn(self, name: str) -> bool:
        """After a setback one agent moves at a time, lest each count on what another gives up."""
        return not self.setbacks or name == self.names[(self.setbacks - 1) % len(self.names)]

    def _gap_above(self, times: float) -> bool:
        return self.cost - self.bound > times * self.options.mip_gap * abs(self.cost)

    def _try_again(self, improved: bool) -> None:
        """Go back to the best point, and release from there if the gap warrants it."""
        far, mended = self._gap_above(_FAR), improved and self.failures
        self.failures, self.attempts = 0, self.attempts + 1
        self.setbacks += int(not improved)
        wanted = self.newton and (far or (improved and self._gap_above(1)))
        spent = self.attempts > _MOST_ATTEMPTS or self.setbacks > _ROUNDS * len(self.names)
        self.phase = _Phase.RELEASE if wanted and not spent else _Phase.DONE
        # A mended point has waste that a careful release removes; otherwise it takes a bold one.
        rounds = max(self.setbacks - 1, 0) // len(self.names)
        boldness = _SOFTENING * _STIFFENING**rounds if far and not mended else 1.0
        self.rho, self.chosen = self.first_rho * boldness, self.best
        self._go_to(self.best)

    def _rounded_on(self, programs: list[Program]) -> list[Program]:
        """The programs with each integer that the mending moved held to go on to its next value.

        A quadratic penalty would never pay for a whole step where a sliver is needed. Steps down
        usually lose more than they mend, so they wait for a further failure.
        """
        moves = [
            p.integer * (a.x - x) for a, (p, x) in zip(self.agents, self._choices(), strict=True)
        ]
        least = min(_MOVED, self.comm.largest(max(largest(np.abs(move)) for move in moves)) / 2)
        steps = (1.0 * (move > least) - (self.failures > 2) * (move < -least) for move in moves)
        chosen = (x for _, x in self._choices())
        return list(map(integer_choice.stepped, programs, chosen, steps))

    def _choices(self) -> list[tuple[Program, Floats]]:
        return [(a.program, self.chosen[f"x:{a.name}"].round()) for a in self.agents]

    def _fixed(self) -> list[Program]:
        return [integer_choice.fixed(*choice) for choice in self._choices()]

    def _charged(self) -> list[Program]:
        rate = _CHARGE * self.price * self.failures
        return [integer_choice.charged(*choice, rate) for choice in self._choices()]

    def _fix(self) -> Ending | None:
        before = self._point()
        ending = self._converge(self._fixed(), _FIX_GAP)
        improved = self.cost - ending.cost > _FIX_GAP * abs(ending.cost)
        if ending.cost < self.cost:
            self.cost, self.best = ending.cost, self._point()
        if ending.status in LIMITS:
            return ending
        feasible = np.isfinite(ending.cost)
        self.failures += int(not feasible)
        if feasible or (self.best and self.failures > _MENDS_TO_IMPROVE):
            self._try_again(improved)
        elif self.failures > _MOST_FAILURES:
            self.phase = _Phase.DONE
        elif self.newton:
            self.phase = _Phase.MEND
            self._go_to(before)
        else:
            self.phase, self.rho = _Phase.RELEASE, self.rho * _STIFFENING
        return None

    def _mend(self) -> Ending | None:
        before, ending = self._point(), self._converge(self._charged(), _MEND_GAP)
        if ending.status in LIMITS:
            return ending
        if np.isnan(ending.cost):
            self._go_to(before)
        if self.failures > 1:
            self.rho *= _STIFFENING
        self.phase = _Phase.RELEASE
        return None

    def _point(self) -> State:
        point = {} if self.structure.duals is None else {"prices": self.structure.duals}
        for agent in self.agents:
            point[f"x:{agent.name}"] = agent.x
            if agent.duals is not None:
                point[f"duals:{agent.name}"] = agent.duals
        return point

    def _go_to(self, point: State) -> None:
        self.structure.duals = point.get("prices")
        for agent in self.agents:
            agent.x, agent.duals = point[f"x:{agent.name}"], point.get(f"duals:{agent.name}")

    def _keep(self) -> None:
        if self.checkpoint:
            self.checkpoint.keep(self.monitor.iteration, self._state)

    def _state(self) -> State:
        points = {"now": self._point(), "best": self.best, "chosen": self.chosen}
        state = {
            f"{name} {key}": values
            for name, point in points.items()
            for key, values in point.items()
        }
        figures: list[float] = [self.phase, self.failures, self.attempts, self.setbacks]
        figures += [self.rho, self.cost, self.bound]
        return state | self.structure.saved_rows() | {"figures": np.array(figures, dtype=float)}

    def _restore(self, state: State) -> None:
        now, self.best, self.chosen = (
            {
                key.removeprefix(name): values
                for key, values in state.items()
                if key.startswith(name)
            }
            for name in ("now ", "best ", "chosen ")
        )
        self._go_to(now)
        phase, self.failures, self.attempts, self.setbacks = map(int, state["figures"][:4])
        self.phase, (self.rho, self.cost, self.bound) = _Phase(phase), state["figures"][4:].tolist()

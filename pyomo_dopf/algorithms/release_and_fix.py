"""Release-and-fix: a heuristic for linked blocks that have integer variables.

A release is an ADMM iteration in which each block chooses its own integers. A fix holds them, and
solves what is left, which is convex. The relaxation comes first, for its prices and its bound. A
fix with no solution is mended: the relaxation is solved again with a charge on leaving the chosen
integers, and the next release starts from there under a stiffer penalty.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.checkpoint import Checkpoint
from pyomo_dopf.algorithms.integer_admm import IntegerAdmm, Lagged
from pyomo_dopf.algorithms.interior import Ending, solve_convex
from pyomo_dopf.algorithms.monitor import Monitor
from pyomo_dopf.algorithms.shaped_release import ShapedRelease
from pyomo_dopf.algorithms.structure import Structure
from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

MIP_GAP = 1e-3
# The first penalty, and the charge on leaving a chosen integer, in typical prices.
FIRST_PENALTY = 0.3
_FIRST_STIFFNESS = 2.0
_CHARGE = 10.0
_STIFFENING = 4.0
_MOST_FAILURES = 10
_MENDS_TO_IMPROVE = 2
_SOFTENING = 0.05
_MOVED = 1e-3
_MOST_ATTEMPTS = 4
# A gap of this many times `mip_gap` is worth bold attempts to improve.
_FAR = 10.0
# The share of `mip_gap` that one block's search may leave, and that is worth another cycle.
_BLOCK_SHARE = 0.2
# The violation allowed in cycles that are only after prices.
_ROUGH = 1e-3
_FIX_GAP, _MEND_GAP = 1e-6, 1e-4
_STOPS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED)


@dataclass(frozen=True)
class Settings:
    """How release-and-fix runs.

    Attributes:
        newton: Solve the convex cycles by interior-point steps; else by ADMM.
        published: No relaxation and no acceleration.
        solver: The back end of a release.
        rho: The first penalty; by default a share of the typical price.
        price: A typical link price, if the caller knows one.
        tol: The violation of any row at which a point is feasible.
        mip_gap: The relative gap to the bound that is good enough.
        label: Tells a checkpoint's problem from one that differs only in its lazy rows.
        lagged: For ADMM, row bounds that follow the iterates.
    """

    newton: bool = True
    published: bool = False
    solver: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    rho: float | None = None
    price: float | None = None
    tol: float = 1e-6
    mip_gap: float = MIP_GAP
    workers: int = 1
    checkpoint: PathLike | None = None
    label: str = ""
    lagged: Lagged | None = None


class _Phase(IntEnum):
    RELAX, RELEASE, FIX, MEND, DONE = range(5)


def release_and_fix(
    model: Any, monitor: Monitor, settings: Settings | None = None
) -> tuple[Outcome, float]:
    """Solve a model block by block, and load the best feasible point and its duals.

    Returns the outcome, whose objective is NaN if there is no such point, and a bound on the
    optimum.
    """
    with monitor, np.errstate(all="ignore"):
        driver = _Driver(model, monitor, settings or Settings())
        return driver.run(), driver.structure.sign * driver.bound


class _Driver:
    def __init__(self, model: Any, monitor: Monitor, settings: Settings) -> None:
        self.monitor, self.settings, self.comm = monitor, settings, monitor.comm
        self.structure = structure = Structure(model, monitor.comm, settings.workers)
        self.agents, self.price = structure.agents, settings.price or structure.typical_price()
        self.phase = _Phase.RELEASE if settings.published else _Phase.RELAX
        first = _FIRST_STIFFNESS if settings.newton else settings.rho or FIRST_PENALTY * self.price
        self.first_rho = self.rho = first
        self.cost, self.bound, self.failures, self.attempts = np.inf, -np.inf, 0, 0
        self.setbacks = 0
        self.best: State = {}
        self.chosen: State = {}
        self.checkpoint, saved = None, None
        if settings.checkpoint is not None:
            words = f"release-and-fix {settings.newton} {settings.published} {settings.label}"
            self.checkpoint = Checkpoint(settings.checkpoint, structure.signature(words), self.comm)
            saved = self.checkpoint.load()
        structure.start_rows(saved[1] if saved else None)
        if saved:
            monitor.iteration = saved[0]
            self._restore(saved[1])
        if not settings.newton:
            self.admm = IntegerAdmm(
                structure, monitor, self._solver_of, settings.tol, settings.lagged
            )

    def _solver_of(self, program: Program) -> CyclingSolver:
        solver = CyclingSolver(program, self.settings.solver, self.settings.solver_options)
        solver.mip_gap = _BLOCK_SHARE * self.settings.mip_gap
        solver.should_stop = lambda: self.monitor.interrupted
        return solver

    def run(self) -> Outcome:
        steps = self._relax, self._release, self._fix, self._mend
        ending = None
        while ending is None and self.phase is not _Phase.DONE:
            ending = steps[self.phase]()
            if self.checkpoint and (ending is None or ending.status in _STOPS):
                self.checkpoint.save(self.monitor.iteration, self._state())
        if self.best:
            self._go_to(self.best)
            self.structure.publish()
        status = ending.status if ending else Status.SOLVED if self.best else Status.FAILED
        message = {
            Status.FAILED: "no choice of the integer variables that was tried could be completed",
            Status.INFEASIBLE: "the constraints cannot all be met",
        }.get(status, "")
        return self.monitor.outcome(
            status,
            message,
            objective=self.structure.sign * self.cost if self.best else np.nan,
            conflict=ending.conflict if ending else (),
            model=self.structure.model,
        )

    def _converge(self, programs: list[Program], gap: float) -> Ending:
        if self.settings.newton:
            tol = self.settings.tol if self.phase is _Phase.FIX else max(self.settings.tol, _ROUGH)
            return solve_convex(
                self.structure, programs, self.price, self.monitor, tol, gap, self._keep
            )
        fixed, accelerate = self.phase is _Phase.FIX, not self.settings.published
        return self.admm.converge(programs, self.rho, fixed, accelerate, self._keep)

    def _relax(self) -> Ending | None:
        gap = _BLOCK_SHARE * self.settings.mip_gap
        ending = self._converge([agent.program for agent in self.agents], gap)
        self.bound = max(self.bound, ending.bound)
        if ending.status is Status.INFEASIBLE or ending.status in _STOPS:
            return ending
        # A relaxation that stalled still leaves prices to start from.
        self.phase = _Phase.RELEASE
        return None

    def _release(self) -> Ending | None:
        starts = [self.chosen.get(f"x:{agent.name}") for agent in self.agents]
        if not self.settings.newton:
            ending = self.admm.release(self.rho, starts)
        else:
            programs = others = [agent.program for agent in self.agents]
            if self.failures:
                programs = others = self._charged()
            elif self.best:
                others = self._fixed()
            release = ShapedRelease(self.structure, self.monitor, self._solver_of, self.price)
            own = self._rounded_on(programs) if self.failures else programs
            ending = release(own, others, starts, self.rho)
            if self.failures and ending.status is Status.INFEASIBLE:
                ending = release(programs, others, starts, self.rho)
        if ending.status in _STOPS or (ending.status is not Status.SOLVED and not self.best):
            return ending
        self.chosen = self._point()
        gain = self.cost - ending.cost
        worthwhile = gain > _BLOCK_SHARE * self.settings.mip_gap * abs(self.cost)
        if worthwhile or not self.best or (self.failures and ending.status is Status.SOLVED):
            self.phase = _Phase.FIX
        elif self.rho >= self.first_rho and self._gap_above(_FAR) and not self.setbacks:
            self._try_again(improved=True)
        else:
            self.phase = _Phase.DONE
        return None

    def _gap_above(self, times: float) -> bool:
        return self.cost - self.bound > times * self.settings.mip_gap * abs(self.cost)

    def _try_again(self, improved: bool) -> None:
        """Go back to the best point, and release from there if the gap warrants it."""
        far, mended = self._gap_above(_FAR), improved and self.failures
        self.failures, self.attempts = 0, self.attempts + 1
        self.setbacks += int(not improved)
        wanted = self.settings.newton and (far or (improved and self._gap_above(1)))
        self.phase = _Phase.RELEASE if wanted and self.attempts <= _MOST_ATTEMPTS else _Phase.DONE
        # A mended point has waste that a careful release removes; otherwise it takes a bold one.
        boldness = _SOFTENING * _STIFFENING**self.setbacks if far and not mended else 1.0
        self.rho, self.chosen = self.first_rho * boldness, self.best
        self._go_to(self.best)

    def _rounded_on(self, programs: list[Program]) -> list[Program]:
        """The programs with each integer that the mending moved held to go on to its next value.

        A quadratic penalty would never pay for a whole step where a sliver is needed. Steps down
        usually lose more than they mend, so they wait for a second failure.
        """
        moves = [
            p.integer * (a.x - x) for a, (p, x) in zip(self.agents, self._choices(), strict=True)
        ]
        least = min(_MOVED, self.comm.largest(max(largest(np.abs(move)) for move in moves)) / 2)
        return [
            replace(
                p,
                lower=np.where(move > least, x + 1, p.lower),
                upper=np.where((move < -least) & (self.failures > 1), x - 1, p.upper),
            )
            for p, move, (_, x) in zip(programs, moves, self._choices(), strict=True)
        ]

    def _choices(self) -> list[tuple[Program, Floats]]:
        return [(a.program, self.chosen[f"x:{a.name}"].round()) for a in self.agents]

    def _fixed(self) -> list[Program]:
        return [
            replace(p, lower=np.where(p.integer, x, p.lower), upper=np.where(p.integer, x, p.upper))
            for p, x in self._choices()
        ]

    def _charged(self) -> list[Program]:
        """The programs with a charge on moving a chosen integer off its bound."""
        charged, rate = [], _CHARGE * self.price * self.failures
        for p, x in self._choices():
            charge = rate * p.integer * (1.0 * (x <= p.lower) - (x >= p.upper))
            charged.append(replace(p, linear=p.linear + charge, constant=p.constant - charge @ x))
        return charged

    def _fix(self) -> Ending | None:
        before = self._point()
        ending = self._converge(self._fixed(), _FIX_GAP)
        improved = self.cost - ending.cost > _FIX_GAP * abs(ending.cost)
        if ending.cost < self.cost:
            self.cost, self.best = ending.cost, self._point()
        if ending.status in _STOPS:
            return ending
        feasible = np.isfinite(ending.cost)
        self.failures += int(not feasible)
        mends = _MENDS_TO_IMPROVE if self._gap_above(_FAR) else 0
        if feasible or (self.best and self.failures > mends):
            self._try_again(improved)
        elif self.failures > _MOST_FAILURES:
            self.phase = _Phase.DONE
        elif self.settings.newton:
            self.phase = _Phase.MEND
            self._go_to(before)
        else:
            self.phase, self.rho = _Phase.RELEASE, self.rho * _STIFFENING
        return None

    def _mend(self) -> Ending | None:
        ending = self._converge(self._charged(), _MEND_GAP)
        if ending.status in _STOPS:
            return ending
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

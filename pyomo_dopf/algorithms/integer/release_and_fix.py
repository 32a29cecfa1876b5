"""Release-and-fix: a heuristic for linked blocks that have integer variables.

In a release the blocks choose their own integers, at the links' prices and with a penalty on
leaving their agreed values. A fix holds the integers, and solves what is left, which is convex. The
relaxation comes first, for its prices and its bound. A fix with no solution is mended: the
relaxation is solved again with a charge on leaving the chosen integers, and the next release starts
from there. Once there is a point the blocks take turns to improve it, and a small problem ends in
branch and bound.
"""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer import cycle
from pyomo_dopf.algorithms.integer.branching import Tree, affordable_nodes
from pyomo_dopf.algorithms.integer.cycle import Ending, solve_convex
from pyomo_dopf.algorithms.integer.doubt import Doubt
from pyomo_dopf.algorithms.integer.integer_admm import IntegerAdmm
from pyomo_dopf.algorithms.integer.shaped_release import ShapedRelease
from pyomo_dopf.algorithms.integer.standing import BLOCK_SHARE, Phase, Standing
from pyomo_dopf.algorithms.interior.newton import Newton
from pyomo_dopf.algorithms.problem.certificates import crossed_bounds
from pyomo_dopf.algorithms.problem.split import split
from pyomo_dopf.algorithms.problem.units import units_of
from pyomo_dopf.algorithms.run.apart import admm_on
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.diagnosis import Diagnosis
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.algorithms.run.prover import infeasible
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

TOL = 1e-6
# ADMM's first penalty, in typical prices.
_FIRST_PENALTY = 0.3
# Factors on a shaped release's penalty: at first, after a failure, after a turn that
# overreached, and to hold the links.
_FIRST_STIFFNESS, _STIFFENING = 2.0, 4.0
_CAUTION, _PINNED = 10.0, 1e4
# How many fixes may fail before a first point, and in an attempt to improve on it.
_MOST_FAILURES, _MENDS_TO_IMPROVE = 10, 1
# The most rounds of turns, and the share of the time so far that one turn's search may take.
_ROUNDS, _TURN_SHARE, _LEAST_SECONDS = 3, 0.5, 5.0
# A large problem gets a second round only at a gap of this many times `mip_gap`.
_FAR = 5.0
# The gap of the searches for a first point, and of those at a tree's nodes.
_FIRST_GAP, _NODE_GAP = 0.01, 0.003
_MEND_GAP = 1e-4
_STEPS_A_NODE = 60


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


class _Driver(Standing):
    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        structure = split(model, monitor.comm, options.workers, options.agents)
        super().__init__(structure, options)
        self.monitor, self.tol, self.newton = monitor, options.tol or TOL, options.step != "admm"
        self.names = self.comm.about("the blocks' names").gather(
            agent.name for agent in self.agents
        )
        self._has_branched, self._caution, self._expected = False, 1.0, np.inf
        self.checkpoint, saved = None, None
        if options.checkpoint is not None:
            words = f"release-and-fix {self.newton} {options.published} {options.label}"
            self.checkpoint = Checkpoint(options.checkpoint, structure.signature(words), self.comm)
            saved = self.checkpoint.saved
        structure.start_rows(saved[1] if saved else None)
        self.units = units_of(structure, options.price)
        self.price = self.units.cost
        self._releaser = partial(ShapedRelease, structure, monitor, self._solver_of, self.units)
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
        structure, make = self.structure, Newton if self.newton else partial(admm_on, Options())
        crossed = crossed_bounds(structure, self.units)
        if crossed is not None:
            return Ending.of(infeasible(structure, crossed, self.monitor), structure.sign)
        found = Diagnosis(structure, self.units, [make], self.monitor).infeasible()
        return None if found is None else Ending.of(found, structure.sign)

    def _limit(self) -> Ending | None:
        """The limit that was reached in the very iteration that ended the last cycle."""
        stop = self.monitor.limit()
        return None if stop is None else Ending(stop)

    def _converge(self, programs: list[Program], gap: float, tol: float | None = None) -> Ending:
        if self.newton:
            tolerance = cycle.tolerance_of(gap, tol or max(self.tol, cycle.ROUGH))
            return solve_convex(
                self.structure,
                programs,
                self.units,
                tolerance,
                self.monitor,
                self._keep,
                self.phase is Phase.RELAX,
            )
        # Extrapolation would throw the prices of a fix that has no solution anywhere.
        fixed = self.phase is Phase.FIX
        accelerate = not (fixed or self.options.published)
        return self.admm.converge(programs, self.rho, fixed, accelerate, self._keep)

    def _relax(self) -> Ending | None:
        monitor, programs = self.monitor, [agent.program for agent in self.agents]
        with monitor.within(cycle.RELAXING_SHARE * monitor.remaining):
            ending = self._converge(programs, cycle.RELAXED_GAP)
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
        self.chosen, self._expected = self._point(), ending.cost
        is_mending = self.failures and ending.status is Status.SOLVED
        if self._is_gain(self.cost, ending.cost) or not self.best or is_mending:
            self.phase = Phase.FIX
        else:
            self._next_turn(gained=False)
        return None

    def _shaped_release(self, starts: list[Floats | None]) -> Ending:
        release = self._releaser
        own, gap = [agent.program for agent in self.agents], BLOCK_SHARE * self.options.mip_gap
        if self.failures:
            charged, mend = self._charged(), release([None] * len(own), gap)
            if self.failures > 1:
                ending = mend(self._rounded_on(charged), charged, starts, self.rho)
                if ending.status is not Status.INFEASIBLE:
                    return ending
            # Each block finds its own cheapest way to the mended link values.
            return mend(own, charged, starts, _PINNED)
        if not self.best:
            return release(self._regions(0, starts), _FIRST_GAP)(own, own, starts, self.rho)
        # One agent moves at a time, lest each count on what another gives up.
        rounds, turn = divmod(max(self.turns - 1, 0), len(self.names))
        moving = [a.program if a.name == self.names[turn] else None for a in self.agents]
        seconds = max(_TURN_SHARE * self.monitor.seconds * 2 / (2 + self.turns), _LEAST_SECONDS)
        improve = release(self._regions(1 + rounds, starts), gap * len(self.names), seconds)
        return improve(moving, self._fixed(), starts, self._caution * self.rho)

    def _regions(
        self, width: int, starts: list[Floats | None]
    ) -> list[tuple[Floats, Floats] | None]:
        guides = [self.relaxed.get(f"x:{agent.name}") for agent in self.agents]
        return [
            None if guide is None else Doubt(agent, guide, self.price).region(width, start)
            for agent, guide, start in zip(self.agents, guides, starts, strict=True)
        ]

    def _next_turn(self, gained: bool) -> None:
        """Go back to the best point, and let the next agent improve on it if that may pay."""
        self.setbacks = 0 if gained else self.setbacks + 1
        self.failures, self.turns, count = 0, self.turns + 1, len(self.names)
        is_spent = (
            self.setbacks >= max(count - (self.turns > count), 1) or self.turns > _ROUNDS * count
        )
        if self.turns > count and not affordable_nodes(self.structure):
            is_spent |= self._is_close(_FAR)
        if not self.newton or self._is_close() or (is_spent and self._has_branched):
            self.phase = Phase.DONE
        else:
            self.phase = Phase.BRANCH if is_spent else Phase.RELEASE
        self.rho, self.chosen = self.first_rho, self.best
        self._go_to(self.best)

    def _branch(self) -> Ending | None:
        """Round each node of a tree. The agents then take turns again, if that has gained."""
        tree, before = Tree(self.structure, self.monitor, self._solve_node), self.cost
        tried: set[bytes] = set()
        self._go_to(self.relaxed or self._point())
        nodes = tree.nodes(self.bound, self._cutoff)
        for programs, is_leaf in islice(nodes, affordable_nodes(self.structure)):
            if not self._rounds(programs, _PINNED if is_leaf else self.first_rho):
                continue
            self.chosen = self._point()
            choice = b"".join(x[p.integer].astype(np.int64).tobytes() for p, x in self._choices())
            if self.comm.about("whether a choice is new").largest(choice not in tried):
                tried.add(choice)
                self._complete()
        self.bound, self._has_branched = max(self.bound, min(tree.bound, self.cost)), True
        if not self._is_close() and (ending := self._limit()):
            return ending
        self.phase, self.turns = Phase.DONE, 0
        if self.cost < before:
            self._next_turn(gained=True)
        return None

    def _solve_node(self, programs: list[Program]) -> Ending:
        tolerance = cycle.tolerance_of(cycle.RELAXED_GAP, max(self.tol, cycle.ROUGH))
        aside = self.monitor.aside(_STEPS_A_NODE)
        return solve_convex(self.structure, programs, self.units, tolerance, aside)

    def _rounds(self, programs: list[Program], stiffness: float) -> bool:
        """Release around the agents' relaxed points; False if some agent has no choice there."""
        regions = [Doubt(agent, agent.x, self.price).region(1) for agent in self.agents]
        release = self._releaser(regions, _NODE_GAP)
        return (
            release(programs, programs, [None] * len(programs), stiffness).status is Status.SOLVED
        )

    def _complete(self) -> Ending:
        """Solve with the chosen integers held, and keep the point if it is the best."""
        ending = self._converge(self._fixed(), cycle.FIXED_GAP, self.tol)
        if ending.cost < self.cost:
            self.cost, self.best = ending.cost, self._point()
        return ending

    def _fix(self) -> Ending | None:
        before, cost = self._point(), self.cost
        ending = self._complete()
        if ending.status in LIMITS:
            return ending
        feasible = np.isfinite(ending.cost)
        self.failures += int(not feasible)
        if self.newton and self._has_overreached(cost, ending.cost):
            self._caution, self.turns = _CAUTION * self._caution, self.turns - 1
            self.setbacks = -1
        if feasible or (self.best and self.failures > _MENDS_TO_IMPROVE):
            self._next_turn(self._is_gain(cost, self.cost))
        elif self.failures > _MOST_FAILURES:
            self.phase = Phase.BRANCH if self.newton else Phase.DONE
        elif self.newton:
            self.phase = Phase.MEND
            self._go_to(before)
        else:
            self.phase, self.rho = Phase.RELEASE, self.rho * _STIFFENING
        return None

    def _has_overreached(self, before: float, after: float) -> bool:
        """Whether a turn counted on more than the others could do. It is then taken again."""
        least, gain = self.options.mip_gap * abs(after), before - after
        has_missed = after - self._expected > max(least / 2, gain) and gain < least
        return bool(self.turns and has_missed and self._caution < _CAUTION**2)

    def _mend(self) -> Ending | None:
        before, ending = self._point(), self._converge(self._charged(), _MEND_GAP)
        if ending.status in LIMITS:
            return ending
        if np.isnan(ending.cost):
            self._go_to(before)
        if self.failures > 1:
            self.rho *= _STIFFENING
        self.phase = Phase.RELEASE
        return None

    def _keep(self) -> None:
        if self.checkpoint:
            self.checkpoint.keep(self.monitor.iteration, self._state)

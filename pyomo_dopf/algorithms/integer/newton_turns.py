"""Release-and-fix by Newton steps, with shaped releases, and branching on a small problem."""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer import cycle
from pyomo_dopf.algorithms.integer.branching import Tree, affordable_nodes
from pyomo_dopf.algorithms.integer.cycle import Ending, solve_convex
from pyomo_dopf.algorithms.integer.doubt import Doubt
from pyomo_dopf.algorithms.integer.driver import FIRST_GAP, Driver
from pyomo_dopf.algorithms.integer.shaped_release import ShapedRelease
from pyomo_dopf.algorithms.integer.standing import BLOCK_SHARE, Phase
from pyomo_dopf.algorithms.interior.newton import Newton
from pyomo_dopf.algorithms.run.diagnosis import Maker
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.program import Program

# Factors on a shaped release's penalty: at first, after a failure, after a turn that
# overreached, and to hold the links.
_FIRST_STIFFNESS, _STIFFENING = 2.0, 4.0
_CAUTION, _PINNED = 10.0, 1e4
# How many fixes may fail before a first point, and in an attempt to improve on it.
_MOST_FAILURES, _MENDS_TO_IMPROVE = 10, 1
# The most rounds of turns.
_ROUNDS = 3
# A large problem gets a second round only at a gap of this many times `mip_gap`.
_FAR = 5.0
# The gap of the searches at a tree's nodes.
_NODE_GAP = 0.003
_MEND_GAP = 1e-4
_STEPS_A_NODE = 60


class NewtonTurns(Driver):
    """`rho` is the factor on a shaped release's penalty."""

    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        super().__init__(model, monitor, options)
        self._has_branched, self._caution, self._expected = False, 1.0, np.inf
        self._releaser = partial(
            ShapedRelease, self.structure, monitor, self._solver_of, self.units
        )

    def _first_penalty(self) -> float:
        return _FIRST_STIFFNESS

    @property
    def _coordinator(self) -> Maker:
        return Newton

    def _relaxation(self, programs: list[Program]) -> Ending:
        return self._converge(programs, cycle.RELAXED_GAP)

    def _converge(self, programs: list[Program], gap: float, tol: float | None = None) -> Ending:
        tolerance = cycle.tolerance_of(gap, tol or max(self.tol, cycle.ROUGH))
        is_first = self.phase is Phase.RELAX
        return solve_convex(
            self.structure, programs, self.units, tolerance, self.monitor, self._keep, is_first
        )

    def _release(self) -> Ending | None:
        starts = [self.chosen.get(f"x:{agent.name}") for agent in self.agents]
        before, ending = self._point(), self._shaped_release(starts)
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
            return release(self._regions(0, starts), FIRST_GAP)(own, own, starts, self.rho)
        # One agent moves at a time, lest each count on what another gives up.
        rounds, turn = divmod(max(self.turns - 1, 0), len(self.names))
        moving = [a.program if a.name == self.names[turn] else None for a in self.agents]
        seconds = self._turn_seconds()
        improve = release(self._regions(1 + rounds, starts), gap * len(self.names), seconds)
        return improve(moving, self._fixed(), starts, self._caution * self.rho)

    def _next_turn(self, gained: bool) -> None:
        """Go back to the best point, and let the next agent improve on it if that may pay."""
        self.setbacks = 0 if gained else self.setbacks + 1
        self.failures, self.turns, count = 0, self.turns + 1, len(self.names)
        is_spent = (
            self.setbacks >= max(count - (self.turns > count), 1) or self.turns > _ROUNDS * count
        )
        if self.turns > count and not affordable_nodes(self.structure):
            is_spent |= self._is_close(_FAR)
        if self._is_close() or (is_spent and self._has_branched):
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
            choice = self._choice_key()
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
        if self._has_overreached(cost, ending.cost):
            self._caution, self.turns = _CAUTION * self._caution, self.turns - 1
            self.setbacks = -1
        if feasible or (self.best and self.failures > _MENDS_TO_IMPROVE):
            self._next_turn(self._is_gain(cost, self.cost))
        elif self.failures > _MOST_FAILURES:
            self.phase = Phase.BRANCH
        else:
            self.phase = Phase.MEND
            self._go_to(before)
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

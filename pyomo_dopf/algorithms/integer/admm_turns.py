"""Release-and-fix by ADMM, in which only the links' terms, their prices and scalars travel.

The agents choose one after another. After each, the relaxation of those that have not yet chosen is
solved again, so that they make up for it. No agent knows how the others will follow a move. So it
starts boldly, and where a fix moves a link's price, it takes that slope as the link's penalty.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer import integer_choice
from pyomo_dopf.algorithms.integer.branching import affordable_nodes
from pyomo_dopf.algorithms.integer.cycle import Ending
from pyomo_dopf.algorithms.integer.doubt import Doubt
from pyomo_dopf.algorithms.integer.driver import FIRST_GAP, Driver
from pyomo_dopf.algorithms.integer.integer_admm import Goal, IntegerAdmm
from pyomo_dopf.algorithms.integer.plain_release import PlainRelease, Search
from pyomo_dopf.algorithms.integer.standing import BLOCK_SHARE, Phase
from pyomo_dopf.algorithms.run.apart import admm_on
from pyomo_dopf.algorithms.run.diagnosis import Maker
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.program import Program

# In typical prices: ADMM's first penalty, a release's least, and the one that holds a link.
_FIRST_PENALTY, _BOLD, _PINNED = 0.3, 0.1, 1e4
# How many fixes may fail before a first point, and the factor on a penalty after each.
_MOST_FAILURES, _STIFFENING = 10, 4.0
# A first fix is given up at this share above the relaxation, and more after each failure.
_DEAR = 0.05
# The most rounds of turns, and how often a turn that lost is taken again.
_ROUNDS, _RETAKES = 3, 2
# A smaller move of a link's term, in per unit, or of its price, in typical ones, tells no slope.
_MOVED, _REPRICED = 0.01, 0.02
_RELAXED = Goal(1e-2, 5e-3, patience=40, most=150)
_ROUGH = Goal(1e-2, 2e-2, patience=15, most=30)
_MENDED = Goal(1e-3, 0.1, patience=15, most=100)
_FIXED = Goal(0.0, 2e-3, patience=60, most=300, must=True)


class _ByAdmm(Driver):
    """`rho` is the penalty with which a cycle starts."""

    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        super().__init__(model, monitor, options)
        given = self.structure, self.units, self.tol, monitor, self._solver_of, options.lagged
        self.admm = IntegerAdmm(*given)

    def _first_penalty(self) -> float:
        return self.options.rho or _FIRST_PENALTY * self.price

    @property
    def _coordinator(self) -> Maker:
        return partial(admm_on, Options())

    def _converge(self, programs: list[Program], goal: Goal) -> Ending:
        return self.admm.converge(programs, self.rho, goal, self._keep)

    def _relaxation(self, programs: list[Program]) -> Ending:
        return self._converge(programs, _RELAXED)


class PublishedAdmm(_ByAdmm):
    """All agents choose at once, with no relaxation, and the first feasible point is the answer."""

    def _release(self) -> Ending | None:
        before, starts = self._point(), [self.chosen.get(f"x:{a.name}") for a in self.agents]
        ending = self.admm.release(self.rho, starts)
        if ending.status is not Status.SOLVED:
            self._go_to(before)
            return ending
        self.chosen, self.phase = self._point(), Phase.FIX
        return None

    def _fix(self) -> Ending | None:
        ending = self.admm.fix(self._fixed(), self.rho, self._keep)
        if ending.status in LIMITS:
            return ending
        if np.isfinite(ending.cost):
            self.cost, self.best, self.phase = ending.cost, self._point(), Phase.DONE
            return None
        self.failures, self.rho = self.failures + 1, self.rho * _STIFFENING
        self.phase = Phase.DONE if self.failures > _MOST_FAILURES else Phase.RELEASE
        return None


class AdmmTurns(_ByAdmm):
    """A first point from the relaxation, and then a turn for each agent to improve on the best."""

    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        super().__init__(model, monitor, options)
        self._releaser = PlainRelease(self.structure, monitor, self._solver_of, self.price)
        self._slopes: Floats = np.zeros(0)
        self._is_small = bool(affordable_nodes(self.structure))
        self._target = self._cost_of(self.relaxed) if self.relaxed else -np.inf

    def _cost_of(self, point: dict[str, Floats]) -> float:
        own = sum(agent.program.cost(point[f"x:{agent.name}"]) for agent in self.agents)
        return self.comm.about("the cost").total(own)

    def _relaxation(self, programs: list[Program]) -> Ending:
        ending = super()._relaxation(programs)
        self._target = self.admm.estimate
        return ending

    def _penalties(self) -> Floats:
        self._slopes = np.pad(self._slopes, (0, len(self.structure.links) - len(self._slopes)))
        return np.maximum(self._slopes, _BOLD * self.price)

    def _choose(self, name: str, search: Any, least: float = 0.0) -> Ending:
        searches = [search(k) if a.name == name else None for k, a in enumerate(self.agents)]
        return self._releaser(searches, lambda: np.maximum(self._penalties(), least))

    def _order(self) -> list[str]:
        first = (max(self.turns - 1, 0) + (0 if self.best else self.failures)) % len(self.names)
        return self.names[first:] + self.names[:first]

    def _held(self, names: list[str], programs: list[Program]) -> list[Program]:
        """The programs, with the integers of the agents named held as they now stand."""
        return [
            integer_choice.fixed(agent.program, agent.x.round()) if agent.name in names else program
            for agent, program in zip(self.agents, programs, strict=True)
        ]

    def _round(self, chosen: int, programs: list[Program], cutoff: float) -> Ending:
        """Let the agents choose in order, but for the first few. Each follows a relaxation."""
        order, ending = self._order(), Ending(Status.SOLVED)
        gap = BLOCK_SHARE * self.options.mip_gap * len(order) if self.best else FIRST_GAP

        def search(k: int) -> Search:
            agent = self.agents[k]
            start = self.best.get(f"x:{agent.name}")
            region = Doubt(agent, agent.x, self.price).region(1 if self.best else 0, start)
            return Search(agent.program, region, start, gap, self._turn_seconds())

        for place in range(chosen, len(order)):
            if place:
                goal = replace(_ROUGH, cutoff=cutoff)
                ending = self._converge(self._held(order[:place], programs), goal)
                if ending.status is not Status.SOLVED:
                    return ending
            least = self.price * _STIFFENING ** (0 if self.best else self.failures)
            ending = self._choose(order[place], search, min(least, _PINNED * self.price))
            if ending.status is not Status.SOLVED:
                return ending
        return ending

    def _release(self) -> Ending | None:
        if self.best:
            return self._take_turn()
        before = self._point()
        programs = self._charged() if self.failures else [agent.program for agent in self.agents]
        ending = self._round(0, programs, np.inf)
        if ending.status is not Status.SOLVED:
            self._go_to(before)
            return ending
        self.chosen, self.phase = self._point(), Phase.FIX
        return None

    def _take_turn(self) -> Ending | None:
        starts: list[Floats | None] = [self.best[f"x:{agent.name}"] for agent in self.agents]
        regions = self._regions(1 + (self.turns - 1) // len(self.names), starts)
        gap, seconds = BLOCK_SHARE * self.options.mip_gap * len(self.names), self._turn_seconds()
        ending = self._choose(
            self._order()[0],
            lambda k: Search(self.agents[k].program, regions[k], starts[k], gap, seconds),
        )
        if ending.status in LIMITS:
            return ending
        self.chosen = self._point()
        is_new = any(
            np.any((x != start.round())[program.integer])  # type: ignore[union-attr]
            for (program, x), start in zip(self._choices(), starts, strict=True)
        )
        is_new = bool(self.comm.about("whether a choice is new").largest(is_new))
        if is_new and self._is_gain(self.cost, ending.cost):
            self.phase = Phase.FIX
        else:
            self._next_turn(gained=False)
        return None

    def _dearest(self) -> float:
        if self.best:
            return self.cost
        if self.failures >= 3:
            return np.inf
        return self._target + _DEAR * _STIFFENING**self.failures * max(
            abs(self._target), self.price
        )

    def _complete(self) -> Ending:
        """Solve with the chosen integers held, and keep the point if it is the best."""
        ending = self._converge(
            self._fixed(), replace(_FIXED, tol=self.tol, cutoff=self._dearest())
        )
        if ending.cost < self.cost:
            self.cost, self.best = ending.cost, self._point()
        return ending

    def _fix(self) -> Ending | None:
        cost, origin = self.cost, self.best or self.relaxed or self.chosen
        ending = self._complete()
        if ending.status in LIMITS:
            return ending
        if self._is_gain(cost, self.cost):
            self._next_turn(gained=True)
            return None
        self._learn(origin)
        self.failures += 1
        self.phase = Phase.MEND
        if not self.best and self.failures > _MOST_FAILURES:
            self.phase = Phase.DONE
        return None

    def _learn(self, origin: dict[str, Floats]) -> None:
        """Take the slopes of the prices that the last fix moved, as the choice moved the terms."""
        structure, prices = self.structure, self.structure.multipliers()[0]
        change = np.abs(prices - np.pad(origin["prices"], (0, len(prices) - len(origin["prices"]))))
        moves = [
            np.abs(matrix @ (self.chosen[f"x:{agent.name}"] - origin[f"x:{agent.name}"]))
            for agent, matrix in zip(self.agents, structure.matrices, strict=True)
        ]
        moved = structure.sums.max(np.max(moves, axis=0), "how far a choice moved the links' terms")
        before = self._penalties()
        slopes = np.maximum(change / moved.clip(min=_MOVED), _STIFFENING * before)
        is_told = (change > _REPRICED * self.price) & (moved > _MOVED / 10)
        self._slopes = np.where(is_told, slopes.clip(max=_PINNED * self.price), self._slopes)

    def _mend(self) -> Ending | None:
        if not self.best:
            self._go_to(self.relaxed or self.chosen)
            ending = self._converge(self._charged(), _MENDED)
            self.phase = Phase.RELEASE
            return ending if ending.status in LIMITS else None
        if self.failures == 1 or self._is_small:
            # The others may now change their integers too.
            cost = self.cost
            self._go_to(self.chosen)
            ending = self._round(1, [agent.program for agent in self.agents], cost)
            if ending.status is Status.SOLVED:
                before, self.chosen = self._fixed(), self._point()
                is_new = any(
                    np.any(a.lower != b.lower) for a, b in zip(before, self._fixed(), strict=True)
                )
                if self.comm.about("whether a choice is new").largest(is_new):
                    ending = self._complete()
            if ending.status in LIMITS:
                return ending
            if self._is_gain(cost, self.cost):
                self._next_turn(gained=True)
                return None
        if self.failures > _RETAKES:
            self._next_turn(gained=False)
        else:
            self.phase = Phase.RELEASE
            self._go_to(self.best)
        return None

    def _next_turn(self, gained: bool) -> None:
        """Go back to the best point, and let the next agent improve on it if that may pay."""
        self.setbacks = 0 if gained else self.setbacks + 1
        self.failures, self.turns, count = 0, self.turns + 1, len(self.names)
        is_close = self.cost - self._target <= self.options.mip_gap * abs(self.cost)
        is_spent = self.setbacks >= count or self.turns > _ROUNDS * count
        self.phase = Phase.DONE if is_close or is_spent else Phase.RELEASE
        self.chosen, self._slopes = self.best, np.zeros(0)
        self._go_to(self.best)

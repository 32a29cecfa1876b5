"""Release-and-fix by ADMM, in which only the links' terms, their prices and scalars travel.

The agents choose one after another. After each, the relaxation of those that have not yet chosen is
solved again, so that they make up for it. No agent knows how the others will follow a move. So it
starts boldly, and where a fix moves a link's price, it takes that slope as the link's penalty.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer import integer_choice
from pyomo_dopf.algorithms.integer.admm_driver import MOST_FAILURES, STIFFENING, AdmmDriver
from pyomo_dopf.algorithms.integer.branching import Tree, affordable_nodes
from pyomo_dopf.algorithms.integer.cycle import Ending
from pyomo_dopf.algorithms.integer.doubt import Doubt
from pyomo_dopf.algorithms.integer.driver import FIRST_GAP
from pyomo_dopf.algorithms.integer.integer_admm import Goal
from pyomo_dopf.algorithms.integer.plain_release import PlainRelease, Search
from pyomo_dopf.algorithms.integer.slopes import Slopes
from pyomo_dopf.algorithms.integer.standing import BLOCK_SHARE, Phase
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.program import Program

# The least penalties, in typical prices: of a turn, of an agent that others follow with their
# integers, and of the last to choose.
_BOLD, _FOLLOWED, _LAST = 0.1, 1.0, 10.0
# A first fix is given up at this share above the relaxation, which grows over so many failures.
_DEAR, _CHOOSY = 0.5, 3
# The most rounds of turns, and how often a turn that lost is taken again.
_ROUNDS, _RETAKES = 3, 2
# The gap of the searches at a tree's nodes, and what a node costs beside one of Newton steps.
_NODE_GAP, _NODE_COST = 0.003, 3
# A fix whose penalties closed the links before the prices agreed starts again, up to this count.
_FIXES = 3
_ROUGH = Goal(1e-2, 2e-2, patience=15, most=30)
_MENDED = Goal(0.0, 0.1, patience=15, most=100)
_FIXED = Goal(0.0, 2e-3, patience=60, most=300, must=True)


class AdmmTurns(AdmmDriver):
    """A first point from the relaxation, turns to improve on it, and a few nodes if it is small.

    ADMM proves no bound, so the relaxation's estimated cost stands for one in deciding to go on.
    """

    def __init__(self, model: Any, monitor: Monitor, options: Options) -> None:
        super().__init__(model, monitor, options)
        self._releaser = PlainRelease(self.structure, monitor, self._solver_of, self.price)
        self._slopes = Slopes(self.structure, self.price)
        self._nodes = affordable_nodes(self.structure) // _NODE_COST
        self._has_branched = self._is_mended = False
        self._numbers: dict[bytes, int] = {}
        self._tried: set[tuple[int, ...]] = set()
        own = (agent.program.cost(self.relaxed[f"x:{agent.name}"]) for agent in self.agents)
        self._least = self.comm.about("the cost").total(sum(own)) if self.relaxed else -np.inf

    def _relaxation(self, programs: list[Program]) -> Ending:
        ending = super()._relaxation(programs)
        self._least = self.admm.estimate
        return ending

    def _order(self) -> list[str]:
        first = (self.turns - 1 if self.best else self.failures) % len(self.names)
        return self.names[first:] + self.names[:first]

    def _choose(self, name: str, search: Callable[[int], Search], least: float) -> Ending:
        searches = [search(k) if a.name == name else None for k, a in enumerate(self.agents)]
        return self._releaser(searches, partial(self._slopes.penalties, least))

    def _is_new(self) -> bool:
        """Whether the chosen integers have had no fix. A process tells only a serial number."""
        number = self._numbers.setdefault(self._choice_key(), len(self._numbers))
        choice = tuple(self.comm.about("the serial number of a choice").gather([number]))
        is_new = choice not in self._tried
        self._tried.add(choice)
        return is_new

    def _round(self, programs: list[Program], done: int = 0) -> Ending:
        """Let the agents choose in order, but for the first `done`. Each follows a relaxation."""
        order, ending = self._order(), Ending(Status.SOLVED)

        def search(k: int) -> Search:
            agent, gap = self.agents[k], _NODE_GAP if self.best else FIRST_GAP
            region = Doubt(agent, agent.x, self.price).region(int(bool(self.best)))
            program = replace(agent.program, lower=programs[k].lower, upper=programs[k].upper)
            return Search(program, region, None, gap, self._turn_seconds())

        for place in range(done, len(order)):
            if place:
                held = [
                    integer_choice.fixed(a.program, a.x.round()) if a.name in order[:place] else p
                    for a, p in zip(self.agents, programs, strict=True)
                ]
                ending = self._converge(held, replace(_ROUGH, cutoff=self.cost))
            least = _LAST if place == len(order) - 1 else _FOLLOWED
            least *= 1 if self.best else STIFFENING**self.failures
            if ending.status is Status.SOLVED:
                ending = self._choose(order[place], search, least)
            if ending.status is not Status.SOLVED:
                return ending
        self.chosen = self._point()
        return ending

    def _release(self) -> Ending | None:
        if self.best:
            return self._take_turn()
        before, programs = self._point(), [agent.program for agent in self.agents]
        if self.failures:
            programs = self._rounded_on(self._charged()) if self._is_mended else self._charged()
        ending, self._is_mended = self._round(programs), False
        if ending.status is Status.SOLVED:
            if self.failures and self.relaxed:  # The charges have inflated the prices.
                self.structure.duals = self.relaxed["prices"]
            self.phase = Phase.FIX
            return None
        self._go_to(before)
        if ending.status in LIMITS or self.failures >= MOST_FAILURES:
            return ending
        # One agent's choice left the others no solution.
        self.failures, self.chosen = self.failures + 1, self.chosen or before
        return None

    def _take_turn(self) -> Ending | None:
        starts: list[Floats | None] = [self.best[f"x:{agent.name}"] for agent in self.agents]
        regions = self._regions(1 + (self.turns - 1) // len(self.names), starts)
        gap, seconds = BLOCK_SHARE * self.options.mip_gap * len(self.names), self._turn_seconds()
        ending = self._choose(
            self._order()[0],
            lambda k: Search(self.agents[k].program, regions[k], starts[k], gap, seconds),
            _BOLD,
        )
        if ending.status in LIMITS:
            return ending
        self.chosen = self._point()
        if not self._is_gain(self.cost, ending.cost):
            self._next_turn(gained=False)
        elif self._is_new():
            self.phase = Phase.FIX
        else:
            self._slopes.stiffen(self.best, self.chosen)
            self.failures += 1
            self._take_again()
        return None

    def _complete(self) -> Ending:
        """Solve with the chosen integers held, and keep the point if it is the best."""
        cutoff = self.cost
        if not self.best and self.failures < _CHOOSY and np.isfinite(self._least):
            share = _DEAR * STIFFENING**self.failures
            cutoff = self._least + share * max(abs(self._least), self.price)
        for _ in range(_FIXES):
            ending = self._converge(self._fixed(), replace(_FIXED, tol=self.tol, cutoff=cutoff))
            if not ending.cost < self.cost:
                break
            self.cost, self.best = ending.cost, self._point()
            if self.admm.discord <= _FIXED.discord:
                break
        return ending

    def _fix(self) -> Ending | None:
        cost, origin = self.cost, self._origin()
        ending = self._complete()
        if ending.status in LIMITS:
            return ending
        if self._is_gain(cost, self.cost):
            self._is_new()
            self._next_turn(gained=True)
            return None
        self._slopes.learn(origin, self.chosen)
        self.failures += 1
        self.phase = Phase.MEND if self.best or self.failures <= MOST_FAILURES else Phase.DONE
        return None

    def _origin(self) -> State:
        return self.best or self.relaxed or self.chosen

    def _mend(self) -> Ending | None:
        if not self.best:
            self._go_to(self._origin())
            ending = self._converge(self._charged(), replace(_MENDED, tol=self.tol))
            self.phase, self._is_mended = Phase.RELEASE, ending.status is Status.SOLVED
            return ending if ending.status in LIMITS else None
        cost = self.cost
        if self.failures == 1:  # The others may now change their integers too.
            self._go_to(self.chosen)
            if limit := self._try([agent.program for agent in self.agents], done=1):
                return limit
        if self._is_gain(cost, self.cost):
            self._next_turn(gained=True)
        else:
            self._take_again()
        return None

    def _try(self, programs: list[Program], done: int = 0) -> Ending | None:
        """Round the programs, and fix the choice if it is new. Returns any limit that it met."""
        ending = self._round(programs, done)
        if ending.status is Status.SOLVED and self._is_new():
            ending = self._complete()
        return ending if ending.status in LIMITS else None

    def _take_again(self) -> None:
        if self.failures > _RETAKES:
            self._next_turn(gained=False)
        else:
            self.phase = Phase.RELEASE
            self._go_to(self.best)

    def _next_turn(self, gained: bool) -> None:
        """Go back to the best point, and let the next agent improve on it if that may pay."""
        self.setbacks = 0 if gained else self.setbacks + 1
        self.failures, self.turns, count = 0, self.turns + 1, len(self.names)
        is_spent = self.setbacks >= count or self.turns > _ROUNDS * count
        if self._least >= self._cutoff() or (is_spent and (self._has_branched or not self._nodes)):
            self.phase = Phase.DONE
        else:
            self.phase = Phase.BRANCH if is_spent else Phase.RELEASE
        self.chosen, self._slopes = self.best, Slopes(self.structure, self.price)
        self._go_to(self.best)

    def _branch(self) -> Ending | None:
        """Round each node of a tree. The agents then take turns again, if that has gained."""
        tree, before = Tree(self.structure, self.monitor, self._solve_node, in_turn=True), self.cost
        self._go_to(self.relaxed or self.best)
        for programs, _ in islice(tree.nodes(self._least, self._cutoff), self._nodes):
            self.turns += 1
            if ending := self._try(programs):
                return ending
        if ending := self._limit():
            return ending
        self.phase, self.turns, self._has_branched = Phase.DONE, 0, True
        if self._is_gain(before, self.cost):
            self._next_turn(gained=True)
        return None

    def _solve_node(self, programs: list[Program]) -> Ending:
        ending = self._converge(programs, replace(_ROUGH, cutoff=self._cutoff()))
        return replace(ending, bound=self.admm.estimate if np.isfinite(ending.cost) else np.inf)

"""Branch and bound over a structure's relaxation, however that is solved.

It finds what no block can alone, such as one block's large unit in place of another's. A block
tells only how much money hangs on its most doubtful integer, and keeps which one that is.
If the blocks branch in turn, it tells only whether it has one.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_dopf.algorithms.integer.cycle import Ending
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.matrices import magnitudes_times
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.program import Program

# The work that distributed nodes may take, in nodes times rows. A node's overhead counts as so many
# rows, and so many entries of the links' matrix as one.
_WORK, _OVERHEAD, _ENTRIES_A_ROW = 70_000, 1000, 30
_FEWEST_NODES = 5
# An integer this near to a whole value is whole, as is one with this share of the cost at stake.
_WHOLE, _IDLE = 2e-3, 1e-5


def affordable_nodes(structure: Structure) -> int:
    """How many nodes are worth their Newton steps and releases: none unless it is small."""
    rows = structure.comm.about("a count of rows").total(
        sum(len(agent.rows) for agent in structure.agents)
    )
    (links,) = structure.sums.totals("a count of links", np.ones(len(structure.links)))
    count = int(_WORK / (_OVERHEAD + rows + links**2 / _ENTRIES_A_ROW))
    return count if count >= _FEWEST_NODES else 0


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    programs: list[Program] = field(compare=False)
    points: list[tuple[Floats, Floats | None]] = field(compare=False)
    prices: Floats | None = field(compare=False)


class Tree:
    """Opens the node of the least bound. `bound` holds for all nodes.

    `solve` takes a program for each agent, and leaves the agents at the relaxation's optimum.
    """

    def __init__(
        self,
        structure: Structure,
        monitor: Monitor,
        solve: Callable[[list[Program]], Ending],
        in_turn: bool = False,
    ) -> None:
        self._in_turn = in_turn
        self.structure, self.monitor, self._solve_relaxation = structure, monitor, solve
        self.bound, self._made = -np.inf, 0

    def nodes(
        self, bound: float, cutoff: Callable[[], float]
    ) -> Iterator[tuple[list[Program], bool]]:
        """Leave the agents at each node's point in turn. Gives its programs, and if it is a leaf.

        It starts from their present point. No node is opened whose bound has reached `cutoff()`.
        """
        waiting = [self._node(bound, [agent.program for agent in self.structure.agents])]
        closed = np.inf
        while waiting and not self.monitor.limit():
            node = heapq.heappop(waiting)
            is_open = node.bound < cutoff() and self._solve(node) and node.bound < cutoff()
            children = self._children(node) if is_open else []
            for child in children:
                heapq.heappush(waiting, child)
            closed = closed if children else min(closed, node.bound)
            self.bound = min(closed, waiting[0].bound) if waiting else closed
            if is_open:
                yield node.programs, not children

    def _node(self, bound: float, programs: list[Program]) -> _Node:
        self._made += 1
        points = [(agent.x, agent.duals) for agent in self.structure.agents]
        return _Node(bound, self._made, programs, points, self.structure.duals)

    def _solve(self, node: _Node) -> bool:
        """Raise the node's bound. True if it has a point."""
        structure = self.structure
        structure.duals = node.prices
        for agent, (x, duals) in zip(structure.agents, node.points, strict=True):
            agent.x, agent.duals = x, duals
        ending = self._solve_relaxation(node.programs)
        is_empty = ending.status is Status.INFEASIBLE
        node.bound = np.inf if is_empty else max(node.bound, ending.bound)
        self.monitor.record(ending.cost, structure.mismatch(), rows=structure.lazy_count)
        return bool(np.isfinite(ending.cost))

    def _children(self, node: _Node) -> list[_Node]:
        """The two sides of the most doubtful integer; none if all are whole."""
        structure, stakes = self.structure, []
        prices, duals = structure.multipliers()
        for agent, links, own in zip(structure.agents, structure.matrices, duals, strict=True):
            money = np.abs(agent.program.linear) + magnitudes_times(links.T, np.abs(prices))
            money += magnitudes_times(agent.matrix.T, np.abs(own))
            apart = agent.program.integer * np.abs(agent.x - agent.x.round())
            stakes.append((apart > _WHOLE) * apart * money)
        tops = [float(each.max(initial=0.0)) for each in stakes]
        told = structure.comm.about("the money at stake on the most doubtful state")
        if self._in_turn:
            tops = [np.inf if top > _IDLE * abs(node.bound) else 0.0 for top in tops]
            told = structure.comm.about("whether a block has a doubtful state")
        every = told.gather(zip(tops, (a.name for a in structure.agents), strict=True))
        first = self._made // 2 % len(every)
        top, owner = max(every)
        if self._in_turn:
            top, owner = max(every[first:] + every[:first], key=lambda each: each[0])
        if not top > _IDLE * abs(node.bound):
            return []
        sides = [list(node.programs), list(node.programs)]
        for number, agent in enumerate(structure.agents):
            if agent.name == owner:
                column = int(stakes[number].argmax())
                found = _halves(node.programs[number], column, agent.x[column])
                sides[0][number], sides[1][number] = found
        return [self._node(node.bound, side) for side in sides]


def _halves(program: Program, column: int, value: float) -> list[Program]:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[column], upper[column] = np.ceil(value), np.floor(value)
    return [replace(program, lower=lower), replace(program, upper=upper)]

"""Interior-point steps on linked blocks that are large, and made of many small parts.

These are the convex cycles of release-and-fix. They start warm from any point and duals, drop what
fixed variables settle, take lazy rows as they go, and give a lower bound that is valid at every
iteration. The method is Mehrotra's, with Gondzio's correctors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer.interior_block import InteriorBlock, Sides
from pyomo_dopf.algorithms.problem.row_set import conflict_of
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats, excess, largest
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.native.bordered import Cholesky
from pyomo_dopf.solvers.program import Program

# The first barrier weight, in typical prices.
COLD, WARM = 1.0, 1e-2
_CORRECTORS = 4
_TO_BOUNDARY = 0.98
# It gives up when this many steps have not halved the distance from an answer.
_PATIENCE = 8


@dataclass(frozen=True)
class Ending:
    """How a convex cycle ended. `bound` is below the cost of every point that it allowed."""

    status: Status
    cost: float = np.nan
    bound: float = -np.inf
    conflict: tuple[tuple[Any, Any], ...] = ()


def solve_convex(
    structure: Structure,
    programs: list[Program],
    price: float,
    monitor: Monitor,
    tol: float,
    gap: float,
    keep: Callable[[], None],
) -> Ending:
    """Solve the relaxation of one program an agent: warm if there are prices, cold if that jams.

    It ends when all rows hold within `tol` and the relative gap is `gap`, and calls `keep` after
    each iteration.
    """
    # The further the links are from holding, the more room the first steps need.
    mu = float(np.clip(mismatch(structure) / 10, WARM, COLD))
    ending = Interior(structure, programs, price, mu).run(monitor, tol, gap, keep)
    if ending.status is not Status.FAILED or np.isfinite(ending.cost):
        return ending
    structure.duals = None
    for agent in structure.agents:
        agent.x, agent.duals = np.zeros(agent.size), None
    again = Interior(structure, programs, price, COLD).run(monitor, tol, gap, keep)
    return replace(again, bound=max(ending.bound, again.bound))


def link_values(structure: Structure) -> Floats:
    """What each link is worth at the agents' points."""
    pairs = zip(structure.matrices, structure.agents, strict=True)
    return structure.comm.sum(
        sum((m @ agent.x for m, agent in pairs), np.zeros(len(structure.links)))
    )


def mismatch(structure: Structure) -> float:
    """The worst violation of a link at the agents' points."""
    return largest(excess(link_values(structure), structure.links.lower, structure.links.upper))


class Interior:
    """The relaxation of one program an agent, from the agents' points and duals."""

    def __init__(
        self, structure: Structure, programs: list[Program], price: float, mu: float
    ) -> None:
        self.structure, self.comm, self.price = structure, structure.comm, price
        self.blocks = [
            InteriorBlock(*pair, price) for pair in zip(structure.agents, programs, strict=True)
        ]
        prices = np.zeros(len(structure.links))
        self.mu = COLD if structure.duals is None else mu
        if structure.duals is not None:
            prices[: len(structure.duals)] = structure.duals / price
        for block, matrix in zip(self.blocks, structure.matrices, strict=True):
            block.start(matrix, prices, self.mu)
            block.publish()
        self.links = Sides()
        self.links.extend(
            link_values(self.structure),
            structure.links.lower,
            structure.links.upper,
            prices,
            self.mu,
        )
        self._own = [sides for block in self.blocks for sides in block.sides]

    def run(self, monitor: Monitor, tol: float, gap: float, keep: Callable[[], None]) -> Ending:
        """Step until the end, as `solve_convex` says."""
        if self.comm.largest(any(block.crossed for block in self.blocks)):
            return Ending(Status.INFEASIBLE)
        self._measure()
        best_bound, record, waited = -np.inf, np.inf, 0
        while True:
            self._step()
            added = self._take_rows(tol)
            cost, bound, proof, violation = self._measure()
            if not np.isfinite(cost + violation):
                return Ending(Status.FAILED, bound=best_bound)
            best_bound, size = max(best_bound, bound), max(abs(cost), self.price)
            apart = abs(cost - bound) / size
            rows = self.comm.total(self.structure.local_rows) + self.structure.links.lazy_count
            stop = monitor.record(cost, violation, apart, self.price * self.mu, int(rows))
            if violation <= tol and apart <= gap:
                return Ending(Status.SOLVED, cost, best_bound)
            if proof > 1e-6 * size:
                return Ending(Status.INFEASIBLE, bound=best_bound, conflict=self._conflict())
            if stop is not None:
                return Ending(stop, cost if violation <= tol else np.nan, best_bound)
            distance = max(violation / tol, apart / gap)
            record, waited = (
                (distance, 0) if added or distance < record / 2 else (record, waited + 1)
            )
            if waited >= _PATIENCE:
                return Ending(Status.FAILED, cost if violation <= tol else np.nan, best_bound)
            keep()

    def responses(self) -> list[Floats]:
        """How each agent's link values answer the link prices, at the present point."""
        self._measure()
        return self.structure.each(InteriorBlock.factorise, self.blocks)

    def _summed(self, parts: list[Floats]) -> Floats:
        return self.comm.sum(np.sum(parts, axis=0))

    def _take_rows(self, tol: float) -> int:
        structure, known = self.structure, self.links.count
        added = structure.add_violated(tol / 2)[0]
        if added:
            for block, matrix in zip(self.blocks, structure.matrices, strict=True):
                block.take_new_rows(self.mu)
                block.set_links(matrix)
            lower, upper = structure.links.lower[known:], structure.links.upper[known:]
            self.links.extend(
                link_values(self.structure)[known:],
                lower,
                upper,
                np.zeros(len(lower)),
                self.mu,
                late=True,
            )
        return added

    def _measure(self) -> tuple[float, float, float, float]:
        """The cost, its bound, a figure that is positive only if infeasible, and the violation."""
        violation = self.links.linearise(link_values(self.structure))
        terms, violations = zip(
            *(block.measure(self.links.duals) for block in self.blocks), strict=True
        )
        cost, bound, proof = self.price * self._summed(list(terms))
        links = self.price * self.links.dual_value
        return cost, bound + links, proof + links, self.comm.largest(max(violation, *violations))

    def _mean(self, of_sides: Callable[[Sides], Floats]) -> float:
        own = [np.array([of_sides(each).sum(), len(each.s)]) for each in self._own]
        total, count = self._summed(own) + np.array([of_sides(self.links).sum(), len(self.links.s)])
        return float(total / max(count, 1))

    def _step(self) -> None:
        response = self._summed(self.structure.each(InteriorBlock.factorise, self.blocks))
        response[np.diag_indices(len(response))] += 1 / self.links.weight
        factors, sides = Cholesky(response), [*self._own, self.links]
        mu = self.mu = max(self._mean(lambda each: each.s * each.z), 1e-300)
        primal, dual = self._direct(factors, [-each.s * each.z for each in sides]).clip(max=1)
        reached = self._mean(lambda each: each.products(primal, dual))
        target = mu * np.clip((reached / mu) ** 3, 1e-3, 1)
        changes = [target - e.s * e.z - primal * dual * e.step[0] * e.step[1] for e in sides]
        lengths = self._direct(factors, changes)
        for _ in range(_CORRECTORS):
            if lengths.min() > 1:
                break
            movers: list[Any] = [*sides, *self.blocks]
            steps = [each.step for each in movers]
            # Pull the products that a longer step would leave far from the target towards it.
            trial = [each.products(*(1.5 * lengths + 0.1).clip(max=1)) for each in sides]
            pulls = [(p.clip(target / 10, 10 * target) - p).clip(min=-10 * target) for p in trial]
            changes = [change + pull for change, pull in zip(changes, pulls, strict=True)]
            longer = self._direct(factors, changes)
            if longer.clip(max=1).sum() < 1.01 * lengths.clip(max=1).sum():
                for each, step in zip(movers, steps, strict=True):
                    each.step = step
                break
            lengths = longer
        primal, dual = (_TO_BOUNDARY * lengths).clip(max=1)
        for each in sides:
            each.move(primal, dual)
        for block in self.blocks:
            block.x = block.x + primal * block.step
            block.publish()
        self.structure.duals = self.price * self.links.duals

    def _direct(self, factors: Cholesky, changes: list[Floats]) -> Floats:
        """Aim at these changes of each `s z`; return the longest primal and dual steps."""
        unpriced = self._summed(
            [b.propose(changes[3 * k : 3 * k + 3]) for k, b in enumerate(self.blocks)]
        )
        wanted = self.links.aim(changes[-1]) / self.links.weight - unpriced
        price_steps = factors.backward(factors.forward(wanted))
        self.links.follow(
            self._summed([block.follow(price_steps) for block in self.blocks]), price_steps
        )
        shrinkage = np.max([each.shrinkage() for each in (*self._own, self.links)], axis=0)
        return 1 / np.maximum(self.comm.max(shrinkage), 1e-9)

    def _conflict(self) -> tuple[tuple[Any, Any], ...]:
        weighted = self.structure.links.weighted(self.price * self.links.duals)
        for agent in self.structure.agents:
            weighted += [] if agent.duals is None else agent.rows.weighted(agent.duals)
        return conflict_of(weighted)

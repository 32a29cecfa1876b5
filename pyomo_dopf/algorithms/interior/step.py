"""A Newton step on the link prices, for blocks that are convex quadratic programs.

A barrier smooths each block's bounds, so its link values are a smooth function of the link
prices. Each block reports its link values and their derivative by the prices. The sums of both
give one small linear system, whose solution is the change in the prices. With a predictor and a
corrector this is Mehrotra's interior-point method, with its linear algebra split by block.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.algorithms.interior.block import BarrierBlock, Rows
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import State
from pyomo_dopf.solvers.native.bordered import Cholesky

FIRST_MU = 1.0
"""The first barrier weight, in typical prices."""
_TO_BOUNDARY = 0.99
# A proof of infeasibility covers points this many times further out than the present one.
_PROOF_REACH = 1e3


@dataclass(frozen=True)
class Standing:
    """How far the point is from optimal, the same on every process. Costs are in typical prices."""

    cost: float
    primal: float
    dual: float
    gap: float
    mu: float
    price: float
    infeasible: bool
    rows: int


class BarrierStep:
    """The blocks' barrier points and the links' prices, and the step that moves them."""

    def __init__(self, structure: Structure, price: float) -> None:
        self.structure, self.comm, self.price = structure, structure.comm, price
        self.blocks = [BarrierBlock(agent, price, FIRST_MU) for agent in structure.agents]
        self.links = Rows()
        self._parts: list[Rows | BarrierBlock] = [self.links, *self.blocks]
        self.take_rows(FIRST_MU)

    def take_rows(self, mu: float) -> None:
        """Bring in the rows and links that the structure has gained, at the barrier weight `mu`."""
        structure, depth = self.structure, np.sqrt(mu)
        for block in self.blocks:
            agent = block.agent
            if len(agent.rows) > len(block.rows.y):
                values = agent.matrix @ block.x.value
                block.rows.take(agent.rows.lower, agent.rows.upper, values, mu, depth)
        if len(structure.links) > len(self.links.y):
            for block, matrix in zip(self.blocks, structure.matrices, strict=True):
                block.take_links(matrix)
            values = self._summed([block.links @ block.x.value for block in self.blocks])
            self.links.take(structure.links.lower, structure.links.upper, values, mu, depth)

    def _summed(self, parts: list[Floats], scalars: tuple[float, ...] = ()) -> Floats:
        """Each link's sum over all blocks, followed by the sums of the scalars."""
        total = np.append(np.zeros(len(self.structure.links)), scalars)
        for block, part in zip(self.blocks, parts, strict=True):
            total[block.used] += part
        return self.comm.sum(total)

    def retreat(self, share: float) -> None:
        """Go part of the way back to the start, to make room for a change in the problem."""
        for box in (self.links.w, *(box for block in self.blocks for box in block.boxes)):
            box.retreat(share, FIRST_MU)
        for rows in (self.links, *(block.rows for block in self.blocks)):
            rows.y = np.where(rows.w.movable, rows.w.z[0] - rows.w.z[1], (1 - share) * rows.y)

    def measure(self) -> Standing:
        """Evaluate the present point, and hand it to the agents."""
        links, sums, worst = self.links, np.zeros(6), np.zeros(2)
        for block in self.blocks:
            block.measure(links.y)
            rows, agent = block.rows, block.agent
            agent.duals = self.price * rows.y
            proof = block.x.least(-block.pull, _PROOF_REACH)
            primal, dual = 0.0, largest(np.abs(block.x.dual_residual(block.gradient)))
            if len(rows.y):
                proof += rows.w.least(rows.y, _PROOF_REACH)
                primal = largest(np.abs(block.values - rows.w.value))
                dual = max(dual, largest(np.abs(rows.w.dual_residual(rows.y))))
            cost = block.cost + agent.program.constant / self.price
            gap = sum(box.gap() for box in block.boxes)
            pairs = sum(np.count_nonzero(box.barred) for box in block.boxes)
            sums += np.array([cost, gap, pairs, proof, np.abs(rows.y).sum(), agent.rows.lazy_count])
            worst = np.maximum(worst, (primal, dual))
        total = self._summed([block.links @ block.x.value for block in self.blocks], tuple(sums))
        self._values, (cost, gap, pairs, proof, price, rows_held) = total[:-6], total[-6:]
        primal, dual = self.comm.max(worst)
        self.structure.duals = self.price * links.y
        self._pairs = max(pairs + np.count_nonzero(links.w.barred), 1)
        gap, price = gap + links.w.gap(), price + np.abs(links.y).sum()
        self._mu = gap / self._pairs
        # Farkas: weighted by the prices, the rows cannot add up to zero anywhere within the bounds.
        proof += links.w.least(links.y, _PROOF_REACH)
        return Standing(
            cost=cost,
            primal=max(primal, largest(np.abs(self._values - links.w.value))),
            dual=max(dual, largest(np.abs(links.w.dual_residual(links.y)))),
            gap=gap,
            mu=self._mu,
            price=price,
            infeasible=proof > 1e-8 * price and price > 0,
            rows=int(rows_held) + self.structure.links.lazy_count,
        )

    def step(self) -> float:
        """Take one step from the point last measured, and return its length."""
        solve = self._factorise()
        primal, dual = self._direct(solve, 0.0, corrected=False)
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        mine = sum(box.gap_after(primal, dual) for block in self.blocks for box in block.boxes)
        predicted = (self.comm.total(mine) + self.links.w.gap_after(primal, dual)) / self._pairs
        target = self._mu * min(predicted / self._mu, 1.0) ** 2 if self._mu else 0.0
        longest = self._direct(solve, target, corrected=True)
        primal, dual = (min(_TO_BOUNDARY * length, 1.0) for length in longest)
        for part in self._parts:
            part.advance(primal, dual)
        return min(primal, dual)

    def _factorise(self) -> Callable[[Floats], Floats]:
        count = len(self.links.y)
        total = np.zeros((count, count))
        responses = self.structure.each(BarrierBlock.response, self.blocks)
        for block, response in zip(self.blocks, responses, strict=True):
            total[np.ix_(block.used, block.used) if len(block.used) < count else ...] += response
        if self.comm.size > 1:
            # It is symmetric, so half of it travels.
            half = np.tril_indices(count)
            total[half] = total.T[half] = self.comm.sum(total[half])
        total[np.diag_indices(count)] += self.links.give()
        return _symmetric_solver(total)

    def _direct(
        self, solve: Callable[[Floats], Floats], target: float, corrected: bool
    ) -> tuple[float, float]:
        """Find the direction toward `target`, and return the longest primal and dual steps."""
        unpriced = self._summed([block.aim(target, corrected) for block in self.blocks])
        change = solve(self.links.aim(self._values, target, corrected) - unpriced)
        inverses = [part.direct(change) for part in self._parts]
        primal, dual = 1 / np.maximum(self.comm.max(np.max(inverses, axis=0)), 1e-3)
        return float(primal), float(dual)

    def state(self) -> State:
        """What `restore` needs, beside the structure's rows."""
        saved = {"newton": self.links.saved(), "newton:price": np.array([self.price])}
        for block in self.blocks:
            saved[f"newton:x:{block.agent.name}"] = block.x.saved()
            saved[f"newton:rows:{block.agent.name}"] = block.rows.saved()
        return saved

    def restore(self, state: State) -> None:
        """Go back to a saved point."""
        if any(k not in state or state[k].shape != v.shape for k, v in self.state().items()):
            raise InputError("the warm start is from another model or partition")
        self.links.restore(state["newton"])
        for block in self.blocks:
            block.x.restore(state[f"newton:x:{block.agent.name}"])
            block.rows.restore(state[f"newton:rows:{block.agent.name}"])


def _symmetric_solver(matrix: Floats) -> Callable[[Floats], Floats]:
    """The solver of a positive semidefinite system, whose rows may repeat each other."""
    if not len(matrix):
        return lambda right: right
    matrix[np.diag_indices(len(matrix))] = np.maximum(matrix.diagonal(), 1e-14)
    factors = Cholesky(matrix)

    def solve(right: Floats) -> Floats:
        found = factors.backward(factors.forward(right))
        return found + factors.backward(factors.forward(right - matrix @ found))

    return solve

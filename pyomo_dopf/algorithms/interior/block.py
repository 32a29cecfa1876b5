"""One agent's side of a Newton step: how its link values answer a change in the link prices."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dopf.algorithms.interior.box import Box
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.matrices import dense, row_norms

# Lets equality rows repeat each other.
_LEAST_GIVE = 1e-11


class Rows:
    """Rows `matrix @ x = w` with w in a box, and their multipliers `y`."""

    def __init__(self) -> None:
        self.y = np.zeros(0)
        self.w = Box(self.y, self.y, self.y, 0.0)

    def take(self, lower: Floats, upper: Floats, values: Floats, mu: float, depth: float) -> None:
        """Append the rows past those already held; the arrays are over all rows."""
        new = slice(len(self.y), None)
        beyond = np.maximum(lower - values, values - upper)[new]
        box = Box(lower[new], upper[new], values[new], mu, np.maximum(depth, beyond))
        self.w.extend(box)
        self.y = np.append(self.y, box.z[0] - box.z[1])

    def give(self) -> Floats:
        """How far each w moves for a unit of its multiplier."""
        self._give = self.w.movable / self.w.curvature()
        return self._give

    def aim(self, values: Floats, target: float, corrected: bool) -> Floats:
        """The right side of `matrix Δx + give Δy = ...`."""
        self._push = self.w.aim(target, corrected) - self.y
        return self.w.value - values + self._give * self._push

    def direct(self, change: Floats) -> tuple[float, float]:
        """Take the multipliers' direction; returns as `Box.direct` does."""
        self._change = change
        return self.w.direct(self._give * (self._push - change))

    def advance(self, primal: float, dual: float) -> None:
        """Take steps of these lengths."""
        self.w.advance(primal, dual)
        self.y = self.y + dual * self._change

    def saved(self) -> Floats:
        """What `restore` takes."""
        return np.vstack([self.y, self.w.saved()])

    def restore(self, saved: Floats) -> None:
        """Go back to a saved point."""
        self.y = saved[0]
        self.w.restore(saved[1:])


class BarrierBlock:
    """An agent whose bounds are smoothed by a barrier. Costs are divided by a typical price."""

    def __init__(self, agent: Agent, price: float, mu: float) -> None:
        program = agent.program
        self.agent = agent
        self.linear, self.quadratic = program.linear / price, program.quadratic / price
        self.diagonal = self.quadratic.diagonal()
        self.separable = self.quadratic.nnz == np.count_nonzero(self.diagonal)
        self.x = Box.costing(program.lower, program.upper, self.linear, mu)
        self.rows = Rows()
        self.links: Matrix = np.zeros((0, agent.size))
        self.used = np.zeros(0, dtype=np.int64)

    def take_links(self, matrix: Matrix) -> None:
        """Take this agent's columns of all links, keeping the rows that it is in."""
        self.used = np.flatnonzero(row_norms(matrix))
        self.links = matrix[self.used]

    def measure(self, link_prices: Floats) -> None:
        """Evaluate the rows, and the Lagrangian's gradient, at the present point."""
        x = self.agent.x = self.x.value
        self.pull = self.links.T @ link_prices[self.used]
        self.values = np.zeros(0)
        if len(self.rows.y):
            self.values = self.agent.matrix @ x
            self.pull = self.pull + self.agent.matrix.T @ self.rows.y
        curved = self.diagonal * x if self.separable else self.quadratic @ x
        self.cost = float((self.linear + curved / 2) @ x)
        self.gradient = self.linear + curved - self.pull

    def response(self) -> Floats:
        """Factorise, and return the derivative of this agent's link values by their prices."""
        curvature = self.x.curvature()
        if self.separable and not len(self.rows.y):
            mobility = self.x.movable / (curvature + self.diagonal)
            self._solve = lambda force, rows: (mobility * force, rows)
            if sparse.issparse(self.links):
                return dense(self.links.multiply(mobility) @ self.links.T)
            half = self.links * np.sqrt(mobility)
            return np.asarray(half @ half.T)
        self._solve = self._factorise(curvature)
        no_rows = np.zeros((len(self.rows.y), len(self.used)))
        return np.asarray(self.links @ self._solve(dense(self.links).T, no_rows)[0])

    def _factorise(self, curvature: Floats) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
        """The solver of `H Δx - Aᵀ Δy = force` and `A Δx + give Δy = rows`."""
        free = np.flatnonzero(self.x.movable)
        hessian = (self.quadratic + sparse.diags_array(curvature)).tocsr()[free][:, free]
        matrix = sparse.csr_array(self.agent.matrix)[:, free]
        give = sparse.diags_array(self.rows.give() + _LEAST_GIVE, shape=(len(self.rows.y),) * 2)
        system = sparse.block_array([[hessian, matrix.T], [matrix, -give]], format="csc")
        factors = splu(system, permc_spec="COLAMD") if system.shape[0] else None

        def solve(force: Floats, rows: Floats) -> tuple[Floats, Floats]:
            right = np.concatenate([force[free], rows])
            if factors is not None and right.size:
                found = factors.solve(right)
                right = found + factors.solve(right - system @ found) if right.ndim == 1 else found
            move = np.zeros(force.shape)
            move[free] = right[: len(free)]
            return move, -right[len(free) :]

        return solve

    def aim(self, target: float, corrected: bool) -> Floats:
        """How this agent's link values would change if the link prices stayed."""
        self._force = self.x.aim(target, corrected) - self.gradient
        self._rows = (
            self.rows.aim(self.values, target, corrected) if len(self.values) else self.values
        )
        return np.asarray(self.links @ self._solve(self._force, self._rows)[0])

    def direct(self, price_change: Floats) -> tuple[float, float]:
        """Find the direction for a change in the link prices; returns as `Box.direct` does."""
        move, change = self._solve(self._force + self.links.T @ price_change[self.used], self._rows)
        primal, dual = self.x.direct(move)
        if len(change):
            row_primal, row_dual = self.rows.direct(change)
            return max(primal, row_primal), max(dual, row_dual)
        return primal, dual

    @property
    def boxes(self) -> list[Box]:
        """Its variables' box, and its rows' if it has any."""
        return [self.x, self.rows.w] if len(self.rows.y) else [self.x]

    def advance(self, primal: float, dual: float) -> None:
        """Take steps of these lengths."""
        self.x.advance(primal, dual)
        if len(self.rows.y):
            self.rows.advance(primal, dual)

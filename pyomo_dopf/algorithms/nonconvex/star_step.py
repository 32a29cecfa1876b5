"""The Newton step at the centre of a star.

Node j minimises `cost + weight / 2 * |x - target|²` over its own constraints, under a barrier.
Its price is then `weight * (target - x)`. The star is solved when `x = fit @ y` for some y and
`fitᵀ @ price = 0`. From each node's x and its derivatives, the centre linearises those two
equations and solves one sparse system in y.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.nonconvex.star import Star
from pyomo_dopf.base.arrays import Floats, Matrix, largest
from pyomo_dopf.base.matrices import factor_definite


@dataclass(frozen=True, eq=False)
class Round:
    """What the centre knows once the nodes have solved.

    `disagreement` and `imbalance` are the worst errors in the two equations, the second relative
    to the prices. `errors` has each node's squared error in both, in units of cost.
    """

    x: Floats
    prices: Floats
    weights: Floats
    barrier: float
    y: Floats
    disagreement: float
    imbalance: float
    errors: Floats


@dataclass(frozen=True, eq=False)
class Direction:
    """The changes that would solve the linearised star."""

    targets: Floats
    x: Floats
    prices: Floats
    barrier: float


class Centre:
    """The centre's linear algebra. It sees no cost and no constraint of any node."""

    def __init__(self, star: Star) -> None:
        self._fit, self._sizes = star.fit, star.sizes
        self._gram = star.fit.T @ star.fit
        self._least_squares = factor_definite(self._gram)
        self._shift = 0.0
        self._starts = np.array([part.start for part in star.parts])
        # Nodes of one size have their small matrices inverted together.
        self._groups = [np.flatnonzero(star.sizes == size) for size in np.unique(star.sizes)]
        places = [
            self._starts[group, None, None] + np.indices((star.sizes[group[0]],) * 2)[:, None]
            for group in self._groups
        ]
        self._places = tuple(np.concatenate([each.reshape(2, -1) for each in places], axis=1))

    def gather(self, x: Floats, targets: Floats, weights: Floats, barrier: float) -> Round:
        """Fit y to the nodes' outputs, and measure the errors."""
        fit, weight = self._fit, np.repeat(weights, self._sizes)
        prices = weight * (targets - x)
        y = self._least_squares.solve(fit.T @ x)
        # The normal equations square the condition number; one refinement wins it back.
        y += self._least_squares.solve(fit.T @ (x - fit @ y))
        apart, unbalanced = fit @ y - x, fit @ self._least_squares.solve(fit.T @ prices)
        errors = np.add.reduceat(weight * apart**2 + unbalanced**2 / weight, self._starts)
        imbalance = largest(np.abs(unbalanced)) / max(float(np.sqrt(np.mean(prices**2))), 1.0)
        return Round(x, prices, weights, barrier, y, largest(np.abs(apart)), imbalance, errors)

    def direction(
        self, now: Round, slopes: list[Floats], barrier_change: float, damping: float
    ) -> Direction | None:
        """The Newton direction; None if the derivatives are unusable.

        `slopes` has each node's derivatives by its target and, last, by the barrier. With
        `damping` the nodes may stay apart by that share of their change of price over weight,
        as in the method of multipliers.
        """
        fit, weight = self._fit, np.repeat(now.weights, self._sizes)
        drift = barrier_change * np.concatenate([each[:, -1] for each in slopes])
        stacks = [np.array([slopes[j][:, :-1] for j in group]) for group in self._groups]
        try:
            inverses = [np.linalg.inv(d + damping * (np.eye(d.shape[1]) - d)) for d in stacks]
        except np.linalg.LinAlgError:
            return None
        response, inverse = self._block_diagonal(stacks), self._block_diagonal(inverses)
        stiffness = sparse.diags_array(weight) @ (inverse - response @ inverse)

        # A shift to positive definiteness steers off saddle points.
        matrix = fit.T @ stiffness @ fit
        self._shift = self._shift / 10 if self._shift > 1e-5 else 0.0
        while (factors := factor_definite(matrix + self._shift * self._gram)) is None:
            if self._shift > 1e12:
                self._shift = 0.0
                return None
            self._shift = max(1e-4, 5 * self._shift)

        apart = fit @ now.y - now.x - (1 - damping) * drift
        dy = factors.solve(-fit.T @ (now.prices - weight * drift + stiffness @ apart))
        targets = inverse @ (fit @ dy + apart)
        dx = response @ targets + drift
        return Direction(targets, dx, weight * (targets - dx), barrier_change)

    def _block_diagonal(self, stacks: list[Floats]) -> Matrix:
        return sparse.csr_array((np.concatenate([each.ravel() for each in stacks]), self._places))

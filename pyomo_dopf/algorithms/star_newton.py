"""A Newton step at the centre of a star.

Node j minimises `cost + weight / 2 * |x - target|²` over its own constraints, under a barrier.
Its price is then `weight * (target - x)`. The star is solved when `x = fit @ y` for some y and
`fitᵀ @ price = 0`. Each node sends x and its derivatives, and the centre takes a Newton step on
those two equations while it lowers the barrier. These keep the step safe:

- It ends where a node's slack or multiplier would reach 0, and the barrier falls only after a
  long step that leaves every node close to agreement.
- The change of prices is damped while the nodes disagree, as in the method of multipliers.
- The centre's matrix is shifted until it is positive definite, which steers off saddle points.
- Each weight follows the curvature of its node's Lagrangian, so that the node's problem has
  one minimum however high its prices go.
- A step that multiplies the residual, or that a node cannot solve, is taken back and shortened.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.monitor import Monitor
from pyomo_dopf.algorithms.star import Star, factor_definite
from pyomo_dopf.algorithms.star_node import NodeSolver
from pyomo_dopf.base.arrays import Floats, Matrix, largest
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

FIRST_BARRIER = 10.0
WARM_BARRIER = 1e-3
BARRIER_CUT = 0.2
LONG_STEP = 0.5
CLOSE = 10.0
"""The barrier may fall when no node's squared residual, in units of cost, is this many barriers."""
TO_BOUNDARY = 0.99
LEAST_WEIGHT = 0.7
WEIGHT_PER_CURVATURE = 5.0
DAMPING = 1e-3
LEAST_DAMPING = 1e-8
GROWTH = 100.0
"""A step is taken back if it multiplies the squared residual by this."""
PATIENCE = 40
"""The iterations in which the barrier or the residual must halve, or the run has stalled."""


@dataclass(frozen=True, eq=False)
class _Round:
    """What the centre knows after the nodes have solved: `errors` has one entry a node."""

    x: Floats
    prices: Floats
    weights: Floats
    barrier: float
    y: Floats
    disagreement: float
    imbalance: float
    errors: Floats


@dataclass(frozen=True, eq=False)
class _Step:
    """A change of outputs, prices and barrier from a round, and the share of it to take."""

    origin: _Round
    x: Floats
    prices: Floats
    barrier: float
    length: float


class StarNewton:
    """Solves a star from the values in its model, and leaves the answer there."""

    def __init__(self, star: Star, always_sdp: bool = False) -> None:
        self.star = star
        self.nodes = [NodeSolver(spoke, always_sdp) for spoke in star.spokes]
        self.rejected = 0
        self.uncertified: list[str] | None = None
        self._gram = star.fit.T @ star.fit
        self._least_squares = factor_definite(self._gram)
        self._shift = 0.0
        self._starts = np.array([part.start for part in star.parts])
        self._inequalities = max(sum(spoke.program.inequalities for spoke in star.spokes), 1)
        # Nodes of one size have their small matrices inverted together.
        self._groups = [np.flatnonzero(star.sizes == size) for size in np.unique(star.sizes)]
        places = [
            self._starts[group, None, None] + np.indices((star.sizes[group[0]],) * 2)[:, None]
            for group in self._groups
        ]
        self._places = tuple(np.concatenate([each.reshape(2, -1) for each in places], axis=1))

    def solve(self, monitor: Monitor, tol: float, state: State | None = None) -> Outcome:
        """Iterate until no constraint is violated by `tol`, and the relative gap is below it."""
        star = self.star
        x, prices = star.fit @ star.values(), np.zeros(star.fit.shape[0])
        weights, barrier = np.full(len(self.nodes), LEAST_WEIGHT), FIRST_BARRIER
        if state and state["prices"].shape == prices.shape:
            prices, barrier = state["prices"] / star.price, WARM_BARRIER
            weights = np.maximum(state["weights"] / star.price, LEAST_WEIGHT)
        step: _Step | None = None
        best, best_at = np.full(2, np.inf), 0
        with monitor:
            while True:
                targets = x + prices / np.repeat(weights, star.sizes)
                failure = self._solve_nodes(targets, weights, barrier)
                if failure and step is None:
                    return monitor.outcome(*failure)
                now = None if failure else self._gather(targets, weights, barrier)
                if step is not None and (now is None or self._overshot(step, now)):
                    self.rejected += 1
                    last = monitor.history[-1]
                    stop = monitor.record(last.objective, last.primal, last.dual, last.penalty)
                    step = replace(step, length=step.length / 4)
                else:
                    assert now is not None
                    kept = now, [n.point for n in self.nodes], [n.duals for n in self.nodes]
                    cost, violation = star.assess(now.y, kept[1])
                    stop = monitor.record(cost, violation, now.imbalance, barrier)
                    floor = tol * max(abs(cost) / star.price, 1e-2) / self._inequalities
                    if violation <= tol and now.imbalance <= 10 * tol and barrier <= 2 * floor:
                        self._certify(targets, weights, barrier)
                        stop = Status.SOLVED
                    elif not stop:
                        is_long = step is not None and step.length > LONG_STEP
                        step = self._newton_step(now, floor if is_long else barrier)
                    figures = np.array([barrier, now.disagreement])
                    if np.any(figures < best / 2):
                        best, best_at = figures, monitor.iteration
                if stop or step is None or monitor.iteration - best_at >= PATIENCE:
                    return self._finish(monitor, stop, *kept)
                x, prices, weights, barrier = self._advance(step)

    def _solve_nodes(
        self, targets: Floats, weights: Floats, barrier: float
    ) -> tuple[Status, str] | None:
        for node, part, weight in zip(self.nodes, self.star.parts, weights.tolist(), strict=True):
            status = node.solve(targets[part], weight, barrier)
            if status is Status.INFEASIBLE:
                return status, f"{node.spoke.name} cannot meet its own constraints"
            if status is not Status.SOLVED:
                return status, f"the problem of {node.spoke.name} could not be solved"
        return None

    def _gather(self, targets: Floats, weights: Floats, barrier: float) -> _Round:
        fit, weight = self.star.fit, np.repeat(weights, self.star.sizes)
        x = np.concatenate([node.local.output() for node in self.nodes])
        prices = weight * (targets - x)
        y = self._least_squares.solve(fit.T @ x)
        # The normal equations square the condition number; one refinement wins it back.
        y += self._least_squares.solve(fit.T @ (x - fit @ y))
        apart, unbalanced = fit @ y - x, fit @ self._least_squares.solve(fit.T @ prices)
        errors = np.add.reduceat(weight * apart**2 + unbalanced**2 / weight, self._starts)
        imbalance = largest(np.abs(unbalanced)) / max(float(np.sqrt(np.mean(prices**2))), 1.0)
        return _Round(x, prices, weights, barrier, y, largest(np.abs(apart)), imbalance, errors)

    def _overshot(self, step: _Step, now: _Round) -> bool:
        allowed = GROWTH * (step.origin.errors.sum() + step.origin.barrier * self._inequalities)
        return not now.errors.sum() <= allowed

    def _block_diagonal(self, stacks: list[Floats]) -> Matrix:
        return sparse.csr_array((np.concatenate([each.ravel() for each in stacks]), self._places))

    def _newton_step(self, now: _Round, floor: float) -> _Step | None:
        """Linearise each node as `dx = D dtarget + drift`, and eliminate all but dy."""
        fit, weight = self.star.fit, np.repeat(now.weights, self.star.sizes)
        is_close = now.errors.max() < CLOSE * now.barrier
        change = min(max(floor, BARRIER_CUT * now.barrier) - now.barrier, 0.0) * is_close
        damping = max(DAMPING * min(now.disagreement, 10.0), LEAST_DAMPING)
        slopes = [node.local.derivatives() for node in self.nodes]
        drift = change * np.concatenate([each[:, -1] for each in slopes])
        stacks = [np.array([slopes[j][:, :-1] for j in group]) for group in self._groups]
        inverses = [np.linalg.inv(d + damping * (np.eye(d.shape[1]) - d)) for d in stacks]
        response, inverse = self._block_diagonal(stacks), self._block_diagonal(inverses)
        stiffness = sparse.diags_array(weight) @ (inverse - response @ inverse)

        factors = self._convexified(fit.T @ stiffness @ fit)
        if factors is None:
            return None
        apart = fit @ now.y - now.x - (1 - damping) * drift
        dy = factors.solve(-fit.T @ (now.prices - weight * drift + stiffness @ apart))
        targets = inverse @ (fit @ dy + apart)
        dx = response @ targets + drift
        pairs = zip(self.nodes, self.star.parts, strict=True)
        loss = max(node.local.aim(targets[part], change) for node, part in pairs)
        length = TO_BOUNDARY / max(loss, TO_BOUNDARY)
        return _Step(now, dx, weight * (targets - dx), change, length)

    def _convexified(self, matrix: Matrix) -> "Matrix | None":
        self._shift = self._shift / 10 if self._shift > 1e-5 else 0.0
        while (factors := factor_definite(matrix + self._shift * self._gram)) is None:
            self._shift = max(1e-4, 5 * self._shift)
            if self._shift > 1e12:
                break
        return factors

    def _advance(self, step: _Step) -> tuple[Floats, Floats, Floats, float]:
        """The outputs, prices, weights and barrier to try next."""
        for node in self.nodes:
            node.local.advance(step.length)
        curvature = np.array([node.local.curvature() for node in self.nodes])
        return (
            step.origin.x + step.length * step.x,
            step.origin.prices + step.length * step.prices,
            np.maximum(WEIGHT_PER_CURVATURE * curvature, LEAST_WEIGHT),
            step.origin.barrier + step.length * step.barrier,
        )

    def _certify(self, targets: Floats, weights: Floats, barrier: float) -> None:
        self.uncertified = [
            node.spoke.name
            for node, part, weight in zip(self.nodes, self.star.parts, weights, strict=True)
            if not node.is_global(targets[part], weight, barrier)
        ]

    def _finish(
        self,
        monitor: Monitor,
        stop: Status | None,
        last: _Round,
        points: list[Floats],
        duals: list[Floats],
    ) -> Outcome:
        self.star.publish(last.y, points, duals)
        state = {"prices": self.star.price * last.prices, "weights": self.star.price * last.weights}
        if stop is None:
            message = "the nodes stopped coming closer to agreement, so there may be no solution"
            return monitor.outcome(Status.FAILED, message)
        return monitor.outcome(stop, state=state)

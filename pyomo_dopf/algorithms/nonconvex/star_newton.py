"""A star solved by Newton steps at its centre, while the nodes' barrier falls.

These keep the steps of `star_step` safe:

- A step ends where a node's slack or multiplier would reach 0, and the barrier falls only after
  a long step that leaves every node close to agreement.
- The change of prices is damped while the nodes disagree.
- Each weight follows the curvature of its node's Lagrangian, so that the node's problem has
  one minimum however high its prices go.
- A step that multiplies the residual, or that a node cannot solve, is taken back and shortened.
- A run that stalls begins again with a higher barrier and more damping.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dopf.algorithms.nonconvex.star import Star
from pyomo_dopf.algorithms.nonconvex.star_node import NodeSolver
from pyomo_dopf.algorithms.nonconvex.star_step import Centre, Direction, Round
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

BARRIER_CUT = 0.2
LONG_STEP = 0.5
CLOSE = 10.0
"""The barrier may fall when no node's squared error is this many times the barrier."""
TO_BOUNDARY = 0.99
LEAST_WEIGHT = 0.7
WEIGHT_PER_CURVATURE = 5.0
LEAST_DAMPING = 1e-8
GROWTH = 100.0
"""A step is taken back if it multiplies the squared error by this."""
MOST_RETREATS = 4
PATIENCE = 30
"""The iterations in which the barrier or the disagreement must halve, or the run has stalled."""


@dataclass(frozen=True)
class _Attempt:
    """A first barrier, and the damping for each unit of disagreement."""

    barrier: float
    damping: float


WARM, USUAL, CAUTIOUS = _Attempt(1e-3, 1e-3), _Attempt(10.0, 1e-3), _Attempt(1e4, 2e-2)


@dataclass(frozen=True, eq=False)
class _Step:
    """A direction from a round, and the share of it to take."""

    origin: Round
    direction: Direction
    length: float


class StarNewton:
    """Solves a star from the values in its model, and leaves the answer there.

    After a solve, `uncertified` names the nodes whose last solve is not proved globally optimal.
    """

    def __init__(self, star: Star, always_sdp: bool = False) -> None:
        self.star, self.centre = star, Centre(star)
        self.nodes = [NodeSolver(spoke, always_sdp) for spoke in star.spokes]
        self.rejected = self.restarts = 0
        self.uncertified: list[str] | None = None
        self._inequalities = max(sum(spoke.program.inequalities for spoke in star.spokes), 1)
        self._kept: tuple[Round, list[Floats], list[Floats]] | None = None
        self._trouble = ""

    def solve(
        self, monitor: Monitor, tol: float, state: State | None = None, is_far: bool = False
    ) -> Outcome:
        """Iterate until the violation and the barrier's relative gap are below `tol`.

        `state` is an earlier outcome's. `is_far` says that the start is arbitrary.
        """
        star = self.star
        cold = np.zeros(star.fit.shape[0]), np.zeros(len(self.nodes))
        attempts = (
            [(CAUTIOUS, cold), (USUAL, cold)] if is_far else [(USUAL, cold), (CAUTIOUS, cold)]
        )
        if state and (state["prices"].shape, state["weights"].shape) == tuple(map(np.shape, cold)):
            attempts.insert(
                0, (WARM, (state["prices"] / star.price, state["weights"] / star.price))
            )
        with monitor:
            for number, (attempt, (prices, weights)) in enumerate(attempts):
                self.restarts = number
                status = self._run(monitor, tol, attempt, prices, weights)
                if status is not Status.FAILED:
                    break
        message = self._trouble if status in (Status.FAILED, Status.INFEASIBLE) else ""
        if self._kept is None:
            return monitor.outcome(status, message)
        last, points, duals = self._kept
        if message:
            star.publish(last.y, points)
            return monitor.outcome(status, message)
        star.publish(last.y, points, duals)
        state = {"prices": star.price * last.prices, "weights": star.price * last.weights}
        return monitor.outcome(status, state=state)

    def _run(
        self, monitor: Monitor, tol: float, attempt: _Attempt, prices: Floats, weights: Floats
    ) -> Status:
        star = self.star
        for node in self.nodes:
            node.reset()
        x, barrier = star.fit @ star.values(), attempt.barrier
        step: _Step | None = None
        best, best_at, retreats = np.full(2, np.inf), monitor.iteration, 0
        while True:
            weights = np.maximum(weights, LEAST_WEIGHT)
            targets = x + prices / np.repeat(weights, star.sizes)
            now = self._solve_nodes(targets, weights, barrier)
            if isinstance(now, Round) and not self._overshot(step, now):
                self._kept = now, [n.point for n in self.nodes], [n.duals for n in self.nodes]
                cost, violation = star.assess(now.y, self._kept[1])
                stop = monitor.record(cost, violation, now.imbalance, barrier)
                floor = tol * max(abs(cost) / star.price, 1e-2) / self._inequalities
                if violation <= tol and now.imbalance <= 10 * tol and barrier <= 2 * floor:
                    self._certify(targets, weights, barrier)
                    return Status.SOLVED
                is_long = step is not None and step.length > LONG_STEP
                step = self._step(now, floor if is_long else barrier, attempt.damping)
                retreats, figures = 0, np.array([barrier, now.disagreement])
                if np.any(figures < best / 2):
                    best, best_at = figures, monitor.iteration
            elif step is None:
                return now if isinstance(now, Status) else Status.FAILED
            else:
                last = monitor.history[-1]
                stop = monitor.record(last.objective, last.primal, last.dual, last.penalty)
                step = replace(step, length=step.length / 4)
                self.rejected, retreats = self.rejected + 1, retreats + 1
            if stop:
                return stop
            if step is None or retreats > MOST_RETREATS or monitor.iteration - best_at >= PATIENCE:
                self._trouble = "the nodes stopped coming closer, so there may be no solution"
                return Status.FAILED
            x, prices, weights, barrier = self._advance(step)

    def _solve_nodes(self, targets: Floats, weights: Floats, barrier: float) -> Round | Status:
        for node, part, weight in zip(self.nodes, self.star.parts, weights.tolist(), strict=True):
            status = node.solve(targets[part], weight, barrier)
            if status is not Status.SOLVED:
                verb = "cannot" if status is Status.INFEASIBLE else "found no way to"
                self._trouble = f"{node.spoke.name} {verb} meet its own constraints"
                return status
        x = np.concatenate([node.local.output() for node in self.nodes])
        return self.centre.gather(x, targets, weights, barrier)

    def _overshot(self, step: _Step | None, now: Round) -> bool:
        if step is None:
            return False
        allowed = GROWTH * (step.origin.errors.sum() + step.origin.barrier * self._inequalities)
        return not now.errors.sum() <= allowed

    def _step(self, now: Round, least_barrier: float, damping: float) -> _Step | None:
        change = 0.0
        if now.errors.max() < CLOSE * now.barrier:
            change = min(max(least_barrier, BARRIER_CUT * now.barrier) - now.barrier, 0.0)
        damping = max(damping * min(now.disagreement, 10.0), LEAST_DAMPING)
        slopes = [node.local.derivatives() for node in self.nodes]
        direction = self.centre.direction(now, slopes, change, damping)
        if direction is None:
            return None
        pairs = zip(self.nodes, self.star.parts, strict=True)
        loss = max(node.local.aim(direction.targets[part], change) for node, part in pairs)
        return _Step(now, direction, TO_BOUNDARY / max(loss, TO_BOUNDARY))

    def _advance(self, step: _Step) -> tuple[Floats, Floats, Floats, float]:
        """The outputs, prices, weights and barrier to try next."""
        origin, direction, length = step.origin, step.direction, step.length
        for node in self.nodes:
            node.local.advance(length)
        return (
            origin.x + length * direction.x,
            origin.prices + length * direction.prices,
            WEIGHT_PER_CURVATURE * np.array([node.local.curvature() for node in self.nodes]),
            origin.barrier + length * direction.barrier,
        )

    def _certify(self, targets: Floats, weights: Floats, barrier: float) -> None:
        self.uncertified = [
            node.spoke.name
            for node, part, weight in zip(self.nodes, self.star.parts, weights, strict=True)
            if not node.is_global(targets[part], weight, barrier)
        ]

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

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dopf.algorithms.nonconvex.star import Star
from pyomo_dopf.algorithms.nonconvex.star_node import NodeSolver
from pyomo_dopf.algorithms.nonconvex.star_step import Centre, Direction, Round
from pyomo_dopf.algorithms.run.coordinator import Coordinator, Residuals, Stop
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.deadline import OutOfTime, checking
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


class StarNewton(Coordinator):
    """Solves a star from the values in its model, and leaves the answer there.

    After a solve, `uncertified` names the nodes whose last solve is not proved globally optimal.
    It is None if the solve did not come to that check, or had no time for it.
    """

    def __init__(self, star: Star, always_sdp: bool = False) -> None:
        self.star, self.centre = star, Centre(star)
        self.nodes = [NodeSolver(spoke, always_sdp) for spoke in checking(star.spokes)]
        self.rejected_steps = self.restarts = 0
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
                self._tol, self._attempt = tol, attempt
                outcome = iterate(self, monitor, warm_start={"prices": prices, "weights": weights})
                if outcome.status is not Status.FAILED:
                    break
        status = outcome.status
        if status is Status.SOLVED:
            with suppress(OutOfTime), monitor.deadline():
                self._certify()
        message = outcome.message if status in (Status.FAILED, Status.INFEASIBLE) else ""
        if self._kept is None:
            return monitor.outcome(status, message)
        last, points, duals = self._kept
        if message:
            star.publish(last.y, points)
            return monitor.outcome(status, message)
        star.publish(last.y, points, duals)
        state = {"prices": star.price * last.prices, "weights": star.price * last.weights}
        return monitor.outcome(status, state=state)

    def start(self, state: State | None, resumed: bool) -> None:
        assert state is not None
        for node in self.nodes:
            node.reset()
        x = self.star.fit @ self.star.values()
        self._trial = x, state["prices"], state["weights"], self._attempt.barrier
        self._pending: _Step | None = None
        self._seen: Residuals | None = None
        self._best, self._waited, self._retreats = np.full(2, np.inf), 0, 0

    def step(self) -> Residuals:
        star, step = self.star, self._pending
        if self._seen is not None:
            if step is None or self._retreats > MOST_RETREATS or self._waited >= PATIENCE:
                message = "the nodes stopped coming closer, so there may be no solution"
                raise Stop(Status.FAILED, message)
            self._trial = self._advance(step)
        x, prices, weights, barrier = self._trial
        weights = np.maximum(weights, LEAST_WEIGHT)
        self._posed = x + prices / np.repeat(weights, star.sizes), weights, barrier
        now = self._solve_nodes(*self._posed)
        self._waited += 1
        if isinstance(now, Round) and not self._overshot(step, now):
            self._seen = self._accept(now)
        elif step is None or self._seen is None:
            raise Stop(now if isinstance(now, Status) else Status.FAILED, self._trouble)
        else:
            self._pending = replace(step, length=step.length / 4)
            self.rejected_steps, self._retreats = self.rejected_steps + 1, self._retreats + 1
        return self._seen

    def _accept(self, now: Round) -> Residuals:
        """Keep a round, and find the next step unless it is the answer."""
        star, tol, barrier = self.star, self._tol, now.barrier
        self._kept = now, [n.point for n in self.nodes], [n.duals for n in self.nodes]
        cost, violation = star.assess(now.y, self._kept[1])
        floor = tol * max(abs(cost) / star.price, 1e-2) / self._inequalities
        converged = violation <= tol and now.imbalance <= 10 * tol and barrier <= 2 * floor
        if not converged:
            is_long = self._pending is not None and self._pending.length > LONG_STEP
            self._pending = self._step(now, floor if is_long else barrier, self._attempt.damping)
            self._retreats, figures = 0, np.array([barrier, now.disagreement])
            if np.any(figures < self._best / 2):
                self._best, self._waited = figures, 0
        return Residuals(cost, violation, now.imbalance, converged, penalty=barrier)

    def _solve_nodes(self, targets: Floats, weights: Floats, barrier: float) -> Round | Status:
        given = zip(self.nodes, self.star.parts, weights.tolist(), strict=True)
        for node, part, weight in checking(given):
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
        slopes = [node.local.derivatives() for node in checking(self.nodes)]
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

    def _certify(self) -> None:
        targets, weights, barrier = self._posed
        self.uncertified = [
            node.spoke.name
            for node, part, weight in checking(
                zip(self.nodes, self.star.parts, weights, strict=True)
            )
            if not node.is_global(targets[part], weight, barrier)
        ]

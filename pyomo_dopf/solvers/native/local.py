"""A small quadratic program, convex or not, solved locally and differentiated."""

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.native.local_kernel import newton
from pyomo_dopf.solvers.qcqp import ONE, Qcqp

_WARM_STEPS = 25
_COLD_STEPS = 150
# A predicted slack or multiplier keeps at least this share of its value.
_KEPT = 0.01


class LocalSolver:
    """Minimises `cost + weight / 2 * |outputs @ x - target|² - barrier * Σ log(slack)`.

    `outputs` is square and invertible, and acts on the program's first variables. The barrier
    makes the answer a smooth function of the target.
    """

    def __init__(self, program: Qcqp, outputs: Floats) -> None:
        self.program, self.outputs = program, np.ascontiguousarray(outputs)
        size, rows, self._shared = program.size, len(program.sources), len(outputs)
        self._gram, self._inverse = outputs.T @ outputs, np.linalg.inv(outputs)
        self._terms = program.row, program.first, program.second, program.coefficient
        varying = (program.row == 0) & (program.first != ONE)
        self._cost_size = float(np.abs(program.coefficient[varying]).max(initial=1.0))
        self.state = np.zeros(size + 1 + 2 * rows)
        self._w, self.duals, self._slacks = np.split(self.state, [size + 1, size + 1 + rows])
        self.x = self._w[:-1]
        self._slopes = np.zeros((len(outputs) + 1, len(self.state)))
        inequalities = size + 1 + np.arange(program.equalities + 1, rows)
        self._positive = np.concatenate([inequalities, inequalities + rows])
        self._origin, self._direction = self.state.copy(), np.zeros(len(self.state))

    def solve(
        self, target: Floats, weight: float, barrier: float, start: Floats | None = None
    ) -> bool:
        """Solve from the present state, or afresh from `start`; say whether that succeeded."""
        first_barrier, steps = barrier, _WARM_STEPS
        if start is not None:
            first_barrier, steps = max(barrier, self._cost_size), _COLD_STEPS
            self.state[:] = 0.0
            self.x[:] = start
            self._w[-1] = self.duals[0] = 1.0
            self._slacks[:] = 1.0
            self.duals[self.program.equalities + 1 :] = self._cost_size
        penalty = self.outputs, self._gram, weight, target
        point = self._w, self.duals, self._slacks, self._slopes
        equalities = self.program.equalities
        return bool(
            newton(*self._terms, equalities, *penalty, barrier, first_barrier, steps, *point)
        )

    def output(self) -> Floats:
        """The outputs at the last solve."""
        return self.outputs @ self.x[: self._shared]

    def derivatives(self) -> Floats:
        """The outputs' derivatives by the target, and in a last column by the barrier."""
        return self.outputs @ self._slopes[:, : self._shared].T

    def aim(self, target_change: Floats, barrier_change: float) -> float:
        """Predict the state's change, and return the most that any slack or multiplier loses."""
        self._origin = self.state.copy()
        self._direction = target_change @ self._slopes[:-1] + barrier_change * self._slopes[-1]
        return -float((self._direction[self._positive] / self.state[self._positive]).min(initial=0))

    def advance(self, length: float) -> None:
        """Put the state a share of the way along the prediction, for the next solve."""
        self.state[:] = self._origin + length * self._direction
        floor = _KEPT * self._origin[self._positive]
        self.state[self._positive] = np.maximum(self.state[self._positive], floor)

    def curvature(self) -> float:
        """The size of the Lagrangian's Hessian in the outputs. A greater weight outbends it."""
        hessian = 2 * self.program.form(self.duals)[: self._shared, : self._shared]
        return float(np.linalg.norm(self._inverse.T @ hessian @ self._inverse))

    def is_certified(self, weight: float) -> bool:
        """Whether the multipliers prove the last solve globally optimal, to the barrier's gap.

        They do if they make the Lagrangian convex, for then they solve the dual of Shor's
        relaxation.
        """
        hessian, shared = 2 * self.program.form(self.duals)[:-1, :-1], self._shared
        scale = np.eye(len(hessian))
        scale[:shared, :shared] = self._inverse
        hessian = scale.T @ hessian @ scale
        hessian[:shared, :shared] += weight * np.eye(shared)
        return bool(np.linalg.eigvalsh(hessian)[0] >= -1e-9 * weight)

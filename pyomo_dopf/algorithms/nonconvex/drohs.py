"""The DROHS algorithm on a star, as printed in Oh, "Distributed optimal power flow".

The rules have the paper's numbers. Each report is already scaled by the root of its ρ, so here
every penalty is `½ |x - fit @ y + z|²`. The paper's stopping rule (6) needs the final objective;
this stops on the true residuals.
"""

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.nonconvex.star import Star
from pyomo_dopf.algorithms.run.coordinator import Coordinator, Residuals, Stop
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats, Matrix, largest
from pyomo_dopf.base.matrices import factor_definite
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.backends.shor import ShorSolver

MAX_ITERATIONS = 100
FIRST_STEP = 0.3
"""Δ⁰."""
SHRINKING = 0.75
"""The paper's a, which it puts between 0.5 and 1."""
FIRST_TOLERANCE = 1e-3
"""τ⁰."""
RANK_ONE = 1e-8
"""A second eigenvalue below this share of the first is the conic solver's rounding."""


def judge(moments: Floats, x: Floats, tolerance: float) -> tuple[str, Floats]:
    """Rule 4: `accepted`, `projected` or `rejected`, and ζ, for a relaxation's moments."""
    values, vectors = np.linalg.eigh(moments)
    if values[-2] <= RANK_ONE * values[-1]:
        return "accepted", moments[-1, :-1]
    present = np.append(x, 1.0)
    size, moved = np.linalg.norm(present), np.linalg.norm(moments - np.outer(present, present), 2)
    epsilon = tolerance * (np.sqrt(size**2 + moved) - size)
    if values[-2] <= 2 * values[-1] * epsilon:
        nearest = np.sqrt(values[-1]) * vectors[:, -1]
        return "projected", np.copysign(1.0, nearest[-1]) * nearest[:-1]
    return "rejected", x


class Drohs(Coordinator):
    """Runs from the values in a star's model, and leaves there what channel 0 holds at the end.

    `scales` has the root of ρ for each channel; `counts` tallies the verdicts of rule 4. It
    converges when the violation and the nodes' wish to move are both below `tol`.
    """

    def __init__(
        self, star: Star, scales: Floats, tol: float, seed: int = 0, shrinking: float = SHRINKING
    ) -> None:
        self.star, self.tol, self.seed, self.shrinking = star, tol, seed, shrinking
        self.counts = dict.fromkeys(("accepted", "projected", "rejected"), 0)
        self.points = [spoke.program.values() for spoke in star.spokes]
        self._solvers = [
            ShorSolver(spoke.program, scales[spoke.channels, None] * spoke.outputs, point)
            for spoke, point in zip(star.spokes, self.points, strict=True)
        ]
        channels = np.concatenate([spoke.channels for spoke in star.spokes])
        self._scale, self._channels = scales[channels], len(scales)
        # The centre keeps its own copy of the variables for each channel.
        masks = [sparse.diags_array(self._scale * (channels == c)) for c in range(len(scales))]
        self._fit: Matrix = sparse.hstack([mask @ star.fit for mask in masks], format="csr")
        gram = self._fit.T @ self._fit
        # A variable that a channel does not carry stays where it is.
        self._factors = factor_definite(gram + sparse.diags_array(1e-12 * (1 + gram.diagonal())))

    def _nearest(self, outputs: Floats) -> Floats:
        return self._factors.solve(self._fit.T @ outputs)

    def solve(self, monitor: Monitor) -> Outcome:
        """Iterate, and write the last point into the model."""
        outcome = iterate(self, monitor)
        if outcome.history:
            self.star.publish(self._y[: len(self.star.centre)], self.points)
        return outcome

    def start(self, state: State | None, resumed: bool) -> None:
        fit, self._number = self._fit, 0
        self._y, self._step = np.tile(self.star.values(), self._channels), FIRST_STEP  # Rule 1
        z = np.random.default_rng(self.seed).standard_normal(fit.shape[0]) / self._scale
        self._z = z - fit @ self._nearest(z)

    def step(self) -> Residuals:
        star, fit, step = self.star, self._fit, self._step
        self._number += 1
        x, rejected = fit @ self._y, self.counts["rejected"]  # Rule 6
        zeta = np.concatenate(
            [self._node(j, x[at], self._z[at]) for j, at in enumerate(star.parts)]
        )
        damped = x + step * (zeta - x)
        self._y = self._y + self._nearest(damped + self._z - x)  # Rule 5
        self._z += damped - fit @ self._y
        self._step -= self.shrinking * step**2

        cost, violation = star.assess(self._y[: len(star.centre)], self.points)
        wish = largest(np.abs(zeta - x) / self._scale)
        converged = (
            max(violation, wish) <= self.tol and self.counts["rejected"] == rejected
        )  # Rule 2
        return Residuals(cost, violation, wish, converged, penalty=step)

    def _node(self, j: int, x: Floats, z: Floats) -> Floats:
        """Node j's ζ."""
        relaxed = self._solvers[j].solve(x - z)  # Rule 3
        if relaxed.status is Status.INFEASIBLE and self._number == 1:
            name = self.star.spokes[j].name
            raise Stop(Status.INFEASIBLE, f"{name} cannot meet its own constraints")
        verdict, scale = "rejected", self._scale[self.star.parts[j]]
        if relaxed.status is Status.SOLVED:  # Rule 4, in the paper's own units
            units = np.append(scale, 1.0)
            moments = relaxed.moments / np.outer(units, units)
            verdict, found = judge(moments, x / scale, FIRST_TOLERANCE / self._number)
        self.counts[verdict] += 1
        if verdict == "rejected":
            return x
        self.points[j] = relaxed.x
        return scale * found

"""The Newton step on smooth nonlinear blocks: Mehrotra's, held back where the curvature bites."""

from collections import deque

import numpy as np

from pyomo_dopf.algorithms.interior.correctors import centred
from pyomo_dopf.algorithms.interior.nonlinear.point import SmoothPoint, Trial
from pyomo_dopf.algorithms.interior.nonlinear.system import SmoothSystem
from pyomo_dopf.algorithms.problem.certificates import Tolerance, cost_size
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Coordinator, Residuals, Stop
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import Status

WARM, COLD, FAR = 1e-2, 1.0, 10.0
"""The first barrier weight: at a like problem's answer, at any other point, and if that fails."""
_TO_BOUNDARY = 0.995
# The least and the most of the barrier weight that a step aims to keep.
_KEPT = 0.02, 0.8
# Where the problem is not convex, the weight waits at this share of the dual error.
_BEHIND_DUAL = 1e-2
# The weight stops at this share of the gap's tolerance. Further down, rounding decides the inertia.
_LAST_GAP = 0.2
# Two of Gondzio's save a quarter of a grid's iterations, and more save none.
_CORRECTORS = 2
# The mismatch may grow by this factor in a step, and freely up to this much for each equality.
_GROWTH, _SMALL_MISMATCH = 1.5, 5e-4
# A variable that no bound stops moves by at most this many times its size.
_STRIDE = 10.0
_HALVINGS, _MOST_HALVINGS = 8, 40
# The cost is held below the highest of so many points; a curved row may force it up for one step.
_MEMORY = 4
# It gives up after so many steps that halve no error.
_PATIENCE = 40
_RUNAWAY = 1e12


class SmoothNewton(Coordinator):
    """Finds a local optimum from the agents' points and duals. `mu` is the first barrier weight."""

    def __init__(
        self,
        structure: Structure,
        units: Units,
        tolerance: Tolerance,
        monitor: Monitor,
        mu: float = COLD,
    ) -> None:
        self.structure, self.units, self.tolerance = structure, units, tolerance
        self._first_mu, self._last_gap, self._is_converged = mu, _LAST_GAP, False

    def start(self, state: State | None, resumed: bool) -> None:
        self._begin(self._first_mu)
        if state is None or self.point.key not in state:
            return
        self.point.restore(state)
        self._measure_afresh()
        if not resumed:
            self.point.place(WARM)
            self._measure_afresh()

    def _begin(self, mu: float) -> None:
        self.point = point = SmoothPoint(self.structure, self.units)
        point.place(mu)
        self._system = SmoothSystem(point)
        own = float(np.count_nonzero(~point.rows.w.movable))
        equalities = point.comm.about("the number of equations").total(own)
        self._small_mismatch = _SMALL_MISMATCH * max(equalities, 1)
        self._measure_afresh()

    def _measure_afresh(self) -> None:
        self._recent = deque([self.point.trial()], maxlen=_MEMORY)
        self._now = self.point.measure()
        self._length = 1.0
        self._best, self._waited = np.full(3, np.inf), 0

    def state(self) -> State:
        return self.point.state()

    def step(self) -> Residuals:
        point, tolerance = self.point, self.tolerance
        if self._waited > _PATIENCE:
            raise Stop(Status.FAILED, "the Newton step stalled")
        if self._now.extent > _RUNAWAY:
            raise Stop(Status.FAILED, "the Newton steps ran away")
        self._system.factorise(self._now.mu)
        primal, dual = np.minimum(_TO_BOUNDARY * self._direct(), 1.0)
        self._length = self._held_back(min(primal, _STRIDE / point.stride()))
        point.advance(self._length, dual)
        now = self._now = point.measure()
        gap = now.gap / self._cost_size()
        if not np.isfinite(gap + now.primal + now.dual):
            raise Stop(Status.FAILED, "the Newton step broke down")
        self._watch(gap)
        self._is_converged = (
            gap <= tolerance.gap
            and max(now.primal, now.dual) <= tolerance.violation
            and now.violation <= tolerance.absolute
        )
        unit, sign, rows = point.cost_unit, self.structure.sign, self.structure.lazy_count
        figures = sign * unit * now.cost, now.violation, now.dual
        return Residuals(*figures, self._is_converged, penalty=unit * now.mu, rows=rows)

    def _cost_size(self) -> float:
        now, least = self._now, self.tolerance.cost_floor * self.units.least_cost / self.units.cost
        return cost_size(now.cost, now.constant, now.terms, least)

    def _watch(self, gap: float) -> None:
        """Count the steps since an error was halved. A large mismatch is the only error."""
        now, mismatch = self._now, self._recent[-1].mismatch
        errors = np.array([mismatch * (now.primal > self.tolerance.violation), gap, now.dual])
        errors[1:] *= mismatch <= self._small_mismatch
        gains = (errors < self._best / 2) & (errors > 0)
        self._best = np.where(gains, errors, self._best)
        self._waited = 0 if gains.any() else self._waited + 1
        self.stalled = self._waited > 1

    def _direct(self) -> Floats:
        """Find the direction, and return the longest primal and dual steps along it."""
        point, system = self.point, self._system
        lengths = system.direct((0.0, 0.0, 0.0), 0.0)
        if not self._now.mu:
            return lengths
        lengths = np.minimum(lengths, 1.0)
        target = self._target(point.predicted_mu(*lengths))
        targets = [target - lengths.prod() * box.second_order() for box in point.boxes]
        lengths = system.direct(targets, target)
        return centred(point, system.direct, targets, target, lengths, _CORRECTORS)

    def _target(self, predicted: float) -> float:
        """The barrier weight to aim at. One that runs ahead of the point jams it on its bounds."""
        now = self._now
        kept = max(np.clip((predicted / now.mu) ** 2, *_KEPT), 1 - self._length)
        waiting = min(_BEHIND_DUAL * now.dual, now.mu) if self._system.shift else 0.0
        last = self._last_gap * self.tolerance.gap * self._cost_size() / self.point.pairs
        return float(max(kept * now.mu, waiting, last))

    def _held_back(self, length: float) -> float:
        """Halve a primal step while it does harm. Past a few halvings, it need only be defined."""
        for halvings in range(_MOST_HALVINGS):
            trial = self.point.trial(length)
            is_defined = np.isfinite(trial).all()
            if is_defined and (halvings >= _HALVINGS or self._is_acceptable(trial, length)):
                self._recent.append(trial)
                return length
            length /= 2
        raise Stop(Status.FAILED, "the Newton step left the domain of a function")

    def _is_acceptable(self, trial: Trial, length: float) -> bool:
        """The mismatch may grow only a little, and the cost only if the mismatch falls."""
        last = self._recent[-1].mismatch
        if trial.mismatch > max(_GROWTH * last, self._small_mismatch):
            return False
        ceiling = max(each.cost for each in self._recent) + self._now.gap + 1e-9 * self._cost_size()
        return trial.cost <= ceiling or trial.mismatch < (1 - length / 10) * last

    def rejected(self) -> None:
        self._last_gap = max(self._last_gap / 10, 1e-4)

    def lazy_tolerance(self) -> float | None:
        tol = min(self.tolerance.absolute, self.tolerance.violation) / 2
        return tol if self._is_converged else None

    def rows_added(self) -> None:
        self._begin(WARM)

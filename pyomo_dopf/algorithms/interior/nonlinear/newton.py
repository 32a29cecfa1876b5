"""The Newton step on smooth nonlinear blocks: Mehrotra's, held back where the curvature bites."""

from collections import deque

import numpy as np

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

K = dict(
    tau=0.995,
    lo=0.02,
    hi=0.8,
    short=0.3,
    grow=1.5,
    small=5e-4,
    log=0,
    mu=1.0,
    halv=8,
    floor=0.2,
    dreg=0.0,
    warm=1e-3,
    pat=40,
    obj=1, A=1, B=0, C=0, D=1, E=0, F=-1,
)
COLD, WARM = 1.0, 1e-3
"""The first barrier weight: far from the answer, and at that of a like problem."""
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
        self.structure, self.units, self.tolerance, self._first_mu = (
            structure,
            units,
            tolerance,
            mu * K["mu"],
        )
        self._gap_share, self._is_converged = K["floor"], False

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
        self._equalities = point.comm.total(np.count_nonzero(~point.rows.w.movable))
        self._measure_afresh()

    def _measure_afresh(self) -> None:
        self._recent = deque([self.point.trial()], maxlen=4)
        self._now = self.point.measure()
        self._length, self._gain = 1.0, 0.0
        self._best, self._waited = np.full(3, np.inf), 0

    def state(self) -> State:
        return self.point.state()

    def step(self) -> Residuals:
        point, tolerance = self.point, self.tolerance
        if self._waited > K["pat"]:
            raise Stop(Status.FAILED, "the Newton step stalled")
        if self._now.extent > _RUNAWAY:
            raise Stop(Status.FAILED, "the Newton steps ran away")
        self._system.factorise(K["dreg"] * min(self._now.mu, 1))
        primal, dual = np.minimum(K["tau"] * self._direct(), 1.0)
        primal = self._held_back(primal)
        # An equality's multiplier that runs ahead of the point spoils the Hessian.
        duals = point.rows.ahead(min(primal, dual))
        point.advance(primal, dual)
        point.rows.y = np.where(point.rows.w.movable, point.rows.y, duals)
        self._length, self._gain = primal, abs(self._recent[-1].cost - self._recent[-2].cost) / primal
        now = self._now = point.measure()
        gap = now.gap / self._cost_size()
        if K["log"]:
            print(
                f"cost {now.cost:.6e} mis {self._recent[-1].mismatch:.1e} viol {now.violation:.1e} dual {now.dual:.1e} mu {now.mu:.1e} a {primal:.3f} {dual:.3f} shift {self._system.shift:.1e} y {np.abs(point.rows.y).max(initial=0):.1e}"
            )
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
        return cost_size(
            self._now.cost, self._now.constant, self._now.terms, self.tolerance.cost_floor
        )

    def _watch(self, gap: float) -> None:
        """Count the steps since the mismatch or the gap was last cut, or else the dual error."""
        tolerance, now = self.tolerance, self._now
        mismatch = self._recent[-1].mismatch * (now.primal > tolerance.violation)
        errors = np.array([mismatch, gap, now.dual * (not mismatch)])
        gains = (errors < 0.9 * self._best) & (errors > 0)
        self._best = np.where(gains, errors, self._best)
        self._waited = 0 if gains.any() else self._waited + 1
        self.stalled = self._waited > 1

    def _direct(self) -> Floats:
        """Find the direction, and return the longest primal and dual steps along it."""
        point, system, mu = self.point, self._system, self._now.mu
        lengths = np.minimum(system.direct((0.0, 0.0, 0.0), 0.0), 1.0)
        if not mu:
            return lengths / K["tau"]
        target = mu * np.clip((point.predicted_mu(*lengths) / mu) ** 2, K["lo"], K["hi"])
        target = max(target, mu * K["A"] * (1 - self._length), mu * K["B"] * (self._system.shift > 1e-4))
        target = max(target, min(K["C"] * self._gain / point.pairs, mu * K["D"]))
        target = max(target, min(K["E"] * self._now.dual * (system.shift > K["F"]), mu * K["D"]))
        # Further down, rounding would decide the inertia.
        target = max(target, self._gap_share * self.tolerance.gap * self._cost_size() / point.pairs)
        targets = [target - lengths.prod() * box.second_order() for box in point.boxes]
        corrected = system.direct(targets, target)
        if corrected.min() >= K["short"]:
            return corrected
        direction = system.direction
        plain = system.direct((target,) * 3, target)
        if plain.min() > corrected.min():
            return plain
        point.right_sides(targets, target)
        return point.direct(*direction)

    def _held_back(self, length: float) -> float:
        """Halve a primal step while it does harm. Past a few halvings, it need only be defined."""
        for halvings in range(40):
            trial = self.point.trial(length)
            is_defined = np.isfinite(trial).all()
            if is_defined and (halvings >= K["halv"] or self._is_acceptable(trial, length)):
                self._recent.append(trial)
                return length
            length /= 2
        raise Stop(Status.FAILED, "the Newton step left the domain of a function")

    def _is_acceptable(self, trial: Trial, length: float) -> bool:
        """The mismatch may grow only a little, and the cost only if the mismatch falls."""
        last = self._recent[-1].mismatch
        if trial.mismatch > max(K["grow"] * last, K["small"] * max(self._equalities, 1)):
            return False
        ceiling = max(each.cost for each in self._recent) + self._now.gap + 1e-9 * self._cost_size()
        return not K["obj"] or trial.cost <= ceiling or trial.mismatch < (1 - length / 10) * last

    def rejected(self) -> None:
        self._gap_share = max(self._gap_share / 10, 1e-4)

    def lazy_tolerance(self) -> float | None:
        tol = min(self.tolerance.absolute, self.tolerance.violation) / 2
        return tol if self._is_converged else None

    def rows_added(self) -> None:
        self._begin(WARM)

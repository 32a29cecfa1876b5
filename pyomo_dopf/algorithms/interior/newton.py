"""The Newton step: Mehrotra's interior-point method, with Gondzio's correctors."""

from collections.abc import Iterable

import numpy as np

from pyomo_dopf.algorithms.interior.correctors import centred
from pyomo_dopf.algorithms.interior.point import BarrierPoint, Distance
from pyomo_dopf.algorithms.interior.proximal import Proximal
from pyomo_dopf.algorithms.interior.system import NewtonSystem
from pyomo_dopf.algorithms.problem.certificates import Tolerance, cost_size
from pyomo_dopf.algorithms.problem.structure import MANY_LINKS, Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Coordinator, Multipliers, Residuals, Stop
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import Status

TOL = 1e-6
LENIENCY = 100.0
"""Where rounding keeps the default tolerance out of reach, this many times it is accepted."""
_TO_BOUNDARY = 0.99
# A corrector costs a solve, which pays where there are many links.
_CORRECTORS = 4
# After a shorter predictor, its second-order term is of a step that nobody will take.
_SHORT = 0.1
# The share of the way back to the start for each unit of a new violation, and the most.
_RETREAT, _MOST_RETREAT = 5.0, 0.1
# New rows make it retreat only once this many steps in a row have been `_SHORT`.
_BLOCKED = 2
# A warm start has most of its lazy rows, so it takes up to this many steps before it looks.
_WARM_STEPS = 12
# In a large cycle, the rows that the first points break seldom bind, and cost much.
_WILD_STEPS, _MANY_BOUNDS = 4, 50_000
# It gives up after this many steps that bring it no nearer to an answer.
_PATIENCE, _CYCLE_PATIENCE = 30, 8
# A variable of this many generous units has run away.
_RUNAWAY = 1e7


class Newton(Coordinator):
    """For blocks that are convex quadratic programs. `mu` is as for `BarrierPoint`.

    A cycle of a heuristic has costly steps and another try to come. So it always uses correctors,
    never goes back toward its start, and unless it is `patient` gives up early.
    """

    def __init__(
        self,
        structure: Structure,
        units: Units,
        tolerance: Tolerance,
        monitor: Monitor,
        mu: float | None = None,
        is_cycle: bool = False,
        patient: bool = False,
    ) -> None:
        self.structure, self.units, self.tolerance = structure, units, tolerance
        self._first_mu, self._is_cycle = mu, is_cycle
        self._patience = _CYCLE_PATIENCE if is_cycle and not patient else _PATIENCE
        self._best, self._waited = np.inf, 0
        self._proximal, self._lacks_only_feasibility = Proximal(), False
        self._unrepaired, self._short_steps, self._steps = 0.0, 0, 0

    def start(self, state: State | None, resumed: bool) -> None:
        self.point = BarrierPoint(self.structure, self.units, self._first_mu)
        is_warm = state is not None and "newton" in state
        if state and is_warm:
            self.point.restore(state)
        self._now, self._is_watching = self.point.measure(), resumed or not is_warm
        self._is_watching &= not (self._is_cycle and self.point.pairs > _MANY_BOUNDS)
        if is_warm and not resumed:
            self._make_room(max(self._now.primal, self._now.dual))
            self._now = self.point.measure()

    def state(self) -> State:
        return self.point.state()

    def step(self) -> Residuals:
        if self._waited > self._patience:
            raise Stop(Status.FAILED, "the Newton step stalled")
        if self._now.extent > _RUNAWAY:
            raise Stop(Status.UNBOUNDED, "the Newton steps ran away")
        point = self.point
        if self._short_steps >= _BLOCKED and self._make_room(self._unrepaired):
            self._now, self._best, self._waited = point.measure(), np.inf, 0
            self._unrepaired = 0.0
        system = NewtonSystem(point, self._proximal)
        system.factorise()
        lengths = np.minimum(_TO_BOUNDARY * self._direct(system), 1.0)
        if self._lacks_only_feasibility:
            self._proximal.favour_feasibility()
        else:
            self._proximal.adapt(system.squared_lengths(), self._now.gap, self._now.mu)
        point.advance(*lengths)
        self._dual_length = lengths[1]
        self._unrepaired *= 1 - lengths[0]
        self._short_steps = self._short_steps + 1 if lengths.min() < _SHORT else 0
        now = self._now = self.point.measure()
        least = self.tolerance.cost_floor * self.units.least_cost / self.units.cost
        gap = now.gap / cost_size(now.cost, now.constant, now.terms, least)
        if not np.isfinite(gap + now.primal + now.dual):
            raise Stop(Status.FAILED, "the Newton step broke down")
        self._watch(now, gap)
        converged = gap <= self.tolerance.gap * (LENIENCY if self.stalled else 1.0)
        self._lacks_only_feasibility = converged and self.stalled and now.primal > now.dual
        self._steps += 1
        wait = _WILD_STEPS if self._is_cycle else _WARM_STEPS
        self._is_watching |= converged or self._steps >= wait
        unit, sign, rows = self.units.cost, self.structure.sign, self.structure.lazy_count
        figures = sign * unit * now.cost, now.violation, now.dual
        return Residuals(*figures, converged, penalty=unit * now.mu, rows=rows)

    def _watch(self, now: Distance, gap: float) -> None:
        error = max(now.primal, now.dual, 100 * min(gap, now.gap))
        if error < 0.9 * self._best:
            self._best, self._waited = error, 0
        else:
            self._waited += 1
        self.stalled = self._waited > 1

    def _direct(self, system: NewtonSystem) -> Floats:
        """Find the direction, and return the longest primal and dual steps along it."""
        point, mu = self.point, self._now.mu
        lengths = np.minimum(system.direct((0.0, 0.0, 0.0), 0.0), 1.0)
        target = mu * min(point.predicted_mu(*lengths) / mu, 1.0) ** 2 if mu else 0.0
        trust = 1.0 if lengths.min() > _SHORT else lengths.prod()
        targets = [target - trust * box.second_order() for box in point.boxes]
        lengths = system.direct(targets, target)
        is_costly = len(point.links) >= MANY_LINKS or self._is_cycle
        count = _CORRECTORS if is_costly else 0
        return centred(point, system.direct, targets, target, lengths, count)

    def farkas_guesses(self) -> Iterable[Multipliers]:
        if not self._now.looks_infeasible:
            return []
        # Short steps leave the duals far from feasible, but the full step would have mended that.
        return [self.structure.multipliers(), self.point.duals_ahead(1 - self._dual_length)]

    def lazy_tolerance(self) -> float | None:
        tol = min(self.tolerance.absolute, self.tolerance.violation) / 2
        return tol if self._is_watching else None

    def rows_added(self) -> None:
        if not self._unrepaired:
            self._short_steps = 0
        self._unrepaired = max(self._unrepaired, self.point.new_violation())
        self.point.take_rows(self._now.mu)
        self._now, self._best, self._waited = self.point.measure(), np.inf, 0

    def _make_room(self, violation: float) -> bool:
        """Back away from the bounds if a violation is too large to repair from here."""
        share, mu = min(_RETREAT * violation, _MOST_RETREAT), self._now.mu
        if violation <= self.tolerance.violation or share <= mu or self._is_cycle:
            return False
        self.point.retreat(share)
        return True

"""The driver of the Newton step: lazy rows, stopping and proofs of infeasibility."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.interior.step import BarrierStep, Standing
from pyomo_dopf.algorithms.problem.row_set import conflict_of
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import largest
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

TOL = 1e-6
# Where rounding keeps the default tolerance out of reach, this much is accepted.
_ROUNDING_FLOOR = 1e-4
# A row this close to a bound, times the root of the barrier weight, is taken in as likely to bind.
_MARGIN = 0.1
# The share of the way back to the start for each unit of a new violation, and the most.
_RETREAT = 0.1
# Iterations without progress after which the step has stalled.
_PATIENCE = 40


def run_newton(
    structure: Structure,
    monitor: Monitor,
    tol: float | None = None,
    price: float | None = None,
    warm_start: State | None = None,
    checkpoint: Checkpoint | None = None,
) -> Outcome:
    """Step until links and lazy rows hold within `tol`, and the relative gap is `tol` / 100."""
    tol, floor = (tol, tol) if tol else (TOL, _ROUNDING_FLOOR)
    saved = checkpoint.load() if checkpoint else None
    if saved is not None:
        monitor.iteration, warm_start = saved
    structure.start_rows(warm_start)
    if warm_start and "newton" in warm_start:
        newton = BarrierStep(structure, float(warm_start["newton:price"][0]))
        newton.restore(warm_start)
        if saved is None:
            first = newton.measure()
            _make_room(newton, first, max(first.primal, first.dual), tol)
    else:
        newton = BarrierStep(structure, price or structure.typical_price())

    def state() -> State:
        return newton.state() | structure.saved_rows()

    with monitor, np.errstate(all="ignore"):
        outcome = _iterate(newton, monitor, tol, floor, checkpoint, state)
    if checkpoint and outcome.state:
        checkpoint.save(monitor.iteration, outcome.state)
    return outcome


def _iterate(
    newton: BarrierStep,
    monitor: Monitor,
    tol: float,
    floor: float,
    checkpoint: Checkpoint | None,
    state: Callable[[], State],
) -> Outcome:
    structure, price = newton.structure, newton.price
    standing, best, since_best = newton.measure(), np.inf, 0
    while not (crossed := _crossed(structure)):
        try:
            newton.step()
        except RuntimeError:
            return monitor.outcome(Status.FAILED, "the Newton step broke down")
        standing = newton.measure()
        if standing.infeasible:
            break
        error = _error(standing)
        if not np.isfinite(error):
            return monitor.outcome(Status.FAILED, "the Newton step broke down")
        best, since_best = (error, 0) if error < 0.9 * best else (best, since_best + 1)
        done = error <= (floor if since_best > 1 else tol)
        added, worst = structure.add_violated(
            tol if done else -_MARGIN * min(standing.mu, 1) ** 0.5
        )
        objective, primal = structure.sign * price * standing.cost, max(standing.primal, worst)
        stop = monitor.record(objective, primal, standing.dual, price * standing.mu, standing.rows)
        if added:
            mu = _make_room(newton, standing, worst, tol)
            newton.take_rows(mu)
            standing, best = newton.measure(), np.inf
        elif done:
            stop = Status.SOLVED
        if stop is not None:
            return monitor.outcome(stop, state=state())
        if since_best > _PATIENCE:
            return monitor.outcome(
                Status.FAILED, "the Newton step stalled; the model may be unbounded"
            )
        if checkpoint:
            checkpoint.keep(monitor.iteration, state)
    return _infeasible(newton, monitor, crossed)


def _error(standing: Standing) -> float:
    gap = standing.gap / max(abs(standing.cost), 1.0)
    return max(standing.primal, standing.dual, 100 * gap)


def _make_room(newton: BarrierStep, standing: Standing, violation: float, tol: float) -> float:
    """Back away from the bounds if a violation is too large to mend from here; return the new μ."""
    share = _RETREAT * min(violation, 1.0)
    if violation <= tol or share <= standing.mu:
        return standing.mu
    newton.retreat(share)
    return standing.mu + share


def _crossed(structure: Structure) -> bool:
    rows: list[Any] = [
        structure.links,
        *(a.rows for a in structure.agents),
        *(a.program for a in structure.agents),
    ]
    return structure.comm.largest(max(largest(each.lower - each.upper) for each in rows)) > 1e-9


def _infeasible(newton: BarrierStep, monitor: Monitor, crossed: bool) -> Outcome:
    structure = newton.structure
    weighted = []
    pairs = [(structure.links, newton.links), *((b.agent.rows, b.rows) for b in newton.blocks)]
    for rows, held in pairs:
        weights = (rows.lower > rows.upper).astype(float) if crossed else held.y
        weighted += rows.weighted(weights)
    message = "the constraints cannot all be met"
    return monitor.outcome(
        Status.INFEASIBLE, message, objective=np.nan, conflict=conflict_of(weighted, structure.comm)
    )

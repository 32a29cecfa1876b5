"""The one loop of every iterative solve."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.coordinator import Coordinator, Stop
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.referee import Referee
from pyomo_dopf.base.deadline import OutOfTime, check_together
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import LIMITS, Status


def iterate(
    coordinator: Coordinator,
    monitor: Monitor,
    referee: Referee | None = None,
    warm_start: State | None = None,
    checkpoint: Checkpoint | None = None,
    after_step: Callable[[], None] | None = None,
) -> Outcome:
    """Step until the referee gives a verdict, the monitor a limit, or the coordinator gives up.

    The outcome's objective is NaN unless the agents hold a point that is worth loading.
    """
    referee = referee or Referee()
    saved = checkpoint.saved if checkpoint else None
    if saved is not None:
        monitor.iteration, warm_start = saved

    def state() -> State:
        return coordinator.state() | referee.saved_rows()

    first = monitor.iteration
    with monitor, np.errstate(all="ignore"):
        try:
            with _stopping_when_late(monitor):
                check_together(monitor.comm)
                coordinator.start(warm_start, resumed=saved is not None)
                check_together(monitor.comm)
            while (ending := _step(coordinator, monitor, referee)) is None:
                if checkpoint:
                    checkpoint.keep(monitor.iteration, state)
                if after_step:
                    after_step()
        except Stop as stop:
            ending = monitor.outcome(stop.status, stop.message)
            # A limit within a step leaves the point of the step before, if there was one.
            if stop.status not in LIMITS or monitor.iteration == first:
                return referee.doubted(replace(ending, objective=np.nan))
        if ending.status is Status.INFEASIBLE:
            return ending
        ending = referee.described(replace(ending, state=state()))
    if checkpoint:
        checkpoint.save(monitor.iteration, ending.state)
    return ending


def _stopping_when_late(monitor: Monitor) -> AbstractContextManager[None]:
    # With no limit, the contexts would take a tenth of a compiled step.
    return nullcontext() if monitor.time_limit == np.inf else _within_limit(monitor)


@contextmanager
def _within_limit(monitor: Monitor) -> Iterator[None]:
    try:
        with monitor.deadline():
            yield
    except OutOfTime:
        raise Stop(Status.TIME_LIMIT, "") from None


def _step(coordinator: Coordinator, monitor: Monitor, referee: Referee) -> Outcome | None:
    with _stopping_when_late(monitor):
        seen = coordinator.step()
    if refuted := referee.refute(coordinator.farkas_guesses(), monitor):
        return refuted
    added, worst = referee.add_violated(coordinator.lazy_tolerance())
    is_answer = seen.converged and not added and referee.accepts(coordinator.stalled)
    if is_answer:
        added, worst = referee.add_overlooked()
    stop = monitor.record(
        seen.objective, max(seen.primal, worst), seen.dual, seen.penalty, seen.rows
    )
    if added:
        coordinator.rows_added()
    elif is_answer:
        stop = Status.SOLVED
    elif seen.converged and stop in (None, Status.ITERATION_LIMIT):
        coordinator.rejected()
    if limit := coordinator.limit():
        return monitor.outcome(*limit)
    return None if stop is None else monitor.outcome(stop)

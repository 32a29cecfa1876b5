"""The time limit outside a method's iterations: while it builds, compiles or factorises."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from pyomo_dopf.base.deadline import OutOfTime
from pyomo_dopf.base.status import Status
from pyomo_dopf.methods.run import Run
from pyomo_dopf.results.answer import Answer

_MOMENT = 1e-9
# Past the deadline, a point may take this long to verify: within 1 s or 10% of the limit in all.
_SPARE_SECONDS, _SPARE_SHARE = 0.4, 0.06


def restarted(run: Run) -> Run:
    """The run with its clock at 0, and what is left of its time limit."""
    left = run.time_limit and max(run.monitor(1).remaining, _MOMENT)
    return replace(run, time_limit=left, started=time.perf_counter())


def too_late(run: Run) -> Answer:
    """The answer of a run whose time was up before it had a point."""
    return Answer(run.monitor(1).outcome(Status.TIME_LIMIT))


def in_time(run: Run, work: Callable[[], Answer]) -> Answer:
    """The work's answer, unless it is given up for the time limit."""
    spare = max(_SPARE_SECONDS, _SPARE_SHARE * (run.time_limit or 0.0))
    with suppress(OutOfTime), run.monitor(1).deadline(spare):
        return work()
    return too_late(run)

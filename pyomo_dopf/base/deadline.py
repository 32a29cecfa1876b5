"""A time limit for long work that is no iteration, such as the building of a model."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from pyomo_dopf.base.communication import Communicator

_END = ContextVar("end", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Within this, the checks below raise `OutOfTime` after so many seconds."""
    token = _END.set(time.perf_counter() + seconds)
    try:
        yield
    finally:
        _END.reset(token)


def _is_late() -> bool:
    return time.perf_counter() >= _END.get()


def check_together(comm: Communicator) -> None:
    """Raise on every process if any is late. All must call it."""
    if comm.about("whether out of time").largest(_is_late()):
        raise OutOfTime


@contextmanager
def working_alone(comm: Communicator) -> Iterator[None]:
    """Around work in which no process talks to another. One that gives up waits at its end."""
    with suppress(OutOfTime):
        yield
    check_together(comm)


def check_alone() -> None:
    """Give up if this process is late. With several, only while `working_alone`."""
    if _is_late():
        raise OutOfTime

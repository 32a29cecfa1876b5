"""A time limit for long work that is no iteration, such as the building of a model."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

from pyomo_dopf.base.communication import Communicator

T = TypeVar("T")
_ITEMS_BETWEEN_CHECKS = 100


class OutOfTime(BaseException):
    """The deadline has passed. Like KeyboardInterrupt, it is no error for a library to catch."""


@dataclass
class _Deadline:
    """`is_alone` while no process waits for this one, and `has_point` once there is one to lose."""

    end: float
    is_alone: bool
    has_point: bool = False
    spare: float = math.inf


_CURRENT: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def _under(limit: _Deadline | None) -> Iterator[None]:
    token = _CURRENT.set(limit)
    try:
        yield
    finally:
        _CURRENT.reset(token)


@contextmanager
def deadline(seconds: float, is_alone: bool = False, spare: float = math.inf) -> Iterator[None]:
    """Within this, the checks below raise `OutOfTime` after so many seconds.

    `is_alone` says that this is the only process, so it may give up anywhere. `spare` is how much
    longer `check_finishing` lets it take.
    """
    with _under(_Deadline(time.perf_counter() + seconds, is_alone, spare=spare)):
        yield


def seconds_left() -> float:
    """The time to the deadline on this process; infinite if there is none."""
    return math.inf if (limit := _CURRENT.get()) is None else limit.end - time.perf_counter()


def _must_give_up(needed: float = 0.0) -> bool:
    return (
        seconds_left() <= needed and (limit := _CURRENT.get()) is not None and not limit.has_point
    )


def point_found() -> None:
    """From here on the checks pass, so that a solve's point is still loaded and verified."""
    if (limit := _CURRENT.get()) is not None:
        limit.has_point = True


def check_together(comm: Communicator) -> None:
    """Raise on every process if any is late. All must call it."""
    is_limited = seconds_left() < math.inf
    if is_limited and comm.about("whether out of time").largest(_must_give_up()):
        raise OutOfTime


@contextmanager
def working_alone(comm: Communicator) -> Iterator[None]:
    """Around work in which no process talks to another. One that gives up waits at its end."""
    limit = _CURRENT.get()
    with suppress(OutOfTime), _under(limit and _Deadline(limit.end, True, limit.has_point)):
        yield
    check_together(comm)


def check_alone(needed: float = 0.0) -> None:
    """Give up if this process is late, or will be after work that takes `needed` seconds.

    With several processes, it does so only while `working_alone`.
    """
    if (limit := _CURRENT.get()) is not None and limit.is_alone and _must_give_up(needed):
        raise OutOfTime


def check_finishing() -> None:
    """In long work on a point, such as trying every outage: lose the point rather than run over."""
    if (limit := _CURRENT.get()) is not None and limit.is_alone and seconds_left() < -limit.spare:
        raise OutOfTime


def checking(items: Iterable[T]) -> Iterable[T]:
    """The items of a long loop, with a `check_alone` now and then."""
    if seconds_left() == math.inf:
        return items
    rest = iter(items)

    def batch() -> list[T]:
        check_alone()
        return list(islice(rest, _ITEMS_BETWEEN_CHECKS))

    return chain.from_iterable(iter(batch, []))

"""History, callback, limits and Ctrl-C, shared by every driver."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Self

import numpy as np

from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.deadline import deadline, point_found
from pyomo_dopf.base.progress import Callback, Outcome, Progress
from pyomo_dopf.base.status import Status

_MESSAGES = {
    Status.ITERATION_LIMIT: "stopped at the iteration limit",
    Status.TIME_LIMIT: "stopped at the time limit",
    Status.INTERRUPTED: "interrupted",
}
# Past the limit, work may take this long to come to a point, so that a small case always has one.
_GRACE_SECONDS = 0.3


class Monitor:
    """Watches one solve. Inside `with monitor:`, a first Ctrl-C only asks it to stop.

    A driver calls `record` once an iteration, on every process.
    """

    def __init__(
        self,
        max_iterations: int = 10_000,
        time_limit: float | None = None,
        callback: Callback | None = None,
        comm: Communicator = SERIAL,
        started: float | None = None,
    ) -> None:
        self.max_iterations = max_iterations
        self.time_limit = math.inf if time_limit is None else time_limit
        self.callback = callback
        self.comm = comm
        self.started = time.perf_counter() if started is None else started
        self.history: list[Progress] = []
        self.iteration = 0
        self._interrupt = threading.Event()
        self._handlers: list[Any] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers.append(signal.signal(signal.SIGINT, self._on_interrupt))
        return self

    def __exit__(self, *_: object) -> None:
        if self._handlers:
            signal.signal(signal.SIGINT, self._handlers.pop() or signal.default_int_handler)

    def _on_interrupt(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self._interrupt.set()

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C or the callback has asked the solve to stop."""
        return self._interrupt.is_set()

    @property
    def seconds(self) -> float:
        """The time since the solve began."""
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        """The seconds left before the time limit."""
        return self.time_limit - self.seconds

    def record(
        self,
        objective: float,
        primal: float,
        dual: float = 0.0,
        penalty: float = 0.0,
        rows: int = 0,
    ) -> Status | None:
        """Note an iteration, and return the reason to stop if there is one."""
        point_found()
        self.iteration += 1
        figures = (float(objective), float(primal), float(dual), float(penalty))
        progress = Progress(self.iteration, self.seconds, *figures, int(rows))
        self.history.append(progress)
        if self.callback is not None:
            answer = self.callback(progress)
            if isinstance(answer, bool | np.bool_) and answer:
                self._interrupt.set()
        return self.limit()

    def limit(self) -> Status | None:
        """The reason to stop, if there is one. Every process must ask together."""
        # Clocks and signals differ between processes; all must stop in the same iteration.
        comm = self.comm.about("whether interrupted or out of time")
        interrupted, late = comm.max(np.array([self.interrupted, self.remaining <= 0], float))
        if interrupted:
            return Status.INTERRUPTED
        if late:
            return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT if self.iteration >= self.max_iterations else None

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """For a while, stop after so many more seconds at the latest."""
        limit, self.time_limit = self.time_limit, min(self.time_limit, self.seconds + seconds)
        try:
            yield
        finally:
            self.time_limit = limit

    def deadline(self, spare: float = math.inf) -> AbstractContextManager[None]:
        """Within this, long work raises `OutOfTime` if the time is up before it has a point."""
        return deadline(self.remaining + _GRACE_SECONDS, self.comm.size == 1, spare)

    def aside(self, max_iterations: int) -> "Monitor":
        """A monitor with its own history, on this one's clock and Ctrl-C."""
        monitor = Monitor(max_iterations, self.time_limit, None, self.comm, self.started)
        monitor._interrupt = self._interrupt
        return monitor

    def outcome(self, status: Status, message: str = "", **rest: Any) -> Outcome:
        """The solve's outcome, with the history and, by default, its last objective."""
        rest.setdefault("objective", self.history[-1].objective if self.history else math.nan)
        message = message or _MESSAGES.get(status, "")
        return Outcome(status, message, history=tuple(self.history), **rest)

"""Reasons to stop a solver that runs outside Python: Ctrl-C, the caller's wish, or the clock."""

# The enum wrappers of `signal` would add a twentieth to a short re-solve.
import _signal
import threading
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pyomo_dopf.base.status import Status


class Poll:
    """Called from a solver's callback, inside `with poll:`; gives the reason to stop, if any.

    The callback is also Python's only chance to run its handler of Ctrl-C. Solvers swallow what a
    callback raises, so an exception is held, stops the solver, and is raised on leaving the block.
    """

    def __init__(self, should_stop: Callable[[], bool], time_limit: float = np.inf) -> None:
        self.reason: Status | None = None
        self._should_stop = should_stop
        self._deadline = time.perf_counter() + time_limit
        self._raised: BaseException | None = None
        self._handler: Any = None

    def __call__(self, *_: object) -> Status | None:
        if self._guarded(self._should_stop) or self._raised is not None:
            self.reason = Status.INTERRUPTED
        elif time.perf_counter() > self._deadline:
            self.reason = Status.TIME_LIMIT
        return self.reason

    def _guarded(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except BaseException as error:
            self._raised = error
            return None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            handler = _signal.getsignal(_signal.SIGINT)
            if callable(handler):
                self._handler = handler
                _signal.signal(_signal.SIGINT, lambda *caught: self._guarded(handler, *caught))
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler is not None:
            _signal.signal(_signal.SIGINT, self._handler)
        if self._raised is not None:
            raise self._raised

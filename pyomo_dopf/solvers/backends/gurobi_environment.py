"""Gurobi environments, shared among models because each takes a licence seat."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gurobipy


class Environment:
    """An environment that one thread at a time may use. It closes with its last model."""

    def __init__(self) -> None:
        self.env = gurobipy.Env(params={"OutputFlag": 0})
        self._unused: list[Any] = []
        self.lock = threading.Lock()
        weakref.finalize(self, _close, self.env, self._unused)

    def model_for(self, owner: object) -> Any:
        """A new model, which is disposed of when its owner is."""
        model = gurobipy.Model(env=self.env)
        weakref.finalize(owner, self._retire, model)
        return model

    def _retire(self, model: Any) -> None:
        # The collector calls this in any thread, even one that holds the lock: it must not wait.
        self._unused.append(model)
        if self.lock.acquire(blocking=False):
            self.release()

    def release(self) -> None:
        """Give up the lock."""
        _dispose(self._unused)
        self.lock.release()


def _dispose(models: list[Any]) -> None:
    while models:
        models.pop().dispose()


def _close(env: Any, models: list[Any]) -> None:
    _dispose(models)
    env.dispose()


_open: weakref.WeakSet[Environment] = weakref.WeakSet()
_choosing = threading.Lock()


def _idle() -> Environment:
    """A locked environment: an idle one, else a new one, else one that is worth waiting for."""
    with _choosing:
        known = list(_open)
        for environment in known:
            if environment.lock.acquire(blocking=False):
                return environment
        try:
            environment = Environment()
            _open.add(environment)
        except gurobipy.GurobiError:
            if not known:
                raise
            environment = known[0]
        environment.lock.acquire()
        return environment


@contextmanager
def sole_use(environment: Environment | None = None) -> Iterator[Environment]:
    """Keep other threads out of this environment, or out of any one if none is given."""
    if environment is None:
        environment = _idle()
    else:
        environment.lock.acquire()
    try:
        yield environment
    finally:
        environment.release()

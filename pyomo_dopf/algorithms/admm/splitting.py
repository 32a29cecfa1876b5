"""ADMM in Douglas-Rachford form, on any problem that offers a prox and a projection.

One iteration is `x = prox(s)`, `z = project(2x - s)`, `s += z - x`. The whole state is the one
vector `s`, so acceleration sees a plain fixed-point map. Under MPI each process holds its own
entries of every vector.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status


class Stop(Exception):
    """Raised by a Splitting, on every process at once, to end the solve."""

    def __init__(self, status: Status, message: str, conflict: tuple[Any, ...] = ()) -> None:
        super().__init__(message)
        self.status, self.message, self.conflict = status, message, conflict


@dataclass(frozen=True, eq=False)
class Iterate:
    """One iteration: the blocks' link values `x`, the agreed ones `z`, and each one's penalty."""

    number: int
    s: Floats
    x: Floats
    z: Floats
    weight: Floats
    comm: Communicator = SERIAL

    @cached_property
    def step(self) -> Floats:
        """The plain move of `s`."""
        return self.z - self.x

    @cached_property
    def prices(self) -> Floats:
        """The prices at which the blocks chose `x`."""
        return self.weight * (self.s - self.x)


@dataclass(frozen=True)
class Residuals:
    """An iterate's figures, the same on every process.

    `primal` is the worst violation of a link in its own units, and `dual` the worst disagreement
    on a price as a share of a typical price. `ratio` is above 1 if the primal side lags.
    """

    objective: float
    primal: float
    dual: float
    converged: bool = False
    ratio: float = 1.0
    penalty: float = 0.0
    rows: int = 0


class Splitting(ABC):
    """A problem as two proximal maps in the metric `weight`, which has a penalty an entry."""

    weight: Floats

    @abstractmethod
    def start(self, state: State | None) -> Floats:
        """Set `weight` and return the first `s`: afresh, or from what `state` gave."""

    @abstractmethod
    def prox(self, s: Floats) -> Floats:
        """Solve the blocks with their link values drawn toward `s`, and return those values."""

    @abstractmethod
    def project(self, v: Floats) -> Floats:
        """The nearest link values to `v` that satisfy the links."""

    @abstractmethod
    def assess(self, iterate: Iterate) -> Residuals:
        """The iterate's figures, and whether it is the answer."""

    @abstractmethod
    def state(self, s: Floats) -> State:
        """What `start` needs to go on from `s`."""

    def set_weight(self, weight: Floats) -> None:
        """Take new penalties."""
        self.weight = weight

    def revise(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        """Change the problem, say by new rows, and return the next `s`; None if it stays."""
        return None


class PlugIn:
    """A part of the driver with a memory of its own. A solve works on a copy of it."""

    def reset(self) -> None:
        """Forget what depends on the entries: their number or their meaning has changed."""

    def state(self) -> State:
        """What a checkpoint should keep."""
        return {}

    def restore(self, state: State) -> None:
        """Take back what `state` gave."""


class PenaltyRule(PlugIn, ABC):
    """Decides ADMM's penalties. Subclass it and pass an instance as `penalty=`."""

    @abstractmethod
    def update(self, iterate: Iterate, residuals: Residuals) -> Floats | float | None:
        """The new penalties, one for all or one an entry; None to keep `iterate.weight`.

        Under MPI, every process must return None in the same iterations.
        """


class Acceleration(PlugIn):
    """Chooses the next state. This base class takes the plain step."""

    def next(self, iterate: Iterate) -> Floats:
        """The `s` of the next iteration."""
        return iterate.s + iterate.step


def run_splitting(
    splitting: Splitting,
    monitor: Monitor,
    penalty: PenaltyRule,
    acceleration: Acceleration,
    warm_start: State | None = None,
    checkpoint: Checkpoint | None = None,
) -> Outcome:
    """Iterate until the splitting converges or the monitor stops it."""
    penalty, acceleration = copy.deepcopy(penalty), copy.deepcopy(acceleration)
    saved = checkpoint.load() if checkpoint else None
    if saved is not None:
        monitor.iteration, warm_start = saved
        if kept := {k[8:]: v for k, v in warm_start.items() if k.startswith("penalty:")}:
            penalty.restore(kept)

    def state() -> State:
        return splitting.state(s) | {f"penalty:{k}": v for k, v in penalty.state().items()}

    with monitor:
        try:
            s = splitting.start(warm_start)
            while True:
                x = splitting.prox(s)
                z = splitting.project(2 * x - s)
                iterate = Iterate(monitor.iteration + 1, s, x, z, splitting.weight, monitor.comm)
                seen = splitting.assess(iterate)
                stop = monitor.record(
                    seen.objective, seen.primal, seen.dual, seen.penalty, seen.rows
                )
                revised = splitting.revise(iterate, seen)
                if revised is not None:
                    s = revised
                    penalty.reset()
                    acceleration.reset()
                elif seen.converged:
                    stop = Status.SOLVED
                elif stop is None:
                    s = _advance(splitting, iterate, seen, penalty, acceleration)
                if stop is not None:
                    break
                if checkpoint:
                    checkpoint.keep(monitor.iteration, state)
        except Stop as ended:
            return monitor.outcome(
                ended.status, ended.message, objective=np.nan, conflict=ended.conflict
            )
    if checkpoint:
        checkpoint.save(monitor.iteration, state())
    return monitor.outcome(stop, state=state())


def _advance(
    splitting: Splitting,
    iterate: Iterate,
    residuals: Residuals,
    penalty: PenaltyRule,
    acceleration: Acceleration,
) -> Floats:
    chosen = penalty.update(iterate, residuals)
    if chosen is None:
        return acceleration.next(iterate)
    if np.ndim(chosen) and np.shape(chosen) != iterate.s.shape:
        raise InputError(f"the penalty rule must give one penalty, or {len(iterate.s)} of them")
    weight = np.broadcast_to(chosen, iterate.s.shape).astype(float)
    if not np.all((weight > 0) & (weight < np.inf)):
        raise InputError("the penalty rule gave a penalty that is not a positive number")
    # The agreed values and the prices stay as they are.
    s = iterate.z + iterate.prices / weight
    splitting.set_weight(weight)
    acceleration.reset()
    return s

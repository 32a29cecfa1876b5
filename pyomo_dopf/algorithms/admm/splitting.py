"""ADMM in Douglas-Rachford form, on any problem that offers a prox and a projection.

One iteration is `x = prox(s)`, `z = project(2x - s)`, `s += z - x`. The whole state is the one
vector `s`, so acceleration sees a plain fixed-point map. Under MPI each process holds its own
entries of every vector.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_dopf.algorithms.run.coordinator import Coordinator, Multipliers, Residuals
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import State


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

    def with_given_penalty(self, s: Floats) -> Floats:
        """Take any penalty that the user gave in place of a warm start's, and return `s` for it."""
        return s

    def set_weight(self, weight: Floats) -> None:
        """Take new penalties."""
        self.weight = weight

    def revise(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        """Change the metric, and return the next `s`; None if it stays."""
        return None

    def extended(self, iterate: Iterate) -> Floats:
        """Take in the lazy rows that the problem has gained, and return the next `s`."""
        return iterate.s + iterate.step

    def lazy_tolerance(self, iterate: Iterate, residuals: Residuals) -> float | None:
        """As in `Coordinator`."""
        return None

    def rejected(self) -> None:  # noqa: B027
        """As in `Coordinator`."""

    def farkas_guesses(self) -> Iterable[Multipliers]:
        """As in `Coordinator`."""
        return ()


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


class Admm(Coordinator):
    """The iteration on a Splitting, with its penalty rule and its acceleration."""

    def __init__(
        self,
        splitting: Splitting,
        monitor: Monitor,
        penalty: PenaltyRule,
        acceleration: Acceleration,
    ) -> None:
        self.splitting, self.monitor = splitting, monitor
        self.penalty, self.acceleration = copy.deepcopy(penalty), copy.deepcopy(acceleration)
        # The last iterate, until the next `s` has been made of it.
        self._pending: tuple[Iterate, Residuals] | None = None

    def start(self, state: State | None, resumed: bool) -> None:
        if state and resumed:
            kept = {
                k.removeprefix("penalty:"): v for k, v in state.items() if k.startswith("penalty:")
            }
            if kept:
                self.penalty.restore(kept)
        self._s = self.splitting.start(state)
        if state and not resumed:
            self._s = self.splitting.with_given_penalty(self._s)

    def state(self) -> State:
        kept = {f"penalty:{name}": each for name, each in self.penalty.state().items()}
        return self.splitting.state(self._s) | kept

    def step(self) -> Residuals:
        splitting, monitor = self.splitting, self.monitor
        if self._pending is not None:
            if (revised := splitting.revise(*self._pending)) is not None:
                self._restart(revised)
            else:
                self._s = self.advance(*self._pending)
        x = splitting.prox(self._s)
        z = splitting.project(2 * x - self._s)
        iterate = Iterate(monitor.iteration + 1, self._s, x, z, splitting.weight, monitor.comm)
        self._pending = iterate, splitting.assess(iterate)
        return self._pending[1]

    def advance(self, iterate: Iterate, residuals: Residuals) -> Floats:
        """The next `s`. It may change the penalties."""
        chosen = self.penalty.update(iterate, residuals)
        if chosen is None:
            return self.acceleration.next(iterate)
        if np.ndim(chosen) and np.shape(chosen) != iterate.s.shape:
            raise InputError(f"the penalty rule must give one penalty, or {len(iterate.s)} of them")
        weight = np.broadcast_to(chosen, iterate.s.shape).astype(float)
        if not np.all((weight > 0) & (weight < np.inf)):
            raise InputError("the penalty rule gave a penalty that is not a positive number")
        # The agreed values and the prices stay as they are.
        s = iterate.z + iterate.prices / weight
        self.splitting.set_weight(weight)
        self.acceleration.reset()
        return s

    def _restart(self, s: Floats) -> None:
        self._s, self._pending = s, None
        self.penalty.reset()
        self.acceleration.reset()

    def lazy_tolerance(self) -> float | None:
        return self._pending and self.splitting.lazy_tolerance(*self._pending)

    def rows_added(self) -> None:
        assert self._pending is not None
        self._restart(self.splitting.extended(self._pending[0]))

    def rejected(self) -> None:
        self.splitting.rejected()

    def farkas_guesses(self) -> Iterable[Multipliers]:
        return self.splitting.farkas_guesses()

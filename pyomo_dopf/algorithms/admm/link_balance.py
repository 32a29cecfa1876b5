"""A penalty rule that gives every entry its own penalty."""

import numpy as np

from pyomo_dopf.algorithms.admm.splitting import Iterate, PenaltyRule
from pyomo_dopf.algorithms.run.coordinator import Residuals
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State

# Each entry's movement counts together with this share of the mean over all entries. Without it,
# entries that hardly move would steer their penalties by noise.
_COMMON = 0.05
# A penalty that is too low can keep a non-convex problem from converging; a high one only slows it.
_BIAS = 1.3
_MOST_LAG = 3.0
_SUDDEN_GROWTH = 1.5
_LEAST_FACTOR, _MOST_FACTOR = np.exp(-1), np.exp(2)
# Prices that run away in one place move everywhere. That is no reason to stiffen every entry.
_MOST_MEAN_FACTOR = 1.35
_LOWEST, _HIGHEST = 1e-3, 1e6


class LinkBalancing(PenaltyRule):
    """Moves each penalty toward the ratio of how far its price and its value have moved.

    A price that climbs against a limit gets a high penalty, and a value that creeps along a flat
    cost gets a low one. Movements over a whole `interval` are steady where residuals are erratic.
    The interval grows by `growth` each time, so that the penalties settle. They stay within fixed
    multiples of `usual`, by default the first ones.
    """

    def __init__(
        self, interval: int = 20, growth: float = 1.05, usual: Floats | None = None
    ) -> None:
        self.interval, self.growth, self.usual = float(interval), growth, usual
        self._last, self._step = 0, np.inf
        self._then: Floats | None = None

    def reset(self) -> None:
        self._then = None

    def secured(self, weight: Floats, iterate: Iterate, move: Floats) -> Floats:
        """The penalties, raised to what the problem needs to converge. A subclass may know that.

        `move` has the changes of the values and of the prices over the interval.
        """
        return weight

    def _is_due(self, iterate: Iterate) -> bool:
        """Whether the interval is over, at an iterate that is not a failed extrapolation."""
        waited = iterate.number - self._last
        if waited < self.interval - 1:
            return False
        before = self._step
        told = iterate.comm.about("the length of the step")
        self._step = told.total(float(iterate.weight @ iterate.step**2)) ** 0.5
        return waited >= self.interval and self._step <= _SUDDEN_GROWTH * before

    def update(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        if self._then is not None and not self._is_due(iterate):
            return None
        weight, then = iterate.weight, self._then
        self._then, self._last = np.array([iterate.z, iterate.prices]), iterate.number
        if self.usual is None or len(self.usual) != len(weight):
            self.usual = weight
        if then is None:
            return None
        self.interval *= self.growth
        move = self._then - then
        values, prices = move[0] ** 2 * weight, move[1] ** 2 / weight
        sums = iterate.comm.about("how far the values and prices have moved").sum(
            np.array([values.sum(), prices.sum(), len(weight)])
        )
        if not sums[0] + sums[1] > 0:
            return None
        common = _COMMON * (sums[:2] + 1e-12 * (sums[0] + sums[1])) / sums[2]
        bias = _BIAS * min(max(residuals.ratio, 1.0), _MOST_LAG)
        factor = np.sqrt(bias * np.sqrt((prices + common[1]) / (values + common[0])))
        factor = np.clip(factor, _LEAST_FACTOR, _MOST_FACTOR)
        mean = np.exp(iterate.comm.about("the mean penalty").total(np.log(factor).sum()) / sums[2])
        moved = weight * factor * min(_MOST_MEAN_FACTOR / mean, 1.0)
        bounded = np.clip(moved, _LOWEST * self.usual, _HIGHEST * self.usual)
        return self.secured(bounded, iterate, move)

    def state(self) -> State:
        kept = {"schedule": np.array([self.interval, self._last]), "usual": self.usual}
        return {k: v for k, v in (kept | {"then": self._then}).items() if v is not None}

    def restore(self, state: State) -> None:
        self.interval, self._last = float(state["schedule"][0]), int(state["schedule"][1])
        self.usual, self._then = state.get("usual", self.usual), state.get("then")

"""Variables kept strictly inside their bounds by a logarithmic barrier."""

import numpy as np

from pyomo_dopf.base.arrays import Floats

_SIDES = np.array([[1.0], [-1.0]])
_FIXED_WIDTH = 1e-9
# How far from a bound a variable starts, if there is that much room.
_START_DEPTH = 10.0
# A marginal cost past this many typical prices marks an unbounded variable as a last resort.
_DEAR = 1.0
# Curvature that keeps the Newton system regular. As in a proximal step, the answer stays the same.
_LEAST_CURVATURE = 1e-9
_FREE_CURVATURE = 1e-4


class Box:
    """Values, with the distance to each bound (`slack`) and each bound's multiplier (`z`).

    Those two have a row for the lower bounds and a row for the upper. Where there is no bound, or
    the two bounds meet, the slack is 1 and the multiplier 0.
    """

    _ds: Floats
    _dz: Floats

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        near: Floats,
        mu: float,
        depth: Floats | float = _START_DEPTH,
    ) -> None:
        self.bounds = np.array([lower, upper])
        self.movable = upper - lower > _FIXED_WIDTH
        self.barred = np.isfinite(self.bounds) & self.movable
        self.value = self._inside(near, depth)
        self.slack = self._slack_at(self.value)
        self.z = self.barred * mu / self.slack
        self.home = self._inside(near, _START_DEPTH)

    @classmethod
    def costing(cls, lower: Floats, upper: Floats, slope: Floats, mu: float) -> "Box":
        """Variables with these marginal costs. A dear slack starts where the barrier holds it."""
        cheap_end = np.where(slope > 0, lower, upper)
        dear = (np.abs(slope) > _DEAR) & np.isfinite(cheap_end) & np.isinf(upper - lower)
        depth = np.where(dear, mu / np.maximum(np.abs(slope), _DEAR), _START_DEPTH)
        box = cls(lower, upper, np.where(dear, cheap_end, 0.0), mu, depth)
        box.home = box.value
        return box

    def _inside(self, near: Floats, depth: Floats | float) -> Floats:
        lower, upper = self.bounds
        margin = np.minimum(np.maximum(upper - lower, 0) / 2, depth)
        return np.clip(near, lower + margin, upper - margin)

    def _slack_at(self, value: Floats) -> Floats:
        return np.where(self.barred, np.maximum(_SIDES * (value - self.bounds), 1e-14), 1.0)

    def __len__(self) -> int:
        return len(self.value)

    def extend(self, other: "Box") -> None:
        """Append another box's variables."""
        for name, values in vars(other).items():
            setattr(self, name, np.concatenate([getattr(self, name), values], axis=-1))

    def retreat(self, share: float, mu: float) -> None:
        """Go this share of the way back to the starting point, whose barrier weight is `mu`."""
        home_slack = self._slack_at(self.home)
        self.value = self.value + share * (self.home - self.value)
        self.slack = self.slack + share * (home_slack - self.slack)
        self.z = self.z + share * (self.barred * mu / home_slack - self.z)

    def saved(self) -> Floats:
        """What `restore` takes."""
        return np.vstack([self.value, self.home, self.z])

    def restore(self, saved: Floats) -> None:
        """Go back to a saved point, as far as the bounds allow that hold now."""
        self.value, self.home = self._inside(saved[0], 1e-13), self._inside(saved[1], 1e-6)
        self.slack = self._slack_at(self.value)
        self.z = self.barred * np.maximum(saved[2:], 1e-14)

    def curvature(self) -> Floats:
        """The barrier's second derivative, in its primal-dual form."""
        least = np.where(self.barred[0] | self.barred[1], _LEAST_CURVATURE, _FREE_CURVATURE)
        return (self.z / self.slack).sum(axis=0) + least

    def aim(self, target: float, corrected: bool) -> Floats:
        """Aim each slack times its multiplier at `target`; returns the push on each value."""
        self._target = self.barred * (target - self._ds * self._dz if corrected else target)
        push = self._target / self.slack
        return push[0] - push[1]

    def direct(self, move: Floats) -> tuple[float, float]:
        """Take the values' direction. Returns one over the longest primal and dual steps."""
        self._move = move
        self._ds = self.barred * _SIDES * move
        self._dz = (self._target - self.z * self._ds) / self.slack - self.z
        primal = -(self._ds / self.slack).min(initial=0.0)
        return primal, -(self._dz / (self.z + ~self.barred)).min(initial=0.0)

    def gap_after(self, primal: float, dual: float) -> float:
        """The sum of slack times multiplier after steps of these lengths."""
        return float(np.vdot(self.slack + primal * self._ds, self.z + dual * self._dz))

    def advance(self, primal: float, dual: float) -> None:
        """Take steps of these lengths."""
        self.value = self.value + primal * self._move
        self.slack = self.slack + primal * self._ds
        self.z = self.z + dual * self._dz

    def gap(self) -> float:
        """The sum of slack times multiplier."""
        return float(np.vdot(self.slack, self.z))

    def dual_residual(self, gradient: Floats) -> Floats:
        """What the multipliers leave unexplained of a gradient."""
        return self.movable * (gradient - self.z[0] + self.z[1])

    def least(self, slope: Floats, reach: float) -> float:
        """The least of `slope · value` within the bounds; missing ones are `reach` away."""
        bound = np.where(slope > 0, self.bounds[0], self.bounds[1])
        far = self.value - np.sign(slope) * reach * (1 + np.abs(self.value))
        return float(slope @ np.where(np.isfinite(bound), bound, far))

"""Variables kept strictly inside their bounds by a logarithmic barrier."""

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, excess, largest

_SIDES = np.array([[1.0], [-1.0]])
# Bounds this close, as a share of their size, have met.
_FIXED_WIDTH = 1e-11
# How many units from a bound a variable starts, if there is that much room.
_START_DEPTH = 10.0
# The same for a row, times the root of the barrier weight.
_ROW_DEPTH = 0.1
# A marginal cost past this many typical ones marks an unbounded variable as a last resort.
_LAST_RESORT = 1.0


def is_movable(lower: Floats, upper: Floats, unit: Floats) -> Bools:
    """Whether there is room between the bounds."""
    width = upper - lower
    return np.isinf(width) | (width > _FIXED_WIDTH * (np.abs(lower) + unit))


class Box:
    """Values, with the distance to each bound (`slack`) and each bound's multiplier (`z`).

    Those two have a row for the lower bounds and a row for the upper. Where there is no bound, or
    the two bounds meet, the slack is 1 and the multiplier 0. Values are in the user's units. A
    Newton step does not depend on those; all else is measured in each value's `unit`.
    """

    _ds: Floats
    _dz: Floats
    _move: Floats
    _target: Floats

    def __init__(
        self, bounds: Floats, unit: Floats, near: Floats, mu: float, depth: Floats | float
    ) -> None:
        """Start at least `depth` units inside each bound, with each slack times multiplier `mu`."""
        self.bounds, self.unit = bounds, unit
        self.movable = is_movable(bounds[0], bounds[1], unit)
        self.barred = np.isfinite(bounds) & self.movable
        self.value = self._inside(near, depth)
        self.slack = self._slack_at(self.value)
        self.z = self.barred * mu / self.slack
        self.home = self._inside(near, _START_DEPTH)

    @classmethod
    def cold(cls, bounds: Floats, unit: Floats, slope: Floats, mu: float) -> "Box":
        """Variables with these marginal costs. A last resort starts where the barrier holds it."""
        cheap_end, price = np.where(slope > 0, *bounds), np.abs(slope) * unit
        idle = (price > _LAST_RESORT) & np.isfinite(cheap_end) & np.isinf(bounds[1] - bounds[0])
        depth = np.where(idle, mu / np.maximum(price, _LAST_RESORT), _START_DEPTH)
        box = cls(bounds, unit, np.where(idle, cheap_end, 0.0), mu, depth)
        box.home = box.value
        return box

    @classmethod
    def warm(cls, bounds: Floats, unit: Floats, near: Floats, duals: Floats, mu: float) -> "Box":
        """Near these values, and the nearer to a bound the more its dual presses on it."""
        pressure = np.maximum(_SIDES * duals * unit, 0.0)
        return cls(bounds, unit, near, mu, 2 * mu / (pressure + np.sqrt(pressure**2 + 4 * mu)))

    def _inside(self, near: Floats, depth: Floats | float) -> Floats:
        lower, upper = self.bounds
        margin = np.minimum(np.maximum(upper - lower, 0) / 2, depth * self.unit * np.ones((2, 1)))
        return np.clip(near, lower + margin[0], upper - margin[1])

    def _slack_at(self, value: Floats) -> Floats:
        room = np.maximum(_SIDES * (value - self.bounds), 1e-14 * self.unit)
        return np.where(self.barred, room, 1.0)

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
        """What `restore` takes: a column a value."""
        return np.vstack([self.value, self.home, self.z])

    def restore(self, saved: Floats) -> None:
        """Go back to a saved point, as far as the bounds allow that hold now."""
        self.value, self.home = self._inside(saved[0], 1e-13), self._inside(saved[1], 1e-6)
        self.slack = self._slack_at(self.value)
        self.z = self.barred * np.maximum(
            saved[2:], 1e-14 * self.unit / (self.unit + self.slack) ** 2
        )

    def curvature(self) -> Floats:
        """The barrier's second derivative, in its primal-dual form."""
        return (self.z / self.slack).sum(axis=0)

    def push(self, target: Floats | float) -> Floats:
        """Aim each slack times its multiplier at `target`; returns the push on each value."""
        self._target = np.where(self.barred, target, 0.0)
        push = self._target / self.slack
        return push[0] - push[1]

    def direct(self, move: Floats) -> tuple[float, float]:
        """Take the values' direction. Returns one over the longest primal and dual steps."""
        self._move = move
        self._ds = self.barred * _SIDES * move
        self._dz = (self._target - self.z * self._ds) / self.slack - self.z
        primal = -(self._ds / self.slack).min(initial=0.0)
        return primal, -(self._dz / (self.z + ~self.barred)).min(initial=0.0)

    def second_order(self) -> Floats:
        """What a full step adds to each slack times multiplier, beyond its linear prediction."""
        return self._ds * self._dz

    def products(self, primal: float, dual: float) -> Floats:
        """Each slack times its multiplier, after steps of these lengths."""
        return (self.slack + primal * self._ds) * (self.z + dual * self._dz)

    def ahead(self, length: float) -> Floats:
        """The values after a step of this length."""
        return self.value + length * self._move

    def relieve(self, values: Floats) -> None:
        """Move to these values wherever they are further from the only bound."""
        room = _SIDES * (values - self.bounds)
        gains = self.barred & ~self.barred[::-1] & (room > self.slack)
        self.slack = np.where(gains, room, self.slack)
        self.value = np.where(gains.any(axis=0), values, self.value)

    def advance(self, primal: float, dual: float) -> None:
        """Take steps of these lengths."""
        self.value = self.ahead(primal)
        self.slack = self.slack + primal * self._ds
        self.z = self.z + dual * self._dz

    def gap(self) -> float:
        """The sum of slack times multiplier."""
        # Not by BLAS, whose threads would wake for it and spin beside the solve.
        return float((self.slack * self.z).sum())

    def dual_residual(self, gradient: Floats, scale: Floats | float = 1.0) -> float:
        """The most that the multipliers leave unexplained of a gradient, for a unit of a value."""
        unexplained = self.movable * self.unit * (gradient - self.z[0] + self.z[1])
        return largest(np.abs(unexplained) / scale)

    def least(self, slope: Floats, reach: float) -> float:
        """The least of `slope · value` within the bounds; missing ones are `reach` sizes away."""
        bound = np.where(slope > 0, self.bounds[0], self.bounds[1])
        far = self.value - np.sign(slope) * reach * (self.unit + np.abs(self.value))
        return float(slope @ np.where(np.isfinite(bound), bound, far))


class Rows:
    """Rows `matrix @ x = w` with w in a box, and their multipliers `y`.

    A row with no bound is held at 0 = 0, so that it takes no part.
    """

    def __init__(self) -> None:
        self.y, self.bounded = np.zeros(0), np.zeros(0, dtype=bool)
        self.w = Box(np.zeros((2, 0)), self.y, self.y, 0.0, 0.0)

    def __len__(self) -> int:
        return len(self.y)

    def append(
        self, bounds: Floats, unit: Floats, values: Floats, mu: float, duals: Floats | None = None
    ) -> None:
        """Add rows that are worth `values`, and have these duals if the start is warm."""
        bounded = np.isfinite(bounds[0]) | np.isfinite(bounds[1])
        bounds = np.where(bounded, bounds, 0.0)
        if duals is None:
            depth = np.maximum(np.sqrt(mu) * _ROW_DEPTH, excess(values, *bounds) / unit)
            box, duals = Box(bounds, unit, values, mu, depth), np.zeros(len(unit))
        else:
            box = Box.warm(bounds, unit, values, duals, mu)
        self.extend(box, duals, bounded)

    def extend(self, box: Box, duals: Floats, bounded: Bools) -> None:
        """Add rows with their w in this box. Only the equalities take their duals."""
        self.w.extend(box)
        self.y = np.append(self.y, np.where(box.movable, box.z[0] - box.z[1], bounded * duals))
        self.bounded = np.append(self.bounded, bounded)

    def set_values(self, values: Floats) -> Floats:
        """Take what the rows are worth at the present point; returns how far each is from w."""
        self._miss = self.bounded * (self.w.value - values)
        return np.abs(self._miss)

    def mismatch(self, values: Floats, length: float) -> float:
        """The sum of the rows' distances from w after a step of this length, each in its unit.

        A row that has more room than its w counts as met, since `Box.relieve` can move w to it.
        """
        w = self.w
        miss = self.bounded * ((w.ahead(length) if length else w.value) - values) / w.unit
        has_room = np.where(miss < 0, w.barred[0] & ~w.barred[1], w.barred[1] & ~w.barred[0])
        return float(np.abs(miss * ~has_room).sum())

    def compliance(self) -> Floats:
        """How far each w moves for a unit of its multiplier."""
        self._compliance = self.w.movable / (self.w.curvature() + ~self.w.movable)
        return self._compliance

    def right_side(self, target: Floats | float) -> Floats:
        """That of `matrix Δx + compliance Δy = ...`; `target` is as for `Box.push`."""
        self._push = self.w.push(target) - self.y
        return self._miss + self._compliance * self._push

    def direct(self, change: Floats) -> tuple[float, float]:
        """Take the multipliers' direction; returns as `Box.direct` does."""
        self._change = change
        return self.w.direct(self._compliance * (self._push - change))

    def advance(self, primal: float, dual: float) -> None:
        """Take steps of these lengths."""
        self.w.advance(primal, dual)
        self.y = self.ahead(dual)

    def ahead(self, length: float) -> Floats:
        """The multipliers after a step of this length."""
        return self.y + length * self._change

    def retreat(self, share: float, mu: float) -> None:
        """As `Box.retreat`."""
        self.w.retreat(share, mu)
        self.y = np.where(self.w.movable, self.w.z[0] - self.w.z[1], (1 - share) * self.y)

    def saved(self) -> Floats:
        """What `restore` takes: a column a row."""
        return np.vstack([self.y, self.w.saved()])

    def restore(self, saved: Floats) -> None:
        """Go back to a saved point."""
        self.y = self.bounded * saved[0]
        self.w.restore(saved[1:])

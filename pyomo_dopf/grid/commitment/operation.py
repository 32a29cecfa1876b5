"""What follows from the decisions for one unit: its starts, its fuel and its costs."""

from functools import cached_property

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.unit import Unit


def recent(values: Floats, first: int, last: int) -> Floats:
    """For each period, the sum of the values from `first` to before `last` periods ago."""
    sums, ends = np.append(0.0, values.cumsum()), np.arange(len(values)) + 1
    return sums[np.maximum(ends - first, 0)] - sums[np.maximum(ends - max(first, last), 0)]


class Operation:
    """A unit and its rows of a schedule. A `relaxed` one is a share of itself: on, or starting.

    Attributes:
        unordered: Its output along its trajectories.
        output: The rest of its output.
    """

    def __init__(self, unit: Unit, decided: dict[str, Floats], relaxed: bool) -> None:
        self.unit, self.decided, self.relaxed = unit, decided, relaxed
        self.on = self.state("on")
        self.was_on = np.append(float(unit.initial_periods > 0), self.on[:-1])
        self.start = self["start"] if relaxed else np.maximum(self.on - self.was_on, 0)
        self.stop = self.was_on - self.on + self.start
        self.unordered = np.zeros(len(self.on))
        if (path := unit.trajectory) is not None:
            before = np.convolve(self.start[::-1], [0.0, *path.starting])[: len(self.on)][::-1]
            after = np.convolve(self.stop, [*path.stopping, 0.0])[: len(self.on)]
            self.unordered = path.outside + before + after
        self.output = self["pg"] - self.unordered

    def __getitem__(self, name: str) -> Floats:
        return self.decided[name] if name in self.decided else np.zeros(len(self.decided["on"]))

    def state(self, name: str) -> Floats:
        """A decision of yes or no, rounded unless it is relaxed."""
        return self[name] if self.relaxed else (self[name] > 0.5).astype(float)

    @cached_property
    def categories(self) -> Floats:
        """The starts in each start-up category, by period."""
        unit, left, found = self.unit, self.start, []
        for window in unit.startup_windows:
            stops = recent(self.stop, window.start, window.stop)
            off = np.arange(len(left)) - unit.initial_periods
            stops += (unit.initial_periods < 0) & (window.start <= off) & (off < window.stop)
            found.append(np.minimum(left, stops))
            left = left - found[-1]
        return np.array([*found, left])

    def _along(self, curve: Floats) -> Floats:
        """A curve over the unit's corners, at its output."""
        found = np.zeros(len(self.on))
        for t in np.flatnonzero(self.on > 0):
            found[t] = np.interp(self.output[t] / self.on[t], self.unit.power[t], curve[t])
        return self.on * found

    @cached_property
    def burnt(self) -> Floats:
        """Its fuel as three rows: at minimum output, above it, and to start."""
        if (fuel := self.unit.fuel) is None:
            return np.zeros((3, len(self.on)))
        idle = self.on * fuel.running[:, 0]
        return np.array([idle, self._along(fuel.running) - idle, fuel.starting @ self.categories])

    @property
    def fuels(self) -> dict[str, Floats]:
        """The `fuel` and the `aux_fuel` that it burns."""
        needed = self.burnt.sum(axis=0)
        second = np.minimum(self["aux_fuel"], needed).clip(min=0)
        return {"fuel": needed - second, "aux_fuel": second}

    def costs(self) -> Floats:
        """Three rows: at minimum output, above it with the reserve products, and of switching."""
        unit = self.unit
        idle = self.on * unit.cost[:, 0]
        switching = [cost for _, cost in unit.startup_costs] @ self.categories
        costs = np.array(
            [idle, self._along(unit.cost) - idle, switching + unit.shutdown_cost * self.stop]
        )
        for offer in unit.offers:
            costs[1] += offer.price * self[offer.service]
        if unit.regulation is not None:
            costs[0] += unit.regulation.cost * self.state("regulating")
        if (fuel := unit.fuel) is not None:
            primary, second = self.fuels.values()
            paid = fuel.price * primary + (0 if fuel.aux_price is None else fuel.aux_price * second)
            costs += self.burnt * paid / np.where(primary + second, primary + second, 1.0)
        return costs

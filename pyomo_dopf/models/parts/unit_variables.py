"""One unit's variables, as lists by period."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pyomo_dopf.grid.commitment.unit import FREE, Unit


class UnitVariables:
    """`on[-1]` and `pg[-1]` are the initial values, and stop[t] = on[t - 1] - on[t] + start[t].

    `pg` is without the output along trajectories, which is `unordered`. A unit that is on and can
    never stop `is_stuck`: its states enter its rows as numbers.
    """

    def __init__(self, block: Any, g: int, unit: Unit) -> None:
        self.block, self.g, self.unit = block, g, unit
        self.periods = periods = range(len(unit.fixed))
        was_on = int(unit.initial_periods > 0)
        self.on: list[Any] = [*self.of("on"), was_on]
        self.start = self.of("start")
        self.pmin, self.pmax = unit.pmin.tolist(), unit.pmax.tolist()
        self.ramp_up, self.ramp_down = unit.ramps.tolist()
        limits = unit.switching_limits
        self.starting, self.stopping = np.minimum(limits, unit.pmax).tolist()
        self.no_stop = [False, *(limits[1] < unit.pmin - 1e-9).tolist()]
        self.must_stay = unit.thermal and was_on * unit.initial_power > unit.first_stop + 1e-9
        self.is_stuck = self.must_stay and all(self.no_stop[1:]) and all(unit.fixed)
        if self.is_stuck:
            self.on, self.start = [1] * len(self.on), [0] * len(periods)
        self.stop = [self.on[t - 1] - self.on[t] + self.start[t] for t in periods]
        self.pg: list[Any] = [*self.of("pg"), unit.initial_power * was_on]
        self.unordered: list[Any] = [0] * len(periods)
        if (path := unit.trajectory) is not None:
            for t in periods:
                before = zip(path.starting, self.start[t + 1 :], strict=False)
                after = zip(path.stopping, self.stop[t::-1], strict=False)
                along = sum(power * switch for power, switch in (*before, *after))
                self.unordered[t] = float(path.outside[t]) + along
                self.pg[t] = self.pg[t] - self.unordered[t]
        self.available = [
            self.pg[t] + block.reserve[g, t] if (g, t) in block.reserve else self.pg[t]
            for t in periods
        ]

    def of(self, name: str) -> list[Any]:
        """The unit's members of one of the block's variables."""
        variable = self.block.component(name)
        return [variable[self.g, t] for t in self.periods]

    def ramp_row(self, t: int, way: int, ramp: float, limit: float, more: Any = 0) -> Any:
        """Up: pg[t] + reserve - pg[t - 1] + more <= ramp (on - start) + limit start - pmin stop

        Down: pg[t - 1] - pg[t] + more <= ramp (on - start) + limit stop - pmin start
        """
        room = ramp * (self.on[t] - self.start[t])
        if way > 0:
            least = self.pmin[t - 1] if t else self.pg[-1]
            rise = room + limit * self.start[t] - least * self.stop[t]
            return self.available[t] - self.pg[t - 1] + more <= rise
        fall = room + limit * self.stop[t] - self.pmin[t] * self.start[t]
        return self.pg[t - 1] - self.pg[t] + more <= fall

    def set_bounds(self) -> None:
        """Those of `on`, `start` and `pg`."""
        unit, was_on = self.unit, self.on[-1]
        owed = len(self.periods) if self.is_stuck else unit.owed
        beyond = unit.most_unordered.tolist()
        for t, (on, start, pg) in enumerate(zip(*map(self.of, ("on", "start", "pg")), strict=True)):
            states = {int(unit.fixed[t]), was_on if t < owed else FREE} - {FREE}
            on.bounds = max(states, default=0), min(states, default=1)
            if 1 in states:
                pg.bounds = self.pmin[t], self.pmax[t] + beyond[t]
            else:
                pg.bounds = min(self.pmin[t], 0), max(self.pmax[t], 0) + beyond[t]
            if self.is_stuck:
                on.value, start.value = 1, 0
            if self.is_stuck or not unit.thermal:
                start.setub(0)


def extend(constraints: Any, rows: Iterable[Any]) -> None:
    """Add rows to a ConstraintList."""
    for row in rows:
        constraints.add(row)

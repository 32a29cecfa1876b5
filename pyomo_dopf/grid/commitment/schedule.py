"""A schedule: what a commitment decides."""

from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.dc.point import DcPoint


@dataclass(frozen=True, eq=False)
class Schedule:
    """A DC point, with the units' states and reserves. Arrays have a column a period.

    `shortfall` is the reserve that each zone lacks, which is 0 unless limits are soft.
    """

    point: DcPoint
    on: Floats
    reserve: Floats
    shortfall: Floats

    def costs(self, instance: Instance) -> tuple[Floats, Floats, Floats]:
        """By unit and period: the cost at minimum output, above it, and of starting or stopping."""
        idle, above, switching = np.zeros((3, *self.on.shape))
        for g, unit in enumerate(instance.units):
            for t in np.flatnonzero(self.on[g] > 0.5):
                idle[g, t] = unit.cost[t, 0]
                above[g, t] = (
                    np.interp(self.point.pg[g, t], unit.power[t], unit.cost[t]) - idle[g, t]
                )
            for t, starts, held in zip(*self.switches(g, unit.initial_periods), strict=True):
                reached = [cost for lag, cost in unit.startup_costs if lag <= held]
                start = reached[-1] if reached else unit.startup_costs[0][1]
                switching[g, t] = start if starts else unit.shutdown_cost
        return idle, above, switching

    def switches(self, g: int, initial_periods: int) -> tuple[Ints, Ints, Ints]:
        """When a unit changes state, to which, and for how many periods it was in the other."""
        states = np.concatenate([[initial_periods > 0], self.on[g] > 0.5]).astype(np.int64)
        when = np.flatnonzero(np.diff(states))
        return when, states[when + 1], np.diff(when, prepend=-abs(initial_periods))

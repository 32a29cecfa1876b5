"""A schedule: what a commitment decides."""

from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.costs import evaluate


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays in per unit, with a row an element and a column a period.

    `shed`, `overload` and `shortfall` (a row a zone) are 0 unless limits are soft. `price` is in $
    for a per-unit and period. `binding` has a row (branch, lost branch or -1, period, price) for
    each flow limit that has a price.
    """

    on: Floats
    pg: Floats
    reserve: Floats
    dc_flow: Floats
    shed: Floats
    overload: Floats
    shortfall: Floats
    price: Floats
    binding: Floats

    @classmethod
    def zeros(cls, instance: Instance, zones: int) -> "Schedule":
        """A schedule to fill in."""
        net = instance.net
        units, buses = len(net.generators), len(net.buses)
        counts = units, units, units, len(net.dc_lines), buses, len(net.branches), zones, buses
        on, pg, reserve, dc_flow, shed, overload, shortfall, price = (
            np.zeros((count, instance.periods)) for count in counts
        )
        return cls(on, pg, reserve, dc_flow, shed, overload, shortfall, price, np.zeros((0, 4)))

    def costs(self, instance: Instance) -> tuple[Floats, Floats, Floats]:
        """By unit and period: the cost at minimum output, above it, and of starting or stopping."""
        idle, above, switching = np.zeros((3, *self.on.shape))
        for g, unit in enumerate(instance.units):
            for t in np.flatnonzero(self.on[g] > 0.5):
                idle[g, t] = unit.cost[t, 0]
                above[g, t] = np.interp(self.pg[g, t], unit.power[t], unit.cost[t]) - idle[g, t]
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

    def total_cost(self, instance: Instance) -> float:
        """The cost in $, with the prices of any soft limits."""
        relief = (self.shed.sum(), self.overload.sum(), self.shortfall.sum())
        hourly = instance.net.base_mva * np.dot(instance.penalties, relief)
        for cost, flows in zip(instance.net.dc_lines.cost, self.dc_flow.tolist(), strict=True):
            hourly += sum(evaluate(cost, flow) for flow in flows)
        return float(np.sum(self.costs(instance)) + instance.period_hours * hourly)

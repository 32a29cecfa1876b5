"""Generating units over time: a tight formulation of their states, limits and costs.

The minimum times are Rajan and Takriti's, the output limits Gentile, Morales-España and Ramos's
with Pan and Guan's start-up trajectories, the ramps Damcı-Kurt and others', and the start-up
categories Morales-España, Latorre and Ramos's. Periods count from 0.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.instance import FREE, Unit
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.supply import Supply


def add_units(
    block: pyo.Block, net: Network, of_generator: Sequence[Unit], required_reserve: Floats
) -> Supply:
    """Declare `pg`, `on`, `start` and `reserve` by generator and period, and `unit_cost`.

    Only `on` is integer: it determines the rest. Below, stop[t] = on[t - 1] - on[t] + start[t].
    """
    units = dict(zip(net.generators.id.tolist(), of_generator, strict=True))
    periods = range(len(required_reserve))
    every = [(g, t) for t in periods for g in units]
    reserving = [(g, t) for g, t in every if units[g].gives_reserve and required_reserve[t] > 0]
    block.on = pyo.Var(every, within=pyo.Binary)
    block.start = pyo.Var(every, bounds=(0, 1))
    block.pg = pyo.Var(every)
    block.reserve = pyo.Var(
        reserving, bounds={(g, t): (0, float(units[g].pmax[t])) for g, t in reserving}
    )
    block.steeper_cost = pyo.VarList(bounds=(0, None))
    block.warm_start = pyo.VarList(bounds=(0, 1))
    block.minimum_times = pyo.ConstraintList()
    block.output_limits = pyo.ConstraintList()
    block.ramps = pyo.ConstraintList()
    block.cost_pieces = pyo.ConstraintList()

    costs: list[Any] = []
    for g, unit in units.items():
        state = _State(block, g, unit)
        state.set_bounds()
        _extend(block.minimum_times, _minimum_times(unit, state))
        _extend(block.output_limits, _output_limits(unit, state))
        _extend(block.ramps, _ramps(unit, state))
        costs += _running_costs(block, unit, state)
        costs += _switching_costs(block, unit, state)
    block.unit_cost = pyo.Expression(expr=pyo.quicksum(costs))
    outputs = [[block.pg[g, t] for g in units] for t in periods]
    return Supply.at(len(net.buses), net.generators.bus, outputs, block.unit_cost)


class _State:
    """One unit's variables as lists by period; `on[-1]` and `pg[-1]` are the initial values.

    A unit that is on and can never stop `is_stuck`: its states enter its rows as numbers.
    """

    def __init__(self, block: pyo.Block, g: int, unit: Unit) -> None:
        self.unit = unit
        self.periods = periods = range(len(unit.fixed))
        was_on = int(unit.initial_periods > 0)
        self.on: list[Any] = [*(block.on[g, t] for t in periods), was_on]
        self.pg: list[Any] = [*(block.pg[g, t] for t in periods), unit.initial_power * was_on]
        self.start = [block.start[g, t] for t in periods]
        self.declared = list(zip(self.on, self.start, strict=False))
        stopping = unit.switching_limits[1]
        self.no_stop = [False, *(stopping < unit.pmin - 1e-9)[:-1].tolist()]
        self.must_stay = unit.thermal and was_on * unit.initial_power > stopping[0] + 1e-9
        self.is_stuck = self.must_stay and all(stopping < unit.pmin - 1e-9) and all(unit.fixed)
        if self.is_stuck:
            self.on, self.start = [1] * len(self.on), [0] * len(periods)
        self.stop = [self.on[t - 1] - self.on[t] + self.start[t] for t in periods]
        self.available = [
            self.pg[t] + block.reserve[g, t] if (g, t) in block.reserve else self.pg[t]
            for t in periods
        ]
        self.pmin, self.pmax = unit.pmin.tolist(), unit.pmax.tolist()
        self.starting, self.stopping = np.minimum(unit.switching_limits, unit.pmax).tolist()

    def set_bounds(self) -> None:
        unit = self.unit
        was_on = self.on[-1]
        owed = (unit.min_up if was_on else unit.min_down) - abs(unit.initial_periods)
        for t, (on, start) in enumerate(self.declared):
            states = {int(unit.fixed[t]), was_on if t < owed or self.is_stuck else FREE} - {FREE}
            on.bounds = max(states, default=0), min(states, default=1)
            if 1 in states:
                self.pg[t].bounds = self.pmin[t], self.pmax[t]
            else:
                self.pg[t].bounds = min(self.pmin[t], 0), max(self.pmax[t], 0)
            if self.is_stuck:
                on.value, start.value = 1, 0
            if self.is_stuck or not unit.thermal:
                start.setub(0)


def _extend(constraints: pyo.ConstraintList, rows: Iterator[Any]) -> None:
    for row in rows:
        constraints.add(row)


def _minimum_times(unit: Unit, x: _State) -> Iterator[Any]:
    """Σ starts in the last min_up periods <= on[t]; Σ stops in the last min_down <= 1 - on[t]"""
    for t in x.periods if unit.thermal and not x.is_stuck else ():
        yield x.stop[t] == 0 if x.no_stop[t] else x.stop[t] >= 0
        yield sum(x.start[max(t - unit.min_up + 1, 0) : t + 1]) <= x.on[t]
        # A unit that was on before a window of `min_down` periods cannot start within it.
        first = max(t - unit.min_down + 1, 0)
        yield sum(x.start[first : t + 1]) + x.on[first - 1] <= 1


def _output_limits(unit: Unit, x: _State) -> Iterator[Any]:
    """pmin on <= pg, and pg + reserve <= pmax on - (pmax - SU) start - (pmax - SD) stop[t + 1]

    SU and SD are the start-up and shut-down limits. A start i periods ago takes off a further
    pmax - SU - i ramp_up. A unit that may run for one period only has a row for each limit.
    """
    for t in x.periods if unit.thermal else ():
        pmax = x.pmax[t]
        if x.is_stuck:
            yield from [x.available[t] <= pmax] * (x.available[t] is not x.pg[t])
            continue
        if x.pmin[t]:
            yield x.pg[t] >= x.pmin[t] * x.on[t]
        starting, stopping = x.starting[t], x.stopping[t]
        stops_next = x.stop[t + 1] if t + 1 in x.periods else 0
        ceiling = pmax * x.on[t] - (pmax - starting) * x.start[t]
        if unit.min_up == 1:
            yield x.available[t] <= ceiling - max(starting - stopping, 0) * stops_next
            if stopping < pmax and t + 1 in x.periods:
                ceiling = pmax * x.on[t] - max(stopping - starting, 0) * x.start[t]
                yield x.available[t] <= ceiling - (pmax - stopping) * stops_next
            continue
        for ago in range(1, min(unit.min_up - 2, t) + 1):
            if (short := pmax - x.starting[t - ago] - ago * unit.ramp_up) > 0:
                ceiling -= short * x.start[t - ago]
        yield x.available[t] <= ceiling - (pmax - stopping) * stops_next


def _ramps(unit: Unit, x: _State) -> Iterator[Any]:
    """pg[t] + reserve - pg[t - 1] <= ramp_up (on - start) + SU start - pmin stop, and
    pg[t - 1] - pg[t] <= ramp_down (on - start) + SD stop - pmin start
    """
    for t in x.periods if unit.thermal else ():
        least, most = (x.pmin[t - 1], x.pmax[t - 1]) if t else (x.pg[-1], x.pg[-1])
        stays_on = x.on[t] - x.start[t]
        if unit.ramp_up < x.pmax[t] - least:
            rise = unit.ramp_up * stays_on + x.starting[t] * x.start[t] - least * x.stop[t]
            yield x.available[t] - x.pg[t - 1] <= rise
        if unit.ramp_down < most - x.pmin[t]:
            stopping = x.stopping[t - 1] if t else most
            fall = unit.ramp_down * stays_on + stopping * x.stop[t] - x.pmin[t] * x.start[t]
            yield x.pg[t - 1] - x.pg[t] <= fall
    if x.must_stay and not x.is_stuck:
        yield x.on[0] >= 1


def _running_costs(block: pyo.Block, unit: Unit, x: _State) -> Iterator[Any]:
    """cost = max over the pieces of (slope pg + intercept on)

    That is the first piece, plus the most by which any other exceeds it.
    """
    width, rise = np.diff(unit.power), np.diff(unit.cost)
    for t in x.periods:
        real = np.flatnonzero(width[t] > 0)
        if not len(real):
            yield float(unit.cost[t, 0]) * x.on[t]
            continue
        slopes = rise[t, real] / width[t, real]
        intercepts = unit.cost[t, real] - slopes * unit.power[t, real]
        yield float(slopes[0]) * x.pg[t] + float(intercepts[0]) * x.on[t]
        if (steepest := float(slopes[-1] - slopes[0])) > 0:
            # In units of power, so that these rows are scaled like the others.
            excess = block.steeper_cost.add()
            excess.setub(x.pmax[t] - x.pmin[t])
            for slope, intercept in zip(slopes[1:], intercepts[1:], strict=True):
                a, b = (slope - slopes[0]) / steepest, (intercept - intercepts[0]) / steepest
                block.cost_pieces.add(excess >= float(a) * x.pg[t] + float(b) * x.on[t])
            yield steepest * excess


def _switching_costs(block: pyo.Block, unit: Unit, x: _State) -> Iterator[Any]:
    """cost = cold start - Σ discount warm_start, with Σ warm_start <= start

    Each warm_start <= Σ stops in the window of its category.
    """
    lags = [lag for lag, _ in unit.startup_costs]
    cold = unit.startup_costs[-1][1]
    for t in x.periods if unit.thermal and not x.is_stuck else ():
        yield cold * x.start[t]
        if unit.shutdown_cost:
            yield unit.shutdown_cost * x.stop[t]
        discounts = []
        for k, (_, cost) in enumerate(unit.startup_costs[:-1]):
            window = range(lags[k] if k else unit.min_down, lags[k + 1])
            stops = [x.stop[t - off] for off in range(window.start, min(window.stop, t + 1))]
            off_throughout = unit.initial_periods < 0 and t - unit.initial_periods in window
            if cost == cold or not (stops or off_throughout):
                continue
            discounts.append(block.warm_start.add())
            if not off_throughout:
                block.cost_pieces.add(discounts[-1] <= sum(stops))
            yield (cost - cold) * discounts[-1]
        if discounts:
            block.cost_pieces.add(sum(discounts) <= x.start[t])

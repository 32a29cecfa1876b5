"""Generating units over time: a tight formulation of their states, limits and costs.

The minimum times are Rajan and Takriti's, the output limits Gentile, Morales-España and Ramos's
with Pan and Guan's start-up trajectories, the ramps Damcı-Kurt and others', and the start-up
categories Morales-España, Latorre and Ramos's. Periods count from 0.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.core as pyo

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.grid.commitment.unit import Unit
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.services import add_services, declare_services
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.unit_costs import declare_fuel, unit_costs
from pyomo_dopf.models.parts.unit_variables import UnitVariables, extend


def add_units(
    block: pyo.Block,
    net: Network,
    of_generator: Sequence[Unit],
    required_reserve: Floats,
    tight: bool,
) -> Supply:
    """Declare `pg`, `on`, `start` and `reserve` by generator and period, and `unit_cost`.

    Of these only `on` is integer: it determines `start`. With `tight`, the cost of a fractional
    state also counts the start-up and shut-down limits.
    """
    units = dict(zip(net.generators.id.tolist(), of_generator, strict=True))
    periods = range(len(required_reserve))
    every = [(g, t) for t in periods for g in units]
    is_due = {
        g: (required_reserve > 0) & u.gives_reserve | bool(u.shares) for g, u in units.items()
    }
    reserving = [(g, t) for g, t in every if is_due[g][t]]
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
    declare_services(block, units, periods)
    declare_fuel(block, {g: unit.fuel for g, unit in units.items() if unit.fuel}, periods)

    costs: list[Any] = []
    for g, unit in units.items():
        check_alone()
        state = UnitVariables(block, g, unit)
        state.set_bounds()
        extend(block.minimum_times, _minimum_times(unit, state))
        extend(block.output_limits, _output_limits(unit, state))
        extend(block.ramps, _ramps(unit, state))
        costs += unit_costs(state, tight) + add_services(state)
    block.unit_cost = pyo.Expression(expr=pyo.quicksum(costs))
    outputs = [[block.pg[g, t] for g in units] for t in periods]
    return Supply.at(len(net.buses), net.generators.bus, outputs, block.unit_cost)


def _minimum_times(unit: Unit, x: UnitVariables) -> Iterator[Any]:
    """Σ starts in the last min_up periods <= on[t]; Σ stops in the last min_down <= 1 - on[t]"""
    for t in x.periods if unit.thermal and not x.is_stuck else ():
        yield x.stop[t] == 0 if x.no_stop[t] else x.stop[t] >= 0
        yield sum(x.start[max(t - unit.min_up + 1, 0) : t + 1]) <= x.on[t]
        # A unit that was on before a window of `min_down` periods cannot start within it.
        first = max(t - unit.min_down + 1, 0)
        yield sum(x.start[first : t + 1]) + x.on[first - 1] <= 1


def _output_limits(unit: Unit, x: UnitVariables) -> Iterator[Any]:
    """pmin on <= pg, and pg + reserve <= pmax on - (pmax - SU) start - (pmax - SD) stop[t + 1]

    SU and SD are the start-up and shut-down limits. A start i periods ago takes off a further
    pmax - SU - i ramp_up. A unit that may run for one period only has a row for each limit.
    """
    steepest = max(x.ramp_up)
    for t in x.periods if unit.thermal else ():
        pmax = x.pmax[t]
        if x.is_stuck and unit.trajectory is None:
            if x.available[t] is not x.pg[t]:
                yield x.available[t] <= pmax
            continue
        if x.pmin[t] or unit.trajectory:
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
            if (short := pmax - x.starting[t - ago] - ago * steepest) > 0:
                ceiling -= short * x.start[t - ago]
        yield x.available[t] <= ceiling - (pmax - stopping) * stops_next


def _ramps(unit: Unit, x: UnitVariables) -> Iterator[Any]:
    """The ramps that the output limits do not imply, and whether it may stop at once."""
    for t in x.periods if unit.thermal else ():
        least, most = (x.pmin[t - 1], x.pmax[t - 1]) if t else (x.pg[-1], x.pg[-1])
        if x.ramp_up[t] < x.pmax[t] - least:
            yield x.ramp_row(t, 1, x.ramp_up[t], x.starting[t])
        if x.ramp_down[t] < most - x.pmin[t]:
            yield x.ramp_row(t, -1, x.ramp_down[t], x.stopping[t - 1] if t else most)
    if x.must_stay and not x.is_stuck:
        yield x.on[0] >= 1

"""What a unit costs to run, to start and to stop, and the fuel that it burns."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.services import Fuel
from pyomo_dopf.models.parts.unit_variables import UnitVariables, extend

# Slopes that differ by this share do so only by rounding.
_STRAIGHT = 1e-9
_Warm = list[list[tuple[int, Any]]]
"""By period, the variables for a start in each category but the coldest."""


def declare_fuel(block: Any, fuels: dict[int, Fuel], periods: range) -> None:
    """`fuel`; `aux_fuel` of the units that have a second; `on_aux_fuel` if they cannot blend."""
    if not fuels:
        return
    dual = [(g, t) for g, fuel in fuels.items() if fuel.aux_price is not None for t in periods]
    block.fuel = pyo.Var([(g, t) for g in fuels for t in periods], bounds=(0, None))
    block.aux_fuel = pyo.Var(dual, bounds=(0, None))
    single = [(g, t) for g, t in dual if fuels[g].switching != "blending"]
    block.on_aux_fuel = pyo.Var(single, within=pyo.Binary)
    block.fuel_use = pyo.ConstraintList()


def unit_costs(x: UnitVariables, tight: bool) -> list[Any]:
    """The terms of a unit's cost. It adds the rows that they need."""
    costs = list(_running_costs(x, tight))
    warm = _warm_starts(x)
    amounts = [cost for _, cost in x.unit.startup_costs]
    for t in x.periods if x.unit.thermal and not x.is_stuck else ():
        cold, *discounts = _by_category(x, warm, amounts, t)
        stopping = [x.unit.shutdown_cost * x.stop[t]] if x.unit.shutdown_cost else []
        costs += [cold, *stopping, *discounts]
    return costs if x.unit.fuel is None else costs + _fuel_costs(x, x.unit.fuel, warm)


def _pieces(power: Floats, values: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The slopes and the intercepts of a curve, by period. A single point has none."""
    width, rise = np.diff(power), np.diff(values)
    for t in range(len(power)):
        real = np.flatnonzero(width[t] > 0)
        slopes = rise[t, real] / width[t, real]
        yield slopes, values[t, real] - slopes * power[t, real]


def _running_costs(x: UnitVariables, tight: bool) -> Iterator[Any]:
    """cost = max over the pieces of (slope pg + intercept on)

    That is the first piece, plus the most by which any other exceeds it.
    """
    for t, (slopes, intercepts) in enumerate(_pieces(x.unit.power, x.unit.cost)):
        if not len(slopes):
            yield float(x.unit.cost[t, 0]) * x.on[t]
            continue
        yield float(slopes[0]) * x.pg[t] + float(intercepts[0]) * x.on[t]
        if (steepest := float(slopes[-1] - slopes[0])) > _STRAIGHT * abs(slopes[-1]):
            # In units of power, so that these rows are scaled like the others.
            excess = x.block.steeper_cost.add()
            excess.setub(x.pmax[t] - x.pmin[t])
            for slope, intercept in zip(slopes[1:], intercepts[1:], strict=True):
                a, b = (slope - slopes[0]) / steepest, (intercept - intercepts[0]) / steepest
                line = float(a) * x.pg[t] + float(b) * x.on[t]
                lift = _out_of_reach(x, t, float(a), float(b)) if tight else 0
                x.block.cost_pieces.add(excess >= line + lift)
            yield steepest * excess


def _out_of_reach(x: UnitVariables, t: int, slope: float, intercept: float) -> Any:
    """How far below 0 a piece stays in the period of a start, or before a stop.

    Adding it cuts off only fractional states (Knueven, Ostrowski and Watson).
    """
    if x.is_stuck or not x.unit.thermal or x.unit.trajectory is not None:
        return 0
    starting, stopping = (
        max(-slope * most[t] - intercept, 0.0) for most in (x.starting, x.stopping)
    )
    if x.unit.min_up == 1:
        stopping = max(stopping - starting, 0.0)
    return starting * x.start[t] + (stopping * x.stop[t + 1] if t + 1 in x.periods else 0)


def _warm_starts(x: UnitVariables) -> _Warm:
    """Each warm_start <= Σ stops in the window of its category, and Σ warm_start <= start"""
    unit, block, warm = x.unit, x.block, _Warm([] for _ in x.periods)
    fuels = unit.fuel.starting if unit.fuel else [0.0] * len(unit.startup_costs)
    needs = [(cost, fuel) for (_, cost), fuel in zip(unit.startup_costs, fuels, strict=True)]
    windows = [(k, each) for k, each in enumerate(unit.startup_windows) if needs[k] != needs[-1]]
    for t in x.periods if unit.thermal and not x.is_stuck else ():
        for k, window in windows:
            ago = range(window.start, min(window.stop, t + 1))
            off_throughout = unit.initial_periods < 0 and t - unit.initial_periods in window
            if ago or off_throughout:
                warm[t].append((k, share := block.warm_start.add()))
                if not off_throughout:
                    block.cost_pieces.add(share <= sum(x.stop[t - off] for off in ago))
        if warm[t]:
            block.cost_pieces.add(sum(share for _, share in warm[t]) <= x.start[t])
    return warm


def _by_category(x: UnitVariables, warm: _Warm, amounts: Sequence[float], t: int) -> list[Any]:
    """The terms of: cold start - Σ discount warm_start"""
    cold = amounts[-1]
    return [cold * x.start[t], *((amounts[k] - cold) * share for k, share in warm[t])]


def _fuel_costs(x: UnitVariables, fuel: Fuel, warm: _Warm) -> list[Any]:
    """fuel + aux_fuel >= slope pg + intercept on + a start's fuel, for each piece"""
    priced = [(x.of("fuel"), fuel.price)]
    if fuel.aux_price is not None:
        priced.append((x.of("aux_fuel"), fuel.aux_price))
    most = (fuel.running.max(axis=1) + fuel.starting[-1]).tolist()
    for t, (slopes, intercepts) in enumerate(_pieces(x.unit.power, fuel.running)):
        spare = sum(burnt[t] for burnt, _ in priced) - sum(_by_category(x, warm, fuel.starting, t))
        pieces = list(zip(slopes.tolist(), intercepts.tolist(), strict=True))
        for slope, intercept in pieces or [(0.0, float(fuel.running[t, 0]))]:
            x.block.fuel_use.add(spare >= slope * x.pg[t] + intercept * x.on[t])
        for burnt, _ in priced:
            burnt[t].setub(most[t])
    if fuel.aux_price is not None and fuel.switching != "blending":
        extend(x.block.fuel_use, _one_fuel(x, fuel, most))
    return [float(price[t]) * burnt[t] for burnt, price in priced for t in x.periods if price[t]]


def _one_fuel(x: UnitVariables, fuel: Fuel, most: list[float]) -> Iterator[Any]:
    """aux_fuel <= most on_aux_fuel, and fuel <= most (on - on_aux_fuel)

    If it switches only while off, neither of the two states rises but with a start.
    """
    second = [*x.of("on_aux_fuel"), x.on[-1] * fuel.starts_on_aux]
    first = [on - aux for on, aux in zip(x.on, second, strict=True)]
    for t in x.periods:
        yield first[t] >= 0
    for state, burnt in ((first, x.of("fuel")), (second, x.of("aux_fuel"))):
        for t in x.periods:
            yield burnt[t] <= most[t] * state[t]
            if fuel.switching == "offline":
                yield state[t] - state[t - 1] <= x.start[t]

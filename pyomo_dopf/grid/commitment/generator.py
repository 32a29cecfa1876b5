"""Turns an OPF case into a commitment instance that is feasible by construction.

The proof is a reference schedule: each unit runs throughout, at its island's share of its range.
Stores stay idle. Loads, minimum outputs, ramps and ratings are made to admit it, and
`Instance.notes` says how. What a horizon states is kept, so it may leave no schedule.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints, Objects
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.commitment.instance import Instance, first_periods
from pyomo_dopf.grid.commitment.unit import FREE, Unit, corners, padded
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.dc.outages import OutageFactors, bridges
from pyomo_dopf.grid.dc.screen import Screen
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors
from pyomo_dopf.grid.network import Generators, Horizon, Network

# Demand as a share of the peak, at these hours of a day.
_DAY = ((0, 3, 5, 8, 11, 15, 18, 21, 24), (0.72, 0.64, 0.68, 0.9, 0.96, 0.9, 1.0, 0.88, 0.72))
_MARGIN = 1.1
_MOST_LOADING = 0.97
_COST_PIECES = 3
_LONGEST = 24 * 366


def generate(
    net: Network,
    hours: int | None = None,
    seed: int = 0,
    *,
    reserve: float = 0.0,
    no_load: float = 0.0,
    keep_ratings: bool = False,
    security: bool = True,
    susceptance: str = "matpower",
) -> Instance:
    """An hourly instance whose peak is the case's load, or one over the case's own horizon.

    Args:
        net: The case.
        hours: The length of the horizon: by default 24, or all of the case's.
        seed: Decides the load's noise and the units' ramps, minimum times and start-up costs.
        reserve: The spinning reserve, as a share of the load.
        no_load: A further cost of being on, as a share of full output at the marginal price.
        keep_ratings: Leave the ratings as they are, so that there may be no schedule.
        security: Also make the emergency ratings admit the reference schedule.
        susceptance: The DC convention in which the ratings are to admit it.
    """
    if hours is not None and not 1 <= hours <= _LONGEST:
        raise InputError(f"hours must be from 1 to {_LONGEST}, not {hours}")
    for name, given_share in (("reserve", reserve), ("no_load", no_load)):
        if not 0 <= given_share < 1:
            raise InputError(f"{name} must be a share from 0 to below 1, not {given_share}")
    costs.require_costs(net)
    if net.horizon and net.source is not None:
        note = "its units' commitment is generated; pass the Egret data itself to use its own"
        net = replace(net, source=None, notes=(note,))
    case, notes, horizon = net, list(net.notes), net.active.horizon
    step = net.period_hours if horizon else 1.0
    grid = DcGrid.of(replace(net.active, horizon=None, period_hours=step), susceptance)
    net, given = grid.net, grid.net.generators
    load_rng, unit_rng = np.random.default_rng(seed).spawn(2)
    draws = unit_rng.random((len(given), 5))
    if horizon:
        periods = (
            horizon.periods
            if hours is None
            else first_periods(net.name, horizon.periods, step, hours)
        )
        demand, first = horizon.pd[:, :periods].copy(), net.with_demand(horizon.pd[:, :1])
    else:
        periods = hours or 24
        profile = np.interp(np.arange(periods) % 24, *_DAY) * (1 - 0.02 * load_rng.random(periods))
        demand, first = np.outer(net.buses.pd, profile), net.scale_load(profile[0])
    over_time = horizon or Horizon.of(net, demand)
    lowest, highest, curves = (
        each[:, :periods] for each in (over_time.pmin, over_time.pmax, over_time.cost)
    )

    wide = 2 * max(np.abs(grid.demand).sum(), np.abs(demand).sum(axis=0).max() * bool(horizon)) + 1
    pmin = np.where(np.isfinite(lowest), lowest, np.minimum(-wide, highest))
    pmax = np.where(np.isfinite(highest), highest, np.maximum(wide, pmin))
    steady = (np.ptp(pmin, axis=1) == 0) & (np.ptp(pmax, axis=1) == 0)
    thermal = steady & (pmin[:, 0] >= 0) & (pmax[:, 0] > 0)
    fixed = _fixed_injections(net)
    output = np.zeros(pmax.shape)
    for island in range(len(grid.references)):
        buses = np.flatnonzero(grid.island == island)
        units = np.flatnonzero(grid.island[given.bus] == island)
        if not horizon:
            notes += _fit_load(demand, buses, pmax[units, 0].sum() + fixed[buses].sum(), reserve)
        needed = demand[buses].sum(axis=0) - fixed[buses].sum()
        over = (pmin[units].sum(axis=0) - 0.9 * needed).max()
        notes += _fit_minimums(pmin, units[thermal[units]], over)
        span = (pmax - pmin)[units]
        share = (needed - pmin[units].sum(axis=0)) / np.maximum(span.sum(axis=0), 1e-12)
        output[units] = pmin[units] + span * np.clip(share, 0, 1)

    price = costs.marginal_price([net])
    first_price = costs.marginal_price([first])
    made = []
    for g in range(len(given)):
        power, running = _curves(curves[g], pmin[g], pmax[g])
        unit = Unit(power, step * running, np.ones(periods, dtype=np.int64), thermal=False)
        if thermal[g]:
            switching = given.startup_cost[g], given.shutdown_cost[g]
            idle = no_load * (0.5 + draws[g, 4]) * price * pmax[g, 0]
            unit = replace(unit, cost=step * (running + idle))
            unit = _thermal(unit, draws[g], output[g], price, net, switching)
            is_dear = running[0, -1] > first_price * pmax[g, 0] * _MARGIN
            if is_dear and not (horizon and given.has_initial_power[g]):
                unit = _initially_off(unit, output[g, 0])
        made.append(_with_own_ramps(unit, given, g, step, output[g, 0]) if horizon else unit)
    emergency = net.branches.emergency
    if not keep_ratings:
        injections = fixed[:, None] - demand
        np.add.at(injections, given.bus, output)
        net, emergency, remarks = _fit_ratings(grid, injections, emergency, security)
        notes += remarks
    required = reserve * np.maximum(demand.sum(axis=0), 0)
    guarded = tuple(np.flatnonzero(net.branches.guarded).tolist())
    return Instance(
        net, tuple(made), demand, required, emergency, guarded, step, notes=tuple(notes), case=case
    )


def _fixed_injections(net: Network) -> Floats:
    """What shunts and idle stores draw, and DC lines at their set points."""
    dc, injections = net.dc_lines, -net.buses.gs.copy()
    sent = np.clip(dc.p, dc.pmin, dc.pmax)
    np.add.at(injections, dc.from_bus, -sent)
    np.add.at(injections, dc.to_bus, sent * (1 - dc.loss1) - dc.loss0)
    np.add.at(injections, net.storage.bus, -net.storage.standby)
    return injections


def _fit_load(demand: Floats, buses: Ints, capacity: float, reserve: float) -> list[str]:
    peak = demand[buses].sum(axis=0).max() * (1 + reserve)
    if capacity <= 0 or peak <= _MOST_LOADING * capacity:
        return []
    factor = _MOST_LOADING * capacity / peak
    demand[buses] *= factor
    return [f"the load of {len(buses)} buses was scaled by {factor:.3f} to fit their capacity"]


def _fit_minimums(pmin: Floats, thermal: Ints, over: float) -> list[str]:
    held = pmin[thermal, 0].sum()
    if over <= 0 or held <= 0:
        return []
    factor = max(1 - over / held, 0.0)
    pmin[thermal] *= factor
    return [f"{len(thermal)} minimum outputs were scaled by {factor:.3f} to fit the lowest load"]


def _curves(curves: Objects, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The corners of a unit's curve in each period, and its $/h at them."""
    by_period = list(zip(curves, low.tolist(), high.tolist(), strict=True))
    distinct = {each: corners(*each, _COST_PIECES) for each in set(by_period)}
    power, running = padded([distinct[each] for each in by_period])
    return power, running


def _thermal(
    unit: Unit,
    draws: Floats,
    output: Floats,
    price: float,
    net: Network,
    switching: tuple[float, float],
) -> Unit:
    """The unit with ramps, minimum times and a start-up cost that grow with its size."""
    pmin, pmax = float(unit.pmin[0]), float(unit.pmax[0])
    longest, step = float(np.clip(pmax * net.base_mva / 50, 2, 8)), net.period_hours
    min_up, min_down = (math.ceil(int(1 + longest * (0.3 + 0.7 * d)) / step) for d in draws[:2])
    ramp = max(
        step * (0.3 + 0.4 * draws[2]) * pmax, _MARGIN * np.abs(np.diff(output)).max(initial=0.0)
    )
    start = switching[0] or (0.2 + 0.6 * draws[3]) * price * pmax
    return replace(
        unit,
        fixed=np.full(len(output), FREE),
        ramp_up=ramp,
        ramp_down=ramp,
        startup_limit=max(pmin, ramp),
        shutdown_limit=max(pmin, ramp),
        min_up=min_up,
        min_down=min_down,
        initial_periods=min_up,
        initial_power=float(output[0]),
        startup_costs=((min_down, float(start)),),
        shutdown_cost=float(switching[1]),
        gives_reserve=True,
        thermal=True,
    )


def _initially_off(unit: Unit, first_output: float) -> Unit:
    limit = np.maximum(unit.startup_limit, _MARGIN * first_output)
    return replace(unit, initial_periods=-unit.min_down, initial_power=0.0, startup_limit=limit)


def _with_own_ramps(unit: Unit, given: Generators, g: int, step: float, first: float) -> Unit:
    """The unit with the ramps and the initial output that the case states."""
    stated = {way: float(step * getattr(given, way)[g]) for way in ("ramp_up", "ramp_down")}
    ramps: dict[str, Any] = {way: ramp for way, ramp in stated.items() if math.isfinite(ramp)}
    if ramps and not unit.thermal:
        unit = replace(unit, thermal=True, initial_power=float(first))
    if given.has_initial_power[g] and unit.thermal:
        unit = replace(unit, initial_power=float(given.initial_power[g]))
    return replace(unit, **ramps)


def _fit_ratings(
    grid: DcGrid, injections: Floats, emergency: Floats, security: bool
) -> tuple[Network, Floats, list[str]]:
    """Widen each limit that the reference schedule comes within the margin of."""
    net, lines, limits = grid.net, grid.net.branches, grid.limits
    factors = ShiftFactors(grid.laplacian, grid.references)
    angles = factors.angles(injections + (grid.demand - grid.withdrawal)[:, None])
    across = grid.incidence @ angles
    flows = grid.susceptance[:, None] * (across - grid.shift[:, None])
    rating = np.maximum(lines.rate_a, _MARGIN * np.abs(flows).max(axis=1))
    low, high = _widened(lines.angle_min, lines.angle_max, across)
    crossing = (limits.matrix @ angles + limits.offset[:, None])[len(lines) :]
    lower, upper = _widened(net.interfaces.lower, net.interfaces.upper, crossing)
    counts = {
        "normal ratings": rating > lines.rate_a,
        "angle limits": (low < lines.angle_min) | (high > lines.angle_max),
        "interface limits": (lower < net.interfaces.lower) | (upper > net.interfaces.upper),
    }
    if security:
        carrying = np.flatnonzero(grid.susceptance)
        splits = bridges(len(net.buses), lines.from_bus[carrying], lines.to_bus[carrying])
        screen = Screen(
            OutageFactors(factors, grid.incidence, grid.susceptance), carrying[~splits], emergency
        )
        needed = _MARGIN * np.abs(
            screen.worst(flows, flows, emergency[:, None] / _MARGIN).flow
        ).max(axis=1)
        counts["emergency ratings"] = needed > emergency
        emergency = np.maximum(emergency, needed)
    net = replace(
        net,
        branches=replace(lines, rate_a=rating, angle_min=low, angle_max=high),
        interfaces=replace(net.interfaces, lower=lower, upper=upper),
    )
    widened = [f"{wider.sum()} {kind}" for kind, wider in counts.items() if wider.any()]
    notes = [f"{' and '.join(widened)} were widened so that a schedule exists"] if widened else []
    return net, emergency, notes


def _widened(lower: Floats, upper: Floats, values: Floats) -> tuple[Floats, Floats]:
    spare = (_MARGIN - 1) * np.abs(values)
    least, most = (values - spare).min(axis=1), (values + spare).max(axis=1)
    return np.minimum(lower, least), np.maximum(upper, most)

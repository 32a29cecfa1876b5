"""Egret's model data with time series, as an instance. Its attributes mean what they do there."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.commitment.egret_penalties import penalties_from_egret
from pyomo_dopf.grid.commitment.egret_timetable import (
    steadied,
    with_ratings,
    with_timetable,
    without_generator_outages,
)
from pyomo_dopf.grid.commitment.egret_units import HANDLED, Units
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.grid.readers.egret import network_from_egret
from pyomo_dopf.grid.readers.egret_elements import Elements, copied, series

PRICED_LOAD = "load "
"""A load with a price becomes a generator of negative output, named this and then its own name."""
REMARKS = "conversion_notes"
"""Ours, in the system of a case from another tool: what was changed or left out in reading it."""
_NO_ANGLE_LIMITS = "its angle limits are not used, as in Egret's default, ptdf_power_flow"


@np.errstate(all="ignore")
def instance_from_egret(data: Mapping[str, Any], name: str) -> Instance:
    """The instance of `ModelData.data`. What matters and is not modelled is refused."""
    for key in ("elements", "system"):
        if not isinstance(data.get(key), Mapping):
            raise InputError(f"Egret data needs {key!r} as a dict")
    system = {"elements": {"system": {name: data["system"]}}}
    keys = data["system"].get("time_keys")
    if not isinstance(keys, list | tuple) or not keys:
        raise InputError("its system's time_keys must be a list with an entry for each period")
    periods = len(keys)
    running, unused = without_generator_outages(data, periods)
    posed = _with_priced_loads(steadied(running, periods), periods)
    case = with_ratings(network_from_egret(posed, name, period=0, handled=HANDLED), posed)
    case, base = replace(case, source=copied(dict(data))), case.base_mva
    net = with_timetable(_without_angle_limits(case).active, data, periods)
    demand = bus_demand(data, case.buses.name.tolist(), periods)
    units = Units(posed, periods, case)
    for curves in units.curves:
        priced = replace(case.generators, cost=[curve or PolynomialCost(()) for curve in curves])  # type: ignore[arg-type]
        costs.require_costs(replace(case, generators=priced))
    made, totals, notes = units.read()
    return Instance(
        net,
        made,
        demand[case.live["buses"]] / base,
        Elements(system, "system").over_time("reserve_requirement", periods, 0)[0] / base,
        net.branches.emergency,
        tuple(np.flatnonzero(net.branches.guarded).tolist()),
        case.period_hours,
        penalties_from_egret(data),
        (*_remarks(data), *net.notes, *unused, *notes),
        case,
        totals=totals,
    )


def _remarks(data: Mapping[str, Any]) -> list[str]:
    given = data["system"].get(REMARKS)
    return [str(remark) for remark in given] if isinstance(given, list | tuple) else []


def bus_demand(data: Mapping[str, Any], buses: Sequence[str], periods: int) -> Floats:
    """The MW of the loads that have no price, buses by periods. A load may be spread by factors."""
    loads, row_of = Elements(data, "load", 0), {bus: row for row, bus in enumerate(buses)}
    drawn = loads.over_time("p_load", periods, 0)
    demand = np.zeros((len(buses), periods))
    for row in np.flatnonzero(loads.in_service() & ~loads.has("p_price")).tolist():
        for bus, share in _shares(loads, row).items():
            if str(bus) not in row_of:
                raise loads.error(row, f"its bus is unknown bus {bus!r:.40}")
            demand[row_of[str(bus)]] += share * drawn[row]
    return demand


def _is_spread(load: Mapping[str, Any]) -> bool:
    bus = load.get("bus")
    return isinstance(bus, Mapping) and str(bus.get("data_type")) == "load_distribution_factor"


def _shares(loads: Elements, row: int) -> Mapping[Any, float]:
    if not _is_spread(load := loads.rows[row]):
        return {str(load.get("bus")): 1.0}
    shares = load["bus"].get("values")
    if not isinstance(shares, Mapping) or not all(
        isinstance(share, int | float) and abs(share) < 1e300 for share in shares.values()
    ):
        raise loads.error(row, "its load_distribution_factor needs a number for each bus")
    return shares


def _without_angle_limits(net: Network) -> Network:
    """Egret's commitment has none by default. Those that could bind get a note."""
    lines, none = net.branches, np.full(len(net.branches), np.inf)
    reach = np.minimum(np.abs(lines.x * lines.tap) * lines.rate_a + np.abs(lines.shift), np.pi / 2)
    binds = net.live["branches"] & (np.minimum(-lines.angle_min, lines.angle_max) < reach - 1e-9)
    notes = net.notes
    if binds.any():
        notes += (f"branch {listing(lines.name[binds])}: {_NO_ANGLE_LIMITS}",)
    return replace(net, branches=replace(lines, angle_min=-none, angle_max=none), notes=notes)


def with_angle_limits(instance: Instance) -> Instance:
    """An instance read from Egret's data, with the angle limits of its `btheta_power_flow`.

    There power flows towards the larger angle, so each limit bounds the opposite difference.
    """
    assert instance.case is not None
    lines, given = (
        instance.net.branches,
        instance.case.branches.take(instance.case.live["branches"]),
    )
    lines = replace(lines, angle_min=-given.angle_max, angle_max=-given.angle_min)
    notes = tuple(note for note in instance.notes if not note.endswith(_NO_ANGLE_LIMITS))
    return replace(instance, net=replace(instance.net, branches=lines), notes=notes)


def _with_priced_loads(data: Mapping[str, Any], periods: int) -> dict[str, Any]:
    loads, kept = Elements(data, "load", 0), dict[str, Any]()
    generators = Elements(data, "generator", 0)
    # A commitment takes the fuel curve before the cost curve, where an OPF does the reverse.
    units = {
        name: {**unit, "p_cost": None} if unit.get("p_fuel") else unit
        for name, unit in zip(generators.names, generators.rows, strict=True)
    }
    demand = loads.over_time("p_load", periods, 0)
    for row, (name, load) in enumerate(zip(loads.names, loads.rows, strict=True)):
        if load.get("p_price") is None:
            kept |= {} if _is_spread(load) else {name: load}
        elif PRICED_LOAD + name in units:
            raise loads.error(
                row, f"it has a price, and a generator is named {PRICED_LOAD + name!r}"
            )
        else:
            limits = {"p_min": series(-demand[row]), "p_max": 0.0, "p_cost": load["p_price"]}
            units[PRICED_LOAD + name] = {**load, **limits, "generator_type": "virtual"}
    return {**data, "elements": {**data["elements"], "load": kept, "generator": units}}

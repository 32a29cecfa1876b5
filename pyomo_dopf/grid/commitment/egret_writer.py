"""An instance as Egret's model data."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.egret_data import PRICED_LOAD, bus_demand
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.unit import FREE, Unit
from pyomo_dopf.grid.readers.egret_elements import copied, is_series, series
from pyomo_dopf.grid.writers.egret_writer import element_names, to_egret


def _is_read(instance: Instance) -> bool:
    source = instance.case.source if instance.case else None
    return source is not None and "time_keys" in source["system"]


def names_of(instance: Instance, table: str) -> list[str]:
    """The keys in the data of the rows of one table of `instance.net`."""
    rows = getattr(instance.net, table)
    return [str(name) for name in (rows.name if _is_read(instance) else rows.id)]


def elements_of(
    data: dict[str, Any], instance: Instance, kind: str, table: str
) -> list[dict[str, Any]]:
    """The data's elements for the rows of one table of `instance.net`."""
    found = {str(name): element for name, element in (data["elements"].get(kind) or {}).items()}
    if kind == "generator":
        loads = data["elements"].get("load", {})
        found = {f"{PRICED_LOAD}{name}": load for name, load in loads.items()} | found
    return [found[name] for name in names_of(instance, table)]


def add_loads(data: dict[str, Any], instance: Instance, name: str, loads: Floats) -> None:
    """Add a load `{name}_{bus}` at each bus that has one, given buses by periods in MW."""
    keys = {str(bus): bus for bus in data["elements"]["bus"]}
    for bus, load in zip(names_of(instance, "buses"), loads, strict=True):
        if np.abs(load).max() > 1e-9:
            table, key = data["elements"].setdefault("load", {}), f"{name}_{bus}"
            while key in table:
                key += "_"
            table[key] = {"bus": keys[bus], "in_service": True, "p_load": series(load)}


def egret_data(instance: Instance) -> dict[str, Any]:
    """A copy of the data that an instance was read from, or new data for a generated one."""
    if instance.case is not None and _is_read(instance):
        return _in_step(copied(instance.case.source), instance)
    net, base, hours = instance.net, instance.net.base_mva, instance.period_hours
    unguarded = np.zeros(len(net.branches), dtype=bool)
    lines = replace(net.branches, rate_c=instance.emergency, guarded=unguarded)
    net = replace(net, branches=lines, source=None)
    data, branches = to_egret(net), element_names(net, "branches")
    data["system"] |= {
        "time_keys": [str(t + 1) for t in range(instance.periods)],
        "time_period_length_minutes": round(60 * hours),
        "reserve_requirement": series(base * instance.reserve),
    }
    data["elements"]["load"] = {}
    add_loads(data, instance, "load", base * instance.demand)
    if instance.outages:
        data["elements"]["contingency"] = {
            branches[q]: {"branch_contingency": branches[q]} for q in instance.outages
        }
    generators = elements_of(data, instance, "generator", "generators")
    for unit, element in zip(instance.units, generators, strict=True):
        element |= _output(unit, base, hours)
        element |= _states(unit, base, hours) if unit.thermal else {}
    return data


def _in_step(data: dict[str, Any], instance: Instance) -> dict[str, Any]:
    """The data over the instance's periods, with more loads where its demand was changed."""
    data["system"]["time_keys"] = data["system"]["time_keys"][: instance.periods]
    _cut(data, instance.periods)
    assert instance.case is not None
    read = bus_demand(data, instance.case.buses.name.tolist(), instance.periods)
    change = instance.net.base_mva * instance.demand - read[instance.case.live["buses"]]
    add_loads(data, instance, "change", change)
    return data


def _cut(data: Any, periods: int) -> None:
    for value in data.values():
        if is_series(value):
            value["values"] = value["values"][:periods]
        elif isinstance(value, dict):
            _cut(value, periods)


def _over_time(values: list[Any]) -> Any:
    if all(value == values[0] for value in values):
        return values[0]
    return {"data_type": "time_series", "values": values}


def _output(unit: Unit, base: float, hours: float) -> dict[str, Any]:
    by_period = zip((base * unit.power).tolist(), (unit.cost / hours).tolist(), strict=True)
    curves = [list(dict(zip(*each, strict=True)).items()) for each in by_period]
    costs: list[Any] = [
        {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points}
        for points in curves
    ]
    # Egret takes only a price for a unit that it does not commit.
    if not unit.thermal and None not in (prices := [_price(points) for points in curves]):
        costs = prices
    return {
        "generator_type": "thermal" if unit.thermal else "renewable",
        "p_min": _over_time([points[0][0] for points in curves]),
        "p_max": _over_time([points[-1][0] for points in curves]),
        "p_cost": _over_time(costs),
    }


def _price(points: list[tuple[float, float]]) -> float | None:
    """The slope of a curve that is a line through 0; else None."""
    power, cost = np.array(points).T
    farthest = np.abs(power).argmax()
    price = float(cost[farthest] / power[farthest]) if power[farthest] else 0.0
    return price if np.allclose(cost, price * power, rtol=1e-12, atol=0) else None


def _states(unit: Unit, base: float, hours: float) -> dict[str, Any]:
    # Egret needs every limit, so one that never binds stands for none.
    wide = 2 * max(np.abs(unit.power).max(), abs(unit.initial_power))
    limits = np.where(np.isinf(unit.switching_limits), wide, unit.switching_limits)
    starting, stopping = (base * (unit.pmin + (limits - unit.pmin) / hours)).tolist()
    up, down = (wide if np.isinf(ramp) else ramp for ramp in (unit.ramp_up, unit.ramp_down))
    fixed = _over_time([None if state == FREE else state for state in unit.fixed.tolist()])
    return {
        "ramp_up_60min": float(base * up / hours),
        "ramp_down_60min": float(base * down / hours),
        "startup_capacity": _over_time(starting),
        "shutdown_capacity": _over_time(stopping),
        "min_up_time": hours * unit.min_up,
        "min_down_time": hours * unit.min_down,
        "initial_status": hours * unit.initial_periods,
        "initial_p_output": base * unit.initial_power,
        "startup_cost": [(hours * lag, cost) for lag, cost in unit.startup_costs],
        "shutdown_cost": unit.shutdown_cost,
        **({} if fixed is None else {"fixed_commitment": fixed}),
        **({} if unit.gives_reserve else {"provides_reserve": False}),
    }

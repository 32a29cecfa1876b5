"""Egret's model data with time series, as an instance. Its attributes mean what they do there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.commitment.egret_penalties import penalties_from_egret
from pyomo_dopf.grid.commitment.egret_units import HANDLED, Units
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.network import PolynomialCost
from pyomo_dopf.grid.readers.egret import RATINGS, network_from_egret
from pyomo_dopf.grid.readers.egret_elements import Elements, copied, is_series, series

PRICED_LOAD = "load "
"""A load with a price becomes a generator of negative output, named this and then its own name."""
REMARKS = "conversion_notes"
"""Ours, in the system of a case from another tool: what was changed or left out in reading it."""

_LIMITS = (*RATINGS.values(), "minimum_limit", "maximum_limit", "reactance", "gs")
_STEADY = (
    *("in_service", "planned_outage", "violation_penalty"),
    *("transformer_phase_shift", "transformer_tap_ratio"),
)
_STORAGE_RESULTS = ("p_charge", "p_discharge", "state_of_charge", "operational_cost")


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
    _refuse_unmodelled(data, system, periods)
    posed = _with_priced_loads(data, periods)
    case = network_from_egret(posed, name, period=0, handled=HANDLED)
    case, base = replace(case, source=copied(dict(data))), case.base_mva

    loads = Elements(posed, "load", 0)
    at = loads.positions("bus", {bus: row for row, bus in enumerate(case.buses.name)})
    demand = np.zeros((len(case.buses), periods))
    np.add.at(demand, at, loads.over_time("p_load", periods, 0) * loads.in_service()[:, None])
    units = Units(posed, periods, case)
    for curves in units.curves:
        priced = replace(case.generators, cost=[curve or PolynomialCost(()) for curve in curves])  # type: ignore[arg-type]
        costs.require_costs(replace(case, generators=priced))
    made, totals, notes = units.read()
    return Instance(
        case.active,
        made,
        demand[case.live["buses"]] / base,
        Elements(system, "system").over_time("reserve_requirement", periods, 0)[0] / base,
        case.active.branches.emergency,
        tuple(np.flatnonzero(case.active.branches.guarded).tolist()),
        case.period_hours,
        penalties_from_egret(data),
        (*_remarks(data), *case.notes, *notes),
        case,
        totals=totals,
    )


def _remarks(data: Mapping[str, Any]) -> list[str]:
    given = data["system"].get(REMARKS)
    return [str(remark) for remark in given] if isinstance(given, list | tuple) else []


def _refuse_unmodelled(data: Mapping[str, Any], system: Mapping[str, Any], periods: int) -> None:
    for kind in ("system", *data["elements"]):
        elements = Elements(system if kind == "system" else data, kind, 0)
        for row, element in enumerate(elements.rows):
            for key, value in element.items():
                values = elements.by_period(row, key, periods) if is_series(value) else [value]
                steady = key in (*_LIMITS, *_STEADY) or (
                    kind == "storage" and key not in _STORAGE_RESULTS
                )
                if steady and any(v != values[0] for v in values[1:]):
                    raise elements.error(row, f"its {key} changes over time, which is not modelled")


def _with_priced_loads(data: Mapping[str, Any], periods: int) -> dict[str, Any]:
    loads, kept = Elements(data, "load", 0), {}
    generators = Elements(data, "generator", 0)
    # A commitment takes the fuel curve before the cost curve, where an OPF does the reverse.
    units = {
        name: {**unit, "p_cost": None} if unit.get("p_fuel") else unit
        for name, unit in zip(generators.names, generators.rows, strict=True)
    }
    demand = loads.over_time("p_load", periods, 0)
    for row, (name, load) in enumerate(zip(loads.names, loads.rows, strict=True)):
        if load.get("p_price") is None:
            kept[name] = load
        elif PRICED_LOAD + name in units:
            raise loads.error(
                row, f"it has a price, and a generator is named {PRICED_LOAD + name!r}"
            )
        else:
            limits = {"p_min": series(-demand[row]), "p_max": 0.0, "p_cost": load["p_price"]}
            units[PRICED_LOAD + name] = {**load, **limits, "generator_type": "virtual"}
    return {**data, "elements": {**data["elements"], "load": kept, "generator": units}}

"""The JSON of UnitCommitment.jl, restated as Egret's model data.

Its costs, penalties and ramps are for one time step, where Egret's are for an hour.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.json_entry import Entry, model_data, timed
from pyomo_dopf.grid.commitment.julia_units import generator, store
from pyomo_dopf.grid.commitment.totals import RESERVE

_VERSIONS = re.compile(r"v?0\.[234](\.\d+)?")
_HORIZONS = {"Time horizon (min)": 1, "Time (h)": 60, "Time horizon (h)": 60}
# Only the WanHob2016 formulation ties a unit's flexiramp to its limits; elsewhere it is free.
_NO_FLEXIRAMP = "a flexiramp reserve has no effect, as in UnitCommitment.jl's default formulation"
_RATINGS = {
    "rating_long_term": "Normal flow limit (MW)",
    "rating_emergency": "Emergency flow limit (MW)",
}


@np.errstate(all="ignore")
def from_unit_commitment_jl(data: Mapping[str, Any]) -> dict[str, Any]:
    """A case of version 0.2 to 0.4. Files from before 0.3 state no version."""
    case = Entry(data)
    parameters = Entry(case.get("Parameters"), "Parameters", parent=case)
    minutes = _time_step(parameters)
    case.periods, hours = parameters.periods, minutes / 60
    # A credit and one scenario's label change nothing.
    case.read.update(("SOURCE", "LICENSE"))
    parameters.read.update(("Scenario name", "Scenario weight"))

    buses = case.members("Buses", "bus")
    loads = _loads(case, buses, hours)
    spinning, products = _reserves(case, parameters, hours)
    # A single reserve is the system's.
    system = spinning.popitem()[1] if len(spinning) == 1 else {}
    shed = parameters.figures("Power balance penalty ($/MW)", 1000)
    if shed.min() < 0:
        raise parameters.error("its 'Power balance penalty ($/MW)' is negative")
    system["load_mismatch_cost"] = timed(shed / hours)
    units = {
        unit.name: generator(unit, hours, products)
        for unit in case.members("Generators", "generator")
    }
    stores = {s.name: store(s, hours) for s in case.members("Storage units", "storage unit", {})}
    lines = {k.name: _line(k, hours) for k in case.members("Transmission lines", "line", {})}
    outages = {c.name: _outage(c) for c in case.members("Contingencies", "contingency", {})}
    names = [bus.name for bus in buses]
    if not lines:
        # With no lines, all its buses are one.
        for element in (*units.values(), *loads.values(), *stores.values()):
            element["bus"] = names[0] if str(element["bus"]) in names else element["bus"]
        names = names[:1]
    elements = {"load": loads, "generator": units, "storage": stores, "branch": lines}
    elements |= {RESERVE: spinning} if spinning else {}
    return model_data(
        case, minutes, system, bus={name: {} for name in names}, **elements, contingency=outages
    )


def _time_step(parameters: Entry) -> float:
    """The minutes of a step, once the version is known and the steps are counted."""
    if not _VERSIONS.fullmatch(version := str(parameters.get("Version", "0.2"))):
        raise parameters.error(f"its 'Version' is {version!r:.40}; only 0.2 to 0.4 can be read")
    minutes = parameters.number("Time step (min)", 60)
    if minutes <= 0:
        raise parameters.error("its 'Time step (min)' must be positive")
    key = next(filter(parameters.has, _HORIZONS), "Time horizon (h)")
    parameters.count_periods(parameters.number(key) * _HORIZONS[key] / minutes)
    return minutes


def _loads(case: Entry, buses: list[Entry], hours: float) -> dict[str, Any]:
    loads = {b.name: {"bus": b.name, "p_load": timed(b.figures("Load (MW)"))} for b in buses}
    for load in case.members("Price-sensitive loads", "load", {}):
        name = load.name
        while name in loads:
            name += " (priced)"
        loads[name] = {
            "bus": load.get("Bus"),
            "p_load": timed(load.figures("Demand (MW)")),
            "p_price": timed(load.figures("Revenue ($/MW)") / hours),
        }
    return loads


def _reserves(
    case: Entry, parameters: Entry, hours: float
) -> tuple[dict[str, Any], dict[str, bool] | None]:
    """The spinning reserves by name; and if the file names its reserves, whether each is one."""
    given = Entry(case.get("Reserves", {}), "Reserves")
    if given.has("Spinning (MW)") or not given.fields:
        amount = Entry(given.fields, "Reserves", parent=case).figures("Spinning (MW)", 0)
        price = parameters.number("Reserve shortfall penalty ($/MW)", -1)
        return {"": _requirement(amount, price / hours)}, None
    spinning = {}
    for product in (products := case.members("Reserves", "reserve")):
        kind, amount = str(product.get("Type")).lower(), product.figures("Amount (MW)")
        price = product.number("Shortfall penalty ($/MW)", -1)
        if kind == "spinning":
            spinning[product.name] = _requirement(amount, price / hours)
        elif kind == "flexiramp":
            product.remarks.append(_NO_FLEXIRAMP)
        else:
            raise product.error(f"its 'Type' is {kind!r:.40}, not spinning or flexiramp")
    return spinning, {product.name: product.name in spinning for product in products}


def _requirement(amount: Floats, price: float) -> dict[str, Any]:
    # A negative penalty forbids a shortfall.
    priced = {"reserve_shortfall_cost": price} if price >= 0 else {}
    return {"reserve_requirement": timed(amount.clip(min=0)), **priced}


def _line(line: Entry, hours: float) -> dict[str, Any]:
    # Flows follow from the susceptance alone.
    line.read.add("Reactance (ohms)")
    if not (susceptance := line.number("Susceptance (S)")):
        raise line.error("its 'Susceptance (S)' is 0")
    return {
        "from_bus": line.get("Source bus"),
        "to_bus": line.get("Target bus"),
        "branch_type": "line",
        "reactance": 1 / susceptance,
        "rating_long_term": None,
        **{ours: timed(line.figures(key)) for ours, key in _RATINGS.items() if line.has(key)},
        "violation_penalty": timed(line.figures("Flow limit penalty ($/MW)", 5000) / hours),
    }


def _outage(outage: Entry) -> dict[str, Any]:
    lost = outage.listed("Affected lines", [])
    if len(lost) != 1 or outage.get("Affected generators", []) or outage.get("Affected units", []):
        raise outage.error("only the outage of one line is modelled")
    return {"branch_contingency": lost[0]}

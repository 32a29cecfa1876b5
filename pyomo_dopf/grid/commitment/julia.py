"""The JSON of UnitCommitment.jl, restated as Egret's model data.

Its costs, penalties and ramps are for one time step, where Egret's are for an hour.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.grid.commitment.json_entry import Entry, model_data, timed
from pyomo_dopf.grid.commitment.julia_units import generator, store

_VERSIONS = re.compile(r"v?0\.[234](\.\d+)?")
_HORIZONS = {"Time horizon (min)": 1, "Time (h)": 60, "Time horizon (h)": 60}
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
    system, products = _reserves(case, parameters, hours)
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
) -> tuple[dict[str, Any], list[str] | None]:
    """The system's attributes, and the names of the products; None before they had any."""
    given = Entry(case.get("Reserves", {}), "Reserves")
    if given.has("Spinning (MW)") or not given.fields:
        amount = Entry(given.fields, "Reserves", parent=case).figures("Spinning (MW)", 0)
        price, names = parameters.number("Reserve shortfall penalty ($/MW)", -1), None
    else:
        products = case.members("Reserves", "reserve")
        for number, product in enumerate(products):
            if (kind := str(product.get("Type")).lower()) != "spinning":
                raise product.error(f"its 'Type' is {kind!r:.40}; only spinning is modelled")
            if number:
                raise product.error("only one spinning reserve is modelled")
        amount, names = products[0].figures("Amount (MW)"), [products[0].name]
        price = products[0].number("Shortfall penalty ($/MW)", -1)
    # A negative penalty forbids a shortfall.
    priced = {"reserve_shortfall_cost": price / hours} if price >= 0 else {}
    return {"reserve_requirement": timed(amount), **priced}, names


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

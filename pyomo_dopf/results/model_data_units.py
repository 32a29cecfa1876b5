"""A schedule's units, reserves, fuel and security constraints, in the fields that Egret fills."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.egret_reserves import PRODUCTS
from pyomo_dopf.grid.commitment.egret_writer import elements_of
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.operation import Operation
from pyomo_dopf.grid.commitment.totals import FUEL_SUPPLY, Total
from pyomo_dopf.grid.commitment.unit import Unit
from pyomo_dopf.grid.readers.egret_elements import series
from pyomo_dopf.results.tables import Columns, Tables

_Fields = dict[str, Floats]


def fill_units(data: dict[str, Any], instance: Instance, tables: Tables) -> None:
    """Write the tables `schedule`, `periods` and `totals` into the instance's data."""
    system, base, periods = data["system"], instance.net.base_mva, tables["periods"]
    traded = [product for product in PRODUCTS if any(t.kind == product for t in instance.totals)]
    elements = elements_of(data, instance, "generator", "generators")
    rows = _by_element(tables["schedule"], instance.periods)
    for unit, element, own in zip(instance.units, elements, rows, strict=True):
        if "p_load" in element:
            fields = {"p_load_shed": own["pg"] - base * unit.pmin, "payment_revenue": -own["cost"]}
        elif unit.thermal:
            fields = _thermal(unit, own, traded) | {"headroom": _headroom(unit, own, instance)}
            if "reserve_requirement" in system or unit.shares:
                fields["reserve_supplied"] = own["reserve"]
            fields |= {f"{name}_supplied": own[name] for name in unit.shares}
        else:
            fields = {"pg": own["pg"], "production_cost": own["cost"]}
        _put(element, fields)
    if "reserve_requirement" in system:
        price = periods.get("reserve_price", np.zeros(instance.periods))
        _put(system, {"reserve_shortfall": periods["shortfall"], "reserve_price": price})
    rows = _by_element(tables["totals"], instance.periods) if instance.totals else iter(())
    for total, own in zip(instance.totals, rows, strict=True):
        listed = data["elements"].get(total.owner) or {"": system}
        element = {str(name): each for name, each in listed.items()}[total.name]
        _put(element, _total(total, own, element))


def _by_element(table: Columns, periods: int) -> Iterator[_Fields]:
    for first in range(0, len(table["period"]), periods):
        yield {name: column[first : first + periods] for name, column in table.items()}


def _put(element: dict[str, Any], fields: _Fields) -> None:
    element |= {key: series(values) for key, values in fields.items()}


def _thermal(unit: Unit, own: _Fields, traded: list[str]) -> _Fields:
    fixed, none = own["commitment_cost"], np.zeros(len(own["pg"]))
    fields = {"pg": own["pg"], "commitment": own["on"]}
    fields |= {"commitment_cost": fixed, "production_cost": own["cost"] - fixed}
    for product in traded:
        fields[f"{product}_supplied"] = sum(
            (own.get(name, none) for name in PRODUCTS[product]), none
        )
    if "regulation_up" in traded:
        fields["regulation_provider"] = own.get("regulating", none)
    if unit.fuel is not None:
        fields["fuel_consumed"] = own["fuel"]
        if unit.fuel.aux_price is not None:
            fields["aux_fuel_consumed"] = own["aux_fuel"]
        if unit.fuel.switching != "blending":
            fields["aux_fuel_status"] = own["on_aux_fuel"]
    return fields


def _headroom(unit: Unit, own: _Fields, instance: Instance) -> Floats:
    """The MW beyond its output and its reserve that a unit's limits and its ramp leave."""
    base = instance.net.base_mva
    run = Operation(unit, own | {"pg": own["pg"] / base}, instance.relaxed)
    starting, stopping = np.minimum(unit.switching_limits, unit.pmax)
    ramped = np.minimum(np.append(unit.initial_power, run.output[:-1]) + unit.ramps[0], unit.pmax)
    most = np.minimum(
        ramped * (run.on - run.start) + starting * run.start,
        unit.pmax * run.on - (unit.pmax - stopping) * np.append(run.stop[1:], 0),
    )
    return np.maximum(base * (most - run.output) - own["reserve"], 0)


def _total(total: Total, own: _Fields, element: dict[str, Any]) -> _Fields:
    if total.kind == FUEL_SUPPLY:
        return {"fuel_consumed": own["amount"]}
    if not total.is_reserve:
        is_soft = np.isfinite(total.penalty).any()
        return {"pf": own["amount"]} | ({"pf_violation": 0.0 - own["slack"]} if is_soft else {})
    if f"{total.kind}_requirement" not in element:
        return {}
    return {f"{total.kind}_shortfall": own["slack"], f"{total.kind}_price": own["price"]}

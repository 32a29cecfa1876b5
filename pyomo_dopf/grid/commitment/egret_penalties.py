"""The prices at which Egret's commitment lets limits be passed."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.limits import without_penalties
from pyomo_dopf.grid.commitment.penalties import Penalties
from pyomo_dopf.grid.costs import OVERLOAD_PRICE
from pyomo_dopf.grid.readers.egret_elements import Elements

STATED_ONLY = "stated_penalties_only"
"""Ours, in the system of a case from another tool: Egret's default prices and surplus are off."""

MISMATCH_PRICE = 1e6
# Egret's other default prices are the price of a mismatch over these.
_DIVISORS = {
    "reserve_shortfall_cost": 10.0,
    "transmission_flow_violation_cost": 2.0,
    "interface_flow_violation_cost": 10 / 3,
    "contingency_flow_violation_cost": 2.0,
}


def _system(data: Mapping[str, Any]) -> Elements:
    return Elements({"elements": {"system": {"data": data["system"]}}}, "system", 0)


def _stated(system: Elements, key: str, default: float) -> Floats:
    prices = system.over_time(key, len(system.rows[0]["time_keys"]), default)[0]
    if prices.min() < 0 or np.isinf(prices).any() != np.isinf(prices).all():
        raise InputError(f"its {key} must not be negative, nor infinite in some periods only")
    return prices


def _price(system: Elements, key: str, default: float | None = None) -> float:
    """A price that holds throughout; by default, Egret's."""
    if default is None:
        default = _stated(system, "load_mismatch_cost", MISMATCH_PRICE)[0] / _DIVISORS[key]
    prices = _stated(system, key, default)
    if np.any(prices != prices[0]):
        raise InputError(f"its {key} changes over time, which is not modelled")
    return float(prices[0])


def penalties_from_egret(data: Mapping[str, Any]) -> Penalties:
    """Those of Egret's default, which balances each bus at a price."""
    system = _system(data)
    overload = _price(system, "transmission_flow_violation_cost", OVERLOAD_PRICE)
    if system.numbers(STATED_ONLY, 0)[0]:
        shed = _stated(system, "load_mismatch_cost", inf).tolist()
        shortfall = _price(system, "reserve_shortfall_cost", inf)
        return Penalties(tuple(shed) if len(set(shed)) > 1 else shed[0], overload, shortfall)
    mismatch = _price(system, "load_mismatch_cost", MISMATCH_PRICE)
    shortfall = _price(system, "reserve_shortfall_cost")
    outage = _price(system, "contingency_flow_violation_cost")
    return Penalties(mismatch, overload, shortfall, mismatch, outage=outage)


def with_slack_type(instance: Instance, slack_type: Any) -> Instance:
    """An instance read from Egret's data, under a member of Egret's `SlackType` or its name.

    `NONE` forbids a mismatch and the overload of a branch. `TRANSMISSION_LIMITS` prices every
    branch and interface, and leaves a mismatch only to the reference bus.
    """
    name = str(getattr(slack_type, "name", slack_type))
    require_choice("slack_type", name, ("BUS_BALANCE", "TRANSMISSION_LIMITS", "NONE"))
    if name == "BUS_BALANCE":
        return instance
    net, own = instance.net, instance.penalties
    if name == "NONE":
        penalties = own._replace(shed=inf, surplus=inf)
        return replace(instance, net=without_penalties(net, "branches"), penalties=penalties)
    assert instance.case is not None
    data = instance.case.source
    system, tables = _system(data), dict[str, Any]()
    for name, kind, key in (
        ("branches", "branch", "transmission_flow_violation_cost"),
        ("interfaces", "interface", "interface_flow_violation_cost"),
    ):
        table, given = getattr(net, name), Elements(data, kind)
        # A penalty that is stated as None keeps a limit hard.
        rows = zip(given.names, given.rows, strict=True)
        unstated = np.isin(table.name, [k for k, row in rows if "violation_penalty" not in row])
        tables[name] = replace(
            table, penalty=np.where(unstated, _price(system, key), table.penalty)
        )
    names, reference = net.buses.name.tolist(), str(data["system"].get("reference_bus"))
    bus = int(net.buses.id[names.index(reference if reference in names else min(names))])
    # Egret charges the whole horizon's mismatch in each period.
    price = instance.periods * _price(system, "load_mismatch_cost", MISMATCH_PRICE)
    penalties = own._replace(shed=price, surplus=price, slack_bus=bus)
    return replace(instance, net=replace(net, **tables), penalties=penalties)

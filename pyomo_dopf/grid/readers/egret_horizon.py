"""The time series of Egret's model data, as the horizon of a dispatch."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Horizon, Network, PolynomialCost
from pyomo_dopf.grid.readers import egret_supply
from pyomo_dopf.grid.readers.egret_elements import Elements, is_series
from pyomo_dopf.grid.readers.egret_supply import COST_KEYS

# A horizon holds the first few. A DC dispatch makes no use of the rest.
_MAY_VARY = {
    "load": ("p_load", "q_load"),
    "generator": (
        *("p_min", "p_max", *COST_KEYS, "pg", "qg", "vg", "q_min", "q_max", "q_cost"),
        *("startup_cost", "shutdown_cost"),
    ),
    "bus": ("vm", "va", "v_min", "v_max"),
    "shunt": ("bs",),
    "dc_branch": ("pf",),
}


class FirstPeriod(Elements):
    """The elements at the first period, where what a horizon cannot hold must stay as it is."""

    def __init__(self, data: Mapping[str, Any], kind: str) -> None:
        super().__init__(data, kind, 0)
        self.periods = period_count(data)

    def at_period(self, row: int, key: str) -> Any:
        """The first value of a time series."""
        values = self.by_period(row, key, self.periods)
        matters = self.rows[row].get("in_service") is not False
        if matters and key not in _MAY_VARY.get(self.kind, ()):
            for period, value in enumerate(values):
                if not np.array_equal(np.array(value, object), np.array(values[0], object)):
                    cause = f"its {key} changes in period {period + 1}, which is not modelled"
                    raise self.error(row, cause)
        return values[0]


def period_count(data: Mapping[str, Any]) -> int:
    """The number of time keys, or 1 if there are none."""
    keys = data["system"].get("time_keys")
    if keys is None:
        return 1
    if isinstance(keys, str | Mapping) or not hasattr(keys, "__len__"):
        raise InputError("its system's time_keys must be a list with an entry for each period")
    return max(len(keys), 1)


def period_hours(data: Mapping[str, Any]) -> float:
    """The length of a period."""
    system = Elements({"elements": {"system": {"data": data["system"]}}}, "system")
    hours = float(system.numbers("time_period_length_minutes", 60)[0]) / 60
    if not 0 < hours < math.inf:
        raise InputError("its time_period_length_minutes must be positive")
    return hours


def with_horizon(net: Network, data: Mapping[str, Any]) -> Network:
    """The network of the data's first period, over all of them."""
    periods, base = period_count(data), net.base_mva
    loads, unit = Elements(data, "load", 0), Elements(data, "generator", 0)
    at = loads.positions("bus", {name: row for row, name in enumerate(net.buses.name)})
    pd, on = np.zeros((len(net.buses), periods)), loads.in_service()
    np.add.at(pd, at[on], loads.over_time("p_load", periods, 0)[on])
    cost = np.repeat(net.generators.cost[:, None], periods, axis=1)
    priced = np.array(
        [any(is_series(row.get(key)) for key in COST_KEYS) for row in unit.rows], bool
    )
    changing = unit.take(priced)
    for period in range(1, periods if len(changing) else 0):
        changing.period = period
        cost[priced, period] = egret_supply.costs(changing, base)
    pmin, pmax = unit.over_time("p_min", periods, 0), unit.over_time("p_max", periods)
    net = replace(net, horizon=Horizon(pd / base, pmin / base, pmax / base, cost))
    return _with_units_held_off(replace(net, notes=(*net.notes, *_commitment_note(data))), unit)


def _with_units_held_off(net: Network, unit: Elements) -> Network:
    """The network with no output or cost where a `fixed_commitment` is 0."""
    old, units = net.series, net.generators
    off = unit.over_time("fixed_commitment", old.periods, 1) == 0
    off &= egret_supply.is_thermal(unit)[:, None]
    pmin, pmax, cost = np.where(off, 0.0, old.pmin), np.where(off, 0.0, old.pmax), old.cost.copy()
    cost[off] = PolynomialCost((0.0,))
    # A start or a stop is not a ramp, and the ramps would forbid most.
    switched = off.any(axis=1) & ~off.all(axis=1)
    ramped = switched & np.isfinite(np.minimum(units.ramp_up, units.ramp_down)) & units.in_service
    notes = unit.note(ramped, "its fixed_commitment starts or stops it, so its ramps are not used")
    units = replace(
        units,
        pmin=pmin[:, 0],
        pmax=pmax[:, 0],
        cost=cost[:, 0],
        ramp_up=np.where(switched, np.inf, units.ramp_up),
        ramp_down=np.where(switched, np.inf, units.ramp_down),
        initial_power=np.where(off[:, 0], 0.0, units.initial_power),
        has_initial_power=units.has_initial_power & ~off[:, 0],
    )
    horizon = Horizon(old.pd, pmin, pmax, cost)
    return replace(net, generators=units, horizon=horizon, notes=(*net.notes, *notes))


def _commitment_note(data: Mapping[str, Any]) -> list[str]:
    owners = [data["system"]]
    for kind in ("generator", "area", "zone"):
        owners += Elements(data, kind).rows
    keys = {str(key) for owner in owners for key, value in owner.items() if _is_given(value)}
    found = {
        "reserves": any(key.endswith("_requirement") for key in keys),
        "minimum times": keys & {"min_up_time", "min_down_time"},
        "start-ups": keys & {"startup_cost", "startup_fuel", "startup_curve", "shutdown_cost"},
        "dual fuels": "aux_fuel_capable" in keys,
    }
    unused = ", ".join(what for what, given in found.items() if given)
    note = f"a dispatch runs every unit that is not fixed off; only a commitment uses {unused}"
    return [note] if unused else []


def _is_given(value: Any) -> bool:
    return bool(len(value) if isinstance(value, np.ndarray) and value.ndim else value)

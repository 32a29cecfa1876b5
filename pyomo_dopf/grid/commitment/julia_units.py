"""UnitCommitment.jl's generators and storage as Egret's, with the repairs that it makes."""

from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.json_entry import Entry, curve, timed
from pyomo_dopf.grid.commitment.named_reserves import ELIGIBILITY
from pyomo_dopf.grid.readers.egret_supply import MISSPELT

_UNLIMITED = 1e9
_SLOPE_ROUNDING = 1e-5


def generator(unit: Entry, hours: float, is_spinning: dict[str, bool] | None) -> dict[str, Any]:
    """A thermal or profiled unit, in steps of so many hours. `is_spinning` goes by reserve."""
    kind = str(unit.get("Type", "thermal")).lower()
    if kind == "profiled":
        return {
            "bus": unit.get("Bus"),
            "generator_type": "renewable",
            "p_min": timed(unit.figures("Minimum power (MW)", 0)),
            "p_max": timed(unit.figures("Maximum power (MW)")),
            "p_cost": timed(unit.figures("Cost ($/MW)") / hours),
        }
    if kind != "thermal":
        raise unit.error(f"its 'Type' is {kind!r:.40}, not Thermal or Profiled")
    power, cost = _production(unit)
    start, stop = (unit.number(f"{e} limit (MW)", _UNLIMITED) for e in ("Startup", "Shutdown"))
    if start < power[0].max():
        start = power[0].max()
        unit.remarks.append("the start-up limit is raised to the minimum output")
    status, before = unit.number("Initial status (h)"), unit.number("Initial power (MW)")
    if status < 0 and before > 1e-3:
        raise unit.error("it is off at the start, yet has an 'Initial power (MW)'")
    return {
        "bus": unit.get("Bus"),
        "generator_type": "thermal",
        "p_min": timed(power[0]),
        "p_max": timed(power[-1]),
        "p_cost": timed([curve(p, c / hours) for p, c in zip(power.T, cost.T, strict=True)]),
        "ramp_up_60min": unit.number("Ramp up limit (MW)", _UNLIMITED) / hours,
        "ramp_down_60min": unit.number("Ramp down limit (MW)", _UNLIMITED) / hours,
        "startup_capacity": timed(power[0] + (start - power[0]) / hours),
        "shutdown_capacity": timed(power[0] + (stop - power[0]) / hours),
        "min_up_time": unit.number("Minimum uptime (h)", 1),
        "min_down_time": unit.number("Minimum downtime (h)", 1),
        "initial_status": status,
        "initial_p_output": before,
        "startup_cost": _startups(unit, hours),
        "fixed_commitment": _states(unit),
        **_eligibility(unit, is_spinning),
    }


def _production(unit: Entry) -> tuple[Floats, Floats]:
    """The MW and the $ of a convex curve, points by periods; one column if it is steady."""
    keys = "Production cost curve (MW)", "Production cost curve ($)"
    powers, costs = ([unit.figures(key, value=point) for point in unit.listed(key)] for key in keys)
    if not powers or len(powers) != len(costs):
        raise unit.error("its production cost curve needs as many $ as MW")
    power, cost = np.split(np.array(np.broadcast_arrays(*powers, *costs)), 2)
    widths = np.diff(power, axis=0)
    slopes = np.where(widths > 0, np.diff(cost, axis=0) / widths, -np.inf)
    raised = np.where(widths > 0, np.maximum.accumulate(slopes, axis=0) - slopes, 0.0)
    if np.any(raised > _SLOPE_ROUNDING):
        unit.remarks.append("marginal costs are raised to make the cost curve convex")
        cost[1:] += np.cumsum(raised * widths, axis=0)
    return power, cost


def _startups(unit: Entry, hours: float) -> list[tuple[float, float]]:
    """The (hours off, cost) pairs, made to rise."""
    delays, costs = unit.listed("Startup delays (h)", [1]), unit.listed("Startup costs ($)", [0])
    numeric = all(isinstance(v, int | float) and abs(v) < 1e300 for v in (*delays, *costs))
    if len(delays) != len(costs) or not costs or not numeric:
        raise unit.error("its start-up costs and delays must be as many numbers each")
    pairs = [(delays[0], costs[0])]
    for delay, cost in zip(delays[1:], costs[1:], strict=True):
        earlier, cheaper = pairs[-1]
        pairs.append((delay if delay > earlier else earlier + hours, max(cost, cheaper)))
    if pairs != list(zip(delays, costs, strict=True)):
        unit.remarks.append("start-up delays or costs are raised so that none falls")
    return pairs


def _states(unit: Entry) -> Any:
    states = unit.listed("Commitment status", [None] * unit.periods)
    if len(states) != unit.periods or any(state not in (None, 0, 1) for state in states):
        raise unit.error(f"its 'Commitment status' must list {unit.periods} of true, false or null")
    must_run = np.broadcast_to(unit.figures("Must run?", 0), unit.periods).tolist()
    pairs = list(zip(must_run, states, strict=True))
    if any(must and state == 0 for must, state in pairs):
        raise unit.error("it must run, yet its 'Commitment status' is false")
    fixed = [1 if must else None if state is None else int(state) for must, state in pairs]
    return timed(fixed if len(set(fixed)) > 1 else fixed[:1])


def _eligibility(unit: Entry, is_spinning: dict[str, bool] | None) -> dict[str, Any]:
    if is_spinning is None:
        return {"provides_reserve": bool(unit.number("Provides spinning reserves?", 1))}
    listed = unit.listed("Reserve eligibility", [])
    for name in listed:
        if not isinstance(name, str) or name not in is_spinning:
            raise unit.error(f"its 'Reserve eligibility' lists unknown reserve {name!r:.40}")
    names = [name for name in listed if is_spinning[name]]
    several = {ELIGIBILITY: names} if sum(is_spinning.values()) > 1 else {}
    return {"provides_reserve": bool(names), **several}


def store(unit: Entry, hours: float) -> dict[str, Any]:
    """A storage unit. Its levels become shares of the largest."""
    low, high = unit.figures("Minimum level (MWh)", 0), unit.figures("Maximum level (MWh)")
    least = unit.number("Last period minimum level (MWh)", low[-1])
    if (most := unit.number("Last period maximum level (MWh)", high[-1])) < high[-1]:
        high = np.append(np.resize(high, unit.periods - 1), most)
    kept = 1 - unit.figures("Loss factor", 0)
    if kept.min() < 0 or kept.max() > 1:
        raise unit.error("its 'Loss factor' must be from 0 to 1")
    # Egret's first period loses nothing.
    initial = kept[0] * unit.number("Initial level (MWh)", 0)
    capacity = float(max(high.max(), initial)) or 1.0
    fields = {
        "bus": unit.get("Bus"),
        "energy_capacity": capacity,
        "initial_state_of_charge": float(initial / capacity),
        "end_state_of_charge": least / capacity,
        "minimum_state_of_charge": timed(low / capacity),
        "maximum_state_of_charge": timed(high / capacity),
        "retention_rate_60min": timed(kept ** (1 / hours)),
        "simultaneous_use": timed(unit.figures("Allow simultaneous charging and discharging", 1)),
        "charge_efficiency": timed(unit.figures("Charge efficiency", 1)),
        MISSPELT: timed(unit.figures("Discharge efficiency", 1)),
    }
    for way in ("charge", "discharge"):
        fields[f"min_{way}_rate"] = timed(unit.figures(f"Minimum {way} rate (MW)", 0))
        fields[f"max_{way}_rate"] = timed(unit.figures(f"Maximum {way} rate (MW)"))
        fields[f"{way}_cost"] = timed(unit.figures(f"{way.capitalize()} cost ($/MW)") / hours)
    return fields

"""The JSON of PGLib-UC and of UnitCommitment.jl, restated as Egret's model data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.commitment.egret_data import REMARKS
from pyomo_dopf.grid.commitment.egret_penalties import STATED_ONLY
from pyomo_dopf.grid.readers.egret_elements import series

_BASE_MVA = 100.0
_MOST_PERIODS = 100_000
_UNLIMITED = 1e9


class _Entry:
    """One JSON object, whose errors name it and the key."""

    def __init__(self, label: str, fields: Any, periods: int = 1) -> None:
        self.label, self.fields, self.periods = label, fields, periods
        if not isinstance(fields, Mapping):
            raise self.error("it is not a JSON object")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}" if self.label else cause)

    def get(self, key: str, default: Any = None) -> Any:
        value = self.fields.get(key)
        if value is None and default is None:
            raise self.error(f"it has no {key!r}")
        return default if value is None else value

    def listed(self, key: str, default: Any = None) -> list[Any]:
        if not isinstance(values := self.get(key, default), list):
            raise self.error(f"its {key!r} must be a list")
        return values

    def members(self, key: str, kind: str, default: Any = None) -> list[tuple[str, "_Entry"]]:
        table = _Entry(key, self.get(key, default)).fields
        return [(name, _Entry(f"{kind} {name!r}", table[name], self.periods)) for name in table]

    def over_time(self, key: str, default: float | None = None, value: Any = None) -> Floats:
        value = self.get(key, default) if value is None else value
        values = value if isinstance(value, list) else [value] * self.periods
        numeric = all(isinstance(v, int | float) and abs(v) < 1e300 for v in values)
        if len(values) != self.periods or not numeric:
            raise self.error(f"its {key!r} must be a number, or a list of {self.periods} numbers")
        return np.array(values, dtype=float)

    def number(self, key: str, default: float | None = None) -> float:
        values = self.over_time(key, default)
        if np.ptp(values):
            raise self.error(f"its {key!r} changes over time, which is not modelled")
        return float(values[0])


def _periods(count: float, entry: _Entry) -> int:
    if not (count == int(count) and 1 <= count <= _MOST_PERIODS):
        raise entry.error(
            f"its horizon is {count:g} periods, not a whole number up to {_MOST_PERIODS}"
        )
    return int(count)


def _model_data(periods: int, minutes: float, reserve: Floats, **elements: Any) -> dict[str, Any]:
    system = {
        "baseMVA": _BASE_MVA,
        "time_keys": [str(t + 1) for t in range(periods)],
        "time_period_length_minutes": minutes,
        "reference_bus": next(iter(elements["bus"]), None),
        "reference_bus_angle": 0.0,
        "reserve_requirement": series(reserve),
        STATED_ONLY: True,
    }
    return {"system": system, "elements": elements}


def _curve(power: Any, cost: Any) -> dict[str, Any]:
    """A cost curve through points, of which those at one power count once."""
    points = dict(zip(map(float, power), map(float, cost), strict=True))
    return {
        "data_type": "cost_curve",
        "cost_curve_type": "piecewise",
        "values": list(points.items()),
    }


def from_pglib_uc(data: Mapping[str, Any]) -> dict[str, Any]:
    """A PGLib-UC case: hourly, on one bus."""
    case = _Entry("", data)
    case.periods = _periods(case.number("time_periods"), case)
    units: dict[str, Any] = {}
    for name, unit in case.members("thermal_generators", "generator"):
        pmin, ramp_up, ramp_down = map(
            unit.number, ("power_output_minimum", "ramp_up_limit", "ramp_down_limit")
        )
        points = [_Entry(unit.label, point) for point in unit.listed("piecewise_production")]
        starts = [_Entry(unit.label, start) for start in unit.listed("startup")]
        was_on = unit.number("unit_on_t0")
        units[name] = {
            "bus": "1",
            "generator_type": "thermal",
            "p_min": pmin,
            "p_max": unit.number("power_output_maximum"),
            "p_cost": _curve(*([point.number(key) for point in points] for key in ("mw", "cost"))),
            "ramp_up_60min": ramp_up,
            "ramp_down_60min": ramp_down,
            # Its ramps are on the output above the minimum, and hold at a start and a stop too.
            "startup_capacity": min(unit.number("ramp_startup_limit"), pmin + ramp_up),
            "shutdown_capacity": min(unit.number("ramp_shutdown_limit"), pmin + ramp_down),
            "min_up_time": unit.number("time_up_minimum"),
            "min_down_time": unit.number("time_down_minimum"),
            "initial_status": unit.number("time_up_t0") if was_on else -unit.number("time_down_t0"),
            "initial_p_output": unit.number("power_output_t0"),
            "startup_cost": [(start.number("lag"), start.number("cost")) for start in starts],
            "fixed_commitment": 1 if unit.number("must_run", 0) else None,
        }
    for name, unit in case.members("renewable_generators", "generator", {}):
        if name in units:
            raise unit.error("it is both thermal and renewable")
        low, high = (
            series(unit.over_time(f"power_output_{end}")) for end in ("minimum", "maximum")
        )
        units[name] = {"bus": "1", "generator_type": "renewable", "p_min": low, "p_max": high}
    load = {"1": {"bus": "1", "p_load": series(case.over_time("demand"))}}
    reserve = case.over_time("reserves", 0)
    return _model_data(case.periods, 60, reserve, bus={"1": {}}, load=load, generator=units)


def from_unit_commitment_jl(data: Mapping[str, Any]) -> dict[str, Any]:
    """A UnitCommitment.jl case of version 0.2 to 0.4, whose costs and ramps are for one step."""
    case = _Entry("", data)
    parameters = _Entry("Parameters", case.get("Parameters"))
    minutes = parameters.number("Time step (min)", 60)
    if minutes <= 0:
        raise parameters.error("its 'Time step (min)' must be positive")
    keys = {"Time horizon (min)": 1, "Time (h)": 60, "Time horizon (h)": 60}
    key = next((key for key in keys if key in parameters.fields), "Time horizon (h)")
    case.periods = parameters.periods = _periods(
        parameters.number(key) * keys[key] / minutes, parameters
    )
    hours = minutes / 60
    for _, storage in case.members("Storage units", "storage unit", {}):
        raise storage.error("it is not modelled and would change the answer")

    buses = case.members("Buses", "bus")
    loads = {
        name: {"bus": name, "p_load": series(bus.over_time("Load (MW)"))} for name, bus in buses
    }
    for name, load in case.members("Price-sensitive loads", "load", {}):
        loads[f"{name} (priced)" if name in loads else name] = {
            "bus": load.get("Bus"),
            "p_load": series(load.over_time("Demand (MW)")),
            "p_price": series(load.over_time("Revenue ($/MW)") / hours),
        }
    product, reserve, shortfall = _reserve(case)
    raised: list[str] = []
    units = {
        name: _julia_unit(unit, hours, product, raised)
        for name, unit in case.members("Generators", "generator")
    }
    lines = case.members("Transmission lines", "line", {})
    branches = {name: _julia_line(line, hours) for name, line in lines}
    if not lines:
        # With no lines, all its buses are one.
        for element in (*units.values(), *loads.values()):
            element["bus"] = buses[0][0] if str(element["bus"]) in dict(buses) else element["bus"]
        buses = buses[:1]
    contingencies = {}
    for name, outage in case.members("Contingencies", "contingency", {}):
        lost = outage.listed("Affected lines", [])
        if (
            len(lost) != 1
            or outage.get("Affected generators", [])
            or outage.get("Affected units", [])
        ):
            raise outage.error("only the outage of one line is modelled")
        contingencies[name] = {"branch_contingency": lost[0]}
    posed = _model_data(
        case.periods,
        minutes,
        reserve,
        bus={name: {} for name, _ in buses},
        load=loads,
        generator=units,
        branch=branches,
        contingency=contingencies,
    )
    shed = parameters.over_time("Power balance penalty ($/MW)", 1000) / hours
    posed["system"]["load_mismatch_cost"] = series(shed) if np.ptp(shed) else float(shed[0])
    if shortfall >= 0:
        posed["system"]["reserve_shortfall_cost"] = shortfall / hours
    if raised:
        remark = f"{listing(raised)}: the start-up limit is raised to the minimum output"
        posed["system"][REMARKS] = [remark]
    return posed


def _reserve(case: _Entry) -> tuple[str | None, Floats, float]:
    """The name of the spinning product (None before version 0.3), its amount and its penalty."""
    reserves = _Entry("Reserves", case.get("Reserves", {}), case.periods)
    if not reserves.fields or "Spinning (MW)" in reserves.fields:
        return None, reserves.over_time("Spinning (MW)", 0), -1.0
    products = case.members("Reserves", "reserve")
    for number, (_, product) in enumerate(products):
        if number or str(product.get("Type")).lower() != "spinning":
            raise product.error("only one reserve, a spinning one, is modelled")
    name, product = products[0]
    return name, product.over_time("Amount (MW)"), product.number("Shortfall penalty ($/MW)", -1)


def _julia_line(line: _Entry, hours: float) -> dict[str, Any]:
    if not (susceptance := line.number("Susceptance (S)")):
        raise line.error("its 'Susceptance (S)' is 0")
    is_rated, emergency = "Normal flow limit (MW)" in line.fields, "Emergency flow limit (MW)"
    return {
        "from_bus": line.get("Source bus"),
        "to_bus": line.get("Target bus"),
        "branch_type": "line",
        "reactance": 1 / susceptance,
        "rating_long_term": line.number("Normal flow limit (MW)") if is_rated else None,
        **(
            {"rating_emergency": line.number(emergency, _UNLIMITED)}
            if is_rated or emergency in line.fields
            else {}
        ),
        "violation_penalty": line.number("Flow limit penalty ($/MW)", 5000) / hours,
    }


def _julia_unit(
    unit: _Entry, hours: float, product: str | None, raised: list[str]
) -> dict[str, Any]:
    kind = str(unit.get("Type", "thermal")).lower()
    if kind == "profiled":
        return {
            "bus": unit.get("Bus"),
            "generator_type": "renewable",
            "p_min": series(unit.over_time("Minimum power (MW)", 0)),
            "p_max": series(unit.over_time("Maximum power (MW)")),
            "p_cost": series(unit.over_time("Cost ($/MW)") / hours),
        }
    if kind != "thermal":
        raise unit.error(f"its 'Type' is {kind!r:.40}, not Thermal or Profiled")
    power, cost = (
        np.array([unit.over_time(key, value=point) for point in unit.listed(key)])
        for key in ("Production cost curve (MW)", "Production cost curve ($)")
    )
    delays, starts = unit.listed("Startup delays (h)", [1]), unit.listed("Startup costs ($)", [0])
    states = unit.listed("Commitment status", [None] * unit.periods)
    if (
        not len(power)
        or power.shape != cost.shape
        or len(delays) != len(starts)
        or len(states) != unit.periods
    ):
        raise unit.error("its cost curves, start-up lists or commitment status differ in length")
    must_run = unit.over_time("Must run?", 0)
    eligible = unit.get("Provides spinning reserves?", True)
    curves = [_curve(p, c / hours) for p, c in zip(power.T, cost.T, strict=True)]
    start, stop = (unit.number(f"{e} limit (MW)", _UNLIMITED) for e in ("Startup", "Shutdown"))
    if start < power[0].max():
        start = power[0].max()
        raised.append(unit.label)
    starting, stopping = (series(power[0] + (limit - power[0]) / hours) for limit in (start, stop))
    return {
        "bus": unit.get("Bus"),
        "generator_type": "thermal",
        "p_min": series(power[0]),
        "p_max": series(power[-1]),
        "p_cost": series(curves),
        "ramp_up_60min": unit.number("Ramp up limit (MW)", _UNLIMITED) / hours,
        "ramp_down_60min": unit.number("Ramp down limit (MW)", _UNLIMITED) / hours,
        "startup_capacity": starting,
        "shutdown_capacity": stopping,
        "min_up_time": unit.number("Minimum uptime (h)", 1),
        "min_down_time": unit.number("Minimum downtime (h)", 1),
        "initial_status": unit.number("Initial status (h)"),
        "initial_p_output": unit.number("Initial power (MW)"),
        "startup_cost": list(zip(delays, starts, strict=True)),
        "fixed_commitment": series(
            [1 if must else state for must, state in zip(must_run, states, strict=True)]
        ),
        "provides_reserve": eligible
        if product is None
        else product in unit.listed("Reserve eligibility", []),
    }

"""The JSON of PGLib-UC, restated as Egret's model data. All its limits are hard."""

from collections.abc import Mapping
from typing import Any

from pyomo_dopf.grid.commitment.json_entry import Entry, curve, model_data, timed


def from_pglib_uc(data: Mapping[str, Any]) -> dict[str, Any]:
    """A PGLib-UC case: hourly, on one bus."""
    case = Entry(data)
    case.count_periods(case.number("time_periods"))
    units = {unit.name: _thermal(unit) for unit in case.members("thermal_generators", "generator")}
    for unit in case.members("renewable_generators", "generator", {}):
        if unit.name in units:
            raise unit.error("it is both thermal and renewable")
        unit.read.add("name")
        low, high = (timed(unit.figures(f"power_output_{end}")) for end in ("minimum", "maximum"))
        units[unit.name] = {"bus": "1", "generator_type": "renewable", "p_min": low, "p_max": high}
    load = {"1": {"bus": "1", "p_load": timed(case.figures("demand"))}}
    system = {"reserve_requirement": timed(case.figures("reserves", 0))}
    return model_data(case, 60, system, bus={"1": {}}, load=load, generator=units)


def _thermal(unit: Entry) -> dict[str, Any]:
    unit.read.update(("name", "time_up_t0", "time_down_t0"))
    pmin, ramp_up, ramp_down = map(
        unit.number, ("power_output_minimum", "ramp_up_limit", "ramp_down_limit")
    )
    points, starts = (
        [Entry(each, unit.kind, unit.name, unit) for each in unit.listed(key)]
        for key in ("piecewise_production", "startup")
    )
    was_on = unit.number("unit_on_t0")
    return {
        "bus": "1",
        "generator_type": "thermal",
        "p_min": pmin,
        "p_max": unit.number("power_output_maximum"),
        "p_cost": curve(*([point.number(key) for point in points] for key in ("mw", "cost"))),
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

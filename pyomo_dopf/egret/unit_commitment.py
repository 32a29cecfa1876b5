"""`solve_unit_commitment`, shaped like Egret's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.egret.shared import Call, method_of_generator
from pyomo_dopf.grid.commitment.egret_data import with_angle_limits
from pyomo_dopf.grid.commitment.egret_penalties import with_slack_type
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.methods.commitment import commit

# Egret's formulations, by how the problem that they state differs from that of its default.
_FORMULATIONS = {
    "": (
        "tight",
        "compact",
        "random2",
        "CA",
        "OAV",
        "OAV_tighter",
        "OAV_original",
        "OAV_up_downtime",
    ),
    "reserve": ("super_tight", "CHP"),
    "reserve and ramps": ("KOW", "MLR"),
}
_DIFFERENCES = {
    f"create_{name}_unit_commitment_model": difference
    for difference, names in _FORMULATIONS.items()
    for name in names
}


def solve_unit_commitment(
    model_data: Any,
    solver: Any = None,
    mipgap: float = 0.001,
    timelimit: float | None = None,
    solver_tee: bool = True,
    symbolic_solver_labels: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    solve_method_options: Mapping[str, Any] | None = None,
    uc_model_generator: Any = None,
    relaxed: bool = False,
    return_model: bool = False,
    return_results: bool = False,
    *,
    method: str | None = None,
    zones: Any = None,
    network_constraints: str = "ptdf_power_flow",
    ptdf_options: Mapping[str, Any] | None = None,
    slack_type: Any = "BUS_BALANCE",
    **method_options: Any,
) -> Any:
    """Solve a unit commitment, and return a new ModelData with the schedule and its prices.

    Args:
        model_data: A ModelData with time series. It is not changed.
        solver: HiGHS, SCIP or Gurobi, as a Pyomo solver or its name; None is HiGHS.
        mipgap: The relative gap that is good enough.
        timelimit: The most seconds.
        solver_tee: Print a line about the solve on standard error.
        symbolic_solver_labels: Has no effect, as no solver file is written.
        solver_options: The solver's own options.
        solve_method_options: Refused, as no Pyomo solver is called.
        uc_model_generator: One of Egret's `create_` functions, whose problem is then solved.
        relaxed: Let the states be fractions. Prices come with every schedule.
        return_model: Also return the Pyomo model.
        return_results: Also return Pyomo's SolverResults, whose `result` is the `Result`.
        method: By default `zonal-admm` if there are `zones`, else `central`.
        zones: As `areas` of `partition`; a mapping may go by Egret's bus names.
        network_constraints: `ptdf_power_flow`, or `btheta_power_flow` to limit angles too.
        ptdf_options: Egret's tuning of its lazy loop, which does not move the optimum.
        slack_type: A member of Egret's `SlackType`, or its name.
        **method_options: Any other option of `commit`.

    Raises:
        InputError: For data or an option that cannot be used.
        SolveError: If there is no usable schedule.
    """
    call = Call(solver, timelimit, solver_tee, solver_options, return_model, return_results)
    refused = {
        "solve_method_options": solve_method_options,
        f"network_constraints={network_constraints!r}": network_constraints
        not in ("ptdf_power_flow", "btheta_power_flow"),
        "ptdf_options: branch_kv_threshold": (ptdf_options or {}).get("branch_kv_threshold"),
    }
    for name, given in refused.items():
        if given:
            raise InputError(f"{name} is not supported")
    instance = read_commitment(model_data)
    if not isinstance(instance, Instance):
        raise InputError(f"{instance.name}: a unit commitment needs time_keys and time series")
    if isinstance(zones, Mapping):
        buses = (instance.case or instance.net).buses
        ids = dict(zip(buses.name, buses.id.tolist(), strict=True))
        zones = {ids.get(bus, bus): label for bus, label in zones.items()}
    method = method or ("central" if zones is None else "zonal-admm")
    if network_constraints == "btheta_power_flow":
        instance = with_angle_limits(instance)
    if uc_model_generator is not None:
        instance = _as_stated_by(uc_model_generator, instance, relaxed)
    instance = with_slack_type(instance, slack_type)
    arguments = call.arguments(zones=zones, mip_gap=mipgap, relaxed=bool(relaxed), **method_options)
    return call.finish(commit(instance, method, **arguments))


def _as_stated_by(generator: Any, instance: Instance, relaxed: bool) -> Instance:
    """The problem that one of Egret's model generators states, or an InputError."""
    difference, name = method_of_generator(generator, _DIFFERENCES), generator.__name__
    if relaxed and name != "create_tight_unit_commitment_model":
        raise InputError(f"the relaxation of {name} is not supported; leave uc_model_generator out")
    for g, unit in enumerate(instance.units if "ramps" in difference else ()):
        if np.any(np.minimum(unit.switching_limits, unit.pmax) > unit.pmin + unit.ramps + 1e-9):
            raise InputError(
                f"{name} is not supported with generator {instance.net.generators.label(g)}: it "
                "would hold its start-up or shut-down capacity to its minimum output and one ramp"
            )
    if "reserve" not in difference:
        return instance
    return replace(instance, units=tuple(replace(u, offsets_reserve=False) for u in instance.units))

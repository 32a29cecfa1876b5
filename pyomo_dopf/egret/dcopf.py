"""`solve_dcopf`, shaped like Egret's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.egret import slack
from pyomo_dopf.egret.shared import Call, method_of_generator, require_physics, without_angle_limits
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import read
from pyomo_dopf.grid.writers.egret_writer import element_names, to_egret
from pyomo_dopf.methods.entry import solve
from pyomo_dopf.methods.run import check_values
from pyomo_dopf.methods.table import DEFAULT
from pyomo_dopf.models import btheta, ptdf

_METHODS = {"create_btheta_dcopf_model": "btheta", "create_ptdf_dcopf_model": "ptdf"}


def solve_dcopf(
    model_data: Any,
    solver: Any = None,
    timelimit: float | None = None,
    solver_tee: bool = True,
    symbolic_solver_labels: bool = False,
    options: Mapping[str, Any] | None = None,
    dcopf_model_generator: Any = None,
    return_model: bool = False,
    return_results: bool = False,
    *,
    method: str | None = None,
    areas: Any = None,
    include_angle_diff_limits: bool = False,
    include_feasibility_slack: bool = False,
    pw_cost_model: str = "delta",
    ptdf_options: Mapping[str, Any] | None = None,
    **method_options: Any,
) -> Any:
    """Solve a DC optimal power flow, and return a new ModelData with the answer.

    Args:
        model_data: A ModelData, or anything else that `read` takes. It is not changed.
        solver: A Pyomo solver or its name; None picks one.
        timelimit: The most seconds.
        solver_tee: Print a line about the solve on standard error.
        symbolic_solver_labels: Has no effect, as no solver file is written.
        options: The solver's own options.
        dcopf_model_generator: `create_btheta_dcopf_model` or `create_ptdf_dcopf_model`.
        return_model: Also return the Pyomo model.
        return_results: Also return Pyomo's SolverResults, whose `result` is the `Result`.
        method: A DC method. By default `kron-admm` if there are `areas`, else the generator's,
            else `btheta`.
        areas: As for `partition`; a mapping may go by Egret's bus names.
        include_angle_diff_limits: Enforce the limits on angle differences, which Egret does not
            by default.
        include_feasibility_slack: Allow load shed and surplus at `load_mismatch_cost`.
        pw_cost_model: `delta` or `epi`; the two have the same optimum.
        ptdf_options: Egret's tuning of its lazy loop, which does not move the optimum.
        **method_options: Any other option of `solve`.

    Raises:
        InputError: For data or an option that cannot be used.
        SolveError: If there is no usable answer.
    """
    call = Call(solver, timelimit, solver_tee, options, return_model, return_results)
    require_choice("pw_cost_model", pw_cost_model, ("delta", "epi"))
    if (ptdf_options or {}).get("branch_kv_threshold") is not None:
        raise InputError("ptdf_options: branch_kv_threshold is not supported; every limit holds")
    central = "btheta"
    if dcopf_model_generator is not None:
        central = method_of_generator(dcopf_model_generator, _METHODS)
    method = require_physics(method or (central if areas is None else DEFAULT), "DC")

    net = read(model_data)
    if (factor := method_options.pop("load_scale", None)) is not None:
        check_values({"load_scale": factor})
        net = net.scale_load(factor)
    if isinstance(areas, Mapping):
        ids = dict(zip(element_names(net, "buses"), net.buses.id.tolist(), strict=True))
        areas = {ids.get(bus, bus): label for bus, label in areas.items()}
    posed = net if include_angle_diff_limits else without_angle_limits(net)
    if include_feasibility_slack:
        posed = slack.with_slack(posed)
    result = solve(posed, method, **call.arguments(areas=areas, **method_options))
    if include_feasibility_slack:
        result = slack.without_slack(result, net)
    return call.finish(replace(result, network=net, fingerprint=net.fingerprint))


def create_btheta_dcopf_model(
    model_data: Any, include_angle_diff_limits: bool = False
) -> tuple[Any, Any]:
    """The Pyomo model of `btheta`, and a copy of the data."""
    return _create(btheta.build, read(model_data), include_angle_diff_limits)


def create_ptdf_dcopf_model(
    model_data: Any, include_angle_diff_limits: bool = False
) -> tuple[Any, Any]:
    """The Pyomo model of `ptdf`, whose limits are lazy, and a copy of the data."""
    return _create(ptdf.build, read(model_data), include_angle_diff_limits)


def _create(build: Callable[[Network], Any], net: Network, angle_limits: bool) -> tuple[Any, Any]:
    from egret.data.model_data import ModelData

    return build(net if angle_limits else without_angle_limits(net)), ModelData(to_egret(net))

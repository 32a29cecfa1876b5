"""`solve_dcopf`, shaped like Egret's."""

from collections.abc import Mapping
from typing import Any

from pyomo_dopf.algorithms.problem.lazy_rows import write_all_rows
from pyomo_dopf.egret.problem import Problem
from pyomo_dopf.egret.shared import Call, method_of_generator, require_physics
from pyomo_dopf.methods.entry import solve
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
    base_point: Any = None,
    keep_vars_for_out_of_service_elements: bool = False,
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
        base_point: Only Egret's default, `FLATSTART`.
        keep_vars_for_out_of_service_elements: Has no effect: all elements stay in the data.
        **method_options: Any other option of `solve`.

    Raises:
        InputError: For data or an option that cannot be used.
        SolveError: If there is no usable answer.
    """
    call = Call(solver, timelimit, solver_tee, options, return_model, return_results)
    central = "btheta"
    if dcopf_model_generator is not None:
        central = method_of_generator(dcopf_model_generator, _METHODS)
    method = require_physics(method or (central if areas is None else DEFAULT), "DC")

    problem = Problem.of(model_data, pw_cost_model, ptdf_options, base_point, method_options)
    problem = problem.with_angle_limits(include_angle_diff_limits)
    problem = problem.with_slack(include_feasibility_slack)
    arguments = call.arguments(areas=problem.areas(areas), **method_options)
    return call.finish(problem.result(solve(problem.posed, method, **arguments)))


def create_btheta_dcopf_model(
    model_data: Any,
    include_angle_diff_limits: bool = False,
    include_feasibility_slack: bool = False,
    pw_cost_model: str = "delta",
    keep_vars_for_out_of_service_elements: bool = False,
) -> tuple[Any, Any]:
    """The Pyomo model of `btheta`, and a copy of the data."""
    problem = (
        Problem.of(model_data, pw_cost_model)
        .with_angle_limits(include_angle_diff_limits)
        .with_slack(include_feasibility_slack)
        .with_idle_generators(keep_vars_for_out_of_service_elements)
    )
    return problem.created(btheta.build(problem.posed))


def create_ptdf_dcopf_model(
    model_data: Any,
    include_angle_diff_limits: bool = False,
    *,
    include_feasibility_slack: bool = False,
    base_point: Any = None,
    ptdf_options: Mapping[str, Any] | None = None,
    pw_cost_model: str = "delta",
) -> tuple[Any, Any]:
    """The Pyomo model of `ptdf`, whose limits are lazy, and a copy of the data."""
    problem = (
        Problem.of(model_data, pw_cost_model, ptdf_options, base_point)
        .with_angle_limits(include_angle_diff_limits)
        .with_slack(include_feasibility_slack)
    )
    return problem.created(ptdf_model(problem, ptdf_options))


def ptdf_model(problem: Problem, ptdf_options: Mapping[str, Any] | None) -> Any:
    """The model of `ptdf`, with every row written out if Egret's option `lazy` is off."""
    model = ptdf.build(problem.posed)
    if not (ptdf_options or {}).get("lazy", True):
        write_all_rows(model)
    return model

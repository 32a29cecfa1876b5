"""`solve_dcopf_losses`, shaped like Egret's."""

import warnings
from collections.abc import Mapping
from typing import Any

from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.egret.problem import Problem
from pyomo_dopf.egret.shared import Call, method_of_generator
from pyomo_dopf.methods.dc_losses import solve_built
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models.forms.dc_losses import LinearLosses, QuadraticLosses

_METHODS = {
    "create_btheta_losses_dcopf_model": QuadraticLosses.method,
    "create_ptdf_losses_dcopf_model": LinearLosses.method,
}


def solve_dcopf_losses(
    model_data: Any,
    solver: Any = None,
    timelimit: float | None = None,
    solver_tee: bool = True,
    symbolic_solver_labels: bool = False,
    options: Mapping[str, Any] | None = None,
    dcopf_losses_model_generator: Any = None,
    return_model: bool = False,
    return_results: bool = False,
    *,
    relaxation_type: Any = None,
    include_angle_diff_limits: bool = False,
    include_feasibility_slack: bool = False,
    pw_cost_model: str = "delta",
    ptdf_options: Mapping[str, Any] | None = None,
) -> Any:
    """Solve one of Egret's DC models with losses, and return a new ModelData with the answer.

    Args:
        model_data: A ModelData, or anything else that `read` takes. It is not changed.
        solver: A Pyomo solver or its name; None picks one. The B-theta model needs Ipopt.
        timelimit: The most seconds.
        solver_tee: Print a line about the solve on standard error.
        symbolic_solver_labels: Has no effect, as no solver file is written.
        options: The solver's own options.
        dcopf_losses_model_generator: `create_btheta_losses_dcopf_model`, the default, or
            `create_ptdf_losses_dcopf_model`, which needs data with an AC solution in it.
        return_model: Also return the Pyomo model.
        return_results: Also return Pyomo's SolverResults, whose `result` is the `Result`.
        relaxation_type: For B-theta, Egret's `RelaxationType.SOC`, the default, or `NONE`.
        include_angle_diff_limits: Enforce the limits on angle differences.
        include_feasibility_slack: Allow load shed and surplus at `load_mismatch_cost`: at each
            bus for B-theta, and for the whole system for PTDF.
        pw_cost_model: `delta` or `epi`; the two have the same optimum.
        ptdf_options: Egret's tuning, which is not needed.

    Raises:
        InputError: For data or an option that cannot be used.
        SolveError: If there is no usable answer.
    """
    call = Call(solver, timelimit, solver_tee, options, return_model, return_results)
    method = QuadraticLosses.method
    if dcopf_losses_model_generator is not None:
        method = method_of_generator(dcopf_losses_model_generator, _METHODS)
    is_linear = method == LinearLosses.method
    if is_linear and relaxation_type is not None:
        raise InputError("relaxation_type is for create_btheta_losses_dcopf_model")
    problem = (
        Problem.of(model_data, pw_cost_model, ptdf_options)
        .with_angle_limits(include_angle_diff_limits)
        .with_slack(include_feasibility_slack, "system" if is_linear else "buses")
    )
    problem.remark()
    arguments = call.arguments()
    run = Run(time_limit=arguments.pop("time_limit", None))
    model = _linear(problem) if is_linear else _quadratic(problem, relaxation_type)
    found = run.result(solve_built(model, run, **arguments), method, problem.net.name, None)
    result = problem.result(found)

    def amend(data: dict[str, Any]) -> None:
        stored = problem.data()["elements"]["bus"]
        for name, bus in data["elements"]["bus"].items():
            bus.pop("qlmp", None)
            if is_linear:
                # The data stays a base point.
                bus["va"] = stored[name].get("va", 0.0)
        problem.gather_slack(data)

    return call.finish(result, amend)


def create_btheta_losses_dcopf_model(
    model_data: Any,
    relaxation_type: Any = None,
    include_angle_diff_limits: bool = False,
    include_feasibility_slack: bool = False,
    pw_cost_model: str = "delta",
) -> tuple[Any, Any]:
    """The Pyomo model with quadratic losses, and a copy of the data."""
    problem = (
        Problem.of(model_data, pw_cost_model)
        .with_angle_limits(include_angle_diff_limits)
        .with_slack(include_feasibility_slack)
    )
    return problem.created(_quadratic(problem, relaxation_type))


def create_ptdf_losses_dcopf_model(
    model_data: Any,
    include_feasibility_slack: bool = False,
    ptdf_options: Mapping[str, Any] | None = None,
    pw_cost_model: str = "delta",
) -> tuple[Any, Any]:
    """The Pyomo model with losses linear around the data's AC solution, and a copy of the data."""
    problem = (
        Problem.of(model_data, pw_cost_model, ptdf_options)
        .with_angle_limits(False)
        .with_slack(include_feasibility_slack, "system")
    )
    return problem.created(_linear(problem))


def _quadratic(problem: Problem, relaxation_type: Any) -> Any:
    name = "SOC" if relaxation_type is None else getattr(relaxation_type, "name", relaxation_type)
    require_choice("relaxation_type", name, ("SOC", "NONE"))
    return QuadraticLosses(problem.posed, relaxed=name == "SOC").build()


def _linear(problem: Problem) -> Any:
    net = problem.posed
    if len(net.active.branches) and len(set(net.active.buses.va.tolist())) == 1:
        warnings.warn(
            f"{net.name}: all its angles are equal, so losses do not follow the flows; "
            "pass the data that solve_acopf returns",
            stacklevel=3,
        )
    return LinearLosses(net).build()

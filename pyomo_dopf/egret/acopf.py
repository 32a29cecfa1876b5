"""`solve_acopf`, shaped like Egret's."""

from collections.abc import Callable, Mapping
from typing import Any

from pyomo_dopf.egret.problem import Problem
from pyomo_dopf.egret.shared import Call, method_of_generator, require_physics
from pyomo_dopf.methods.entry import solve
from pyomo_dopf.models import ac

# Egret's four statements of the problem have the same optima.
_METHODS = {f"create_{form}_acopf_model": "ac" for form in ("psv", "rsv", "riv", "atan")}


def solve_acopf(
    model_data: Any,
    solver: Any = None,
    timelimit: float | None = None,
    solver_tee: bool = True,
    symbolic_solver_labels: bool = False,
    options: Mapping[str, Any] | None = None,
    acopf_model_generator: Any = None,
    return_model: bool = False,
    return_results: bool = False,
    *,
    method: str = "ac",
    include_feasibility_slack: bool = False,
    pw_cost_model: str = "delta",
    keep_vars_for_out_of_service_elements: bool = False,
    **method_options: Any,
) -> Any:
    """Solve an AC optimal power flow, and return a new ModelData with the answer.

    Args:
        model_data: A ModelData, or anything else that `read` takes. It is not changed.
        solver: Ipopt, as a Pyomo solver or by name; None picks it.
        timelimit: The most seconds.
        solver_tee: Print a line about the solve on standard error.
        symbolic_solver_labels: Has no effect, as no solver file is kept.
        options: The solver's own options.
        acopf_model_generator: Any of Egret's four; each is solved in polar voltages.
        return_model: Also return the Pyomo model.
        return_results: Also return Pyomo's SolverResults, whose `result` is the `Result`.
        method: An AC method.
        include_feasibility_slack: Allow load shed and surplus at `load_mismatch_cost` and
            `q_load_mismatch_cost`.
        pw_cost_model: `delta` or `epi`; the two have the same optimum.
        keep_vars_for_out_of_service_elements: Has no effect: all elements stay in the data.
        **method_options: Any other option of `solve`.

    Raises:
        InputError: For data or an option that cannot be used.
        SolveError: If there is no usable answer.
    """
    call = Call(solver, timelimit, solver_tee, options, return_model, return_results)
    if acopf_model_generator is not None:
        method_of_generator(acopf_model_generator, _METHODS)
    method = require_physics(method, "AC")
    problem = Problem.of(model_data, pw_cost_model, options=method_options)
    problem = problem.with_slack(include_feasibility_slack, "AC buses")
    result = solve(problem.posed, method, **call.arguments(**method_options))
    return call.finish(problem.result(result))


def _generator(form: str) -> Callable[..., tuple[Any, Any]]:
    def create(
        model_data: Any,
        include_feasibility_slack: bool = False,
        pw_cost_model: str = "delta",
        keep_vars_for_out_of_service_elements: bool = False,
    ) -> tuple[Any, Any]:
        """The Pyomo model of `ac`, in polar voltages, and a copy of the data."""
        problem = (
            Problem.of(model_data, pw_cost_model)
            .with_slack(include_feasibility_slack, "AC buses")
            .with_idle_generators(keep_vars_for_out_of_service_elements)
        )
        return problem.created(ac.build(problem.posed))

    create.__name__ = create.__qualname__ = f"create_{form}_acopf_model"
    return create


create_psv_acopf_model = _generator("psv")
create_rsv_acopf_model = _generator("rsv")
create_riv_acopf_model = _generator("riv")
create_atan_acopf_model = _generator("atan")

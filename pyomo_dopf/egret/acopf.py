"""`solve_acopf`, shaped like Egret's."""

from collections.abc import Mapping
from typing import Any

from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.egret.shared import Call, method_of_generator, require_physics
from pyomo_dopf.grid.readers import read
from pyomo_dopf.grid.writers.egret_writer import to_egret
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
        include_feasibility_slack: Refused if true: pass `soft_limits=True` instead.
        pw_cost_model: `delta` or `epi`; the two have the same optimum.
        **method_options: Any other option of `solve`.

    Raises:
        InputError: For data or an option that cannot be used.
        SolveError: If there is no usable answer.
    """
    call = Call(solver, timelimit, solver_tee, options, return_model, return_results)
    require_choice("pw_cost_model", pw_cost_model, ("delta", "epi"))
    if include_feasibility_slack:
        raise InputError(
            "include_feasibility_slack is not supported for AC; soft_limits=True sheds real and "
            "reactive demand, and allows overloads, at fixed prices"
        )
    if acopf_model_generator is not None:
        method_of_generator(acopf_model_generator, _METHODS)
    method = require_physics(method, "AC")
    return call.finish(solve(model_data, method, **call.arguments(**method_options)))


def create_psv_acopf_model(model_data: Any) -> tuple[Any, Any]:
    """The Pyomo model of `ac`, and a copy of the data."""
    from egret.data.model_data import ModelData

    net = read(model_data)
    return ac.build(net), ModelData(to_egret(net))

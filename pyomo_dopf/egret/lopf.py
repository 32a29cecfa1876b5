"""`solve_lopf`: the linearised methods, called like Egret's solvers."""

from collections.abc import Mapping
from typing import Any

from pyomo_dopf.egret.shared import Call, require_physics
from pyomo_dopf.methods.entry import solve


def solve_lopf(
    model_data: Any,
    solver: Any = None,
    timelimit: float | None = None,
    solver_tee: bool = True,
    symbolic_solver_labels: bool = False,
    options: Mapping[str, Any] | None = None,
    *,
    return_model: bool = False,
    return_results: bool = False,
    method: str = "d-lopf",
    base: Any = None,
    **method_options: Any,
) -> Any:
    """Solve a linearised optimal power flow, and return a new ModelData with the answer.

    Args:
        model_data: A ModelData, or anything else that `read` takes. It is not changed.
        solver: A Pyomo solver or its name; None picks one.
        timelimit: The most seconds.
        solver_tee: Print a line about the solve on standard error.
        symbolic_solver_labels: Has no effect, as no solver file is written.
        options: The solver's own options.
        return_model: Also return the Pyomo model.
        return_results: Also return Pyomo's SolverResults, whose `result` is the `Result`.
        method: A linearised method.
        base: The base point, such as the ModelData that `solve_acopf` returned. By default an AC
            optimal power flow is solved for it.
        **method_options: Any other option of `solve`.

    Raises:
        InputError: For data, a base point or an option that cannot be used.
        SolveError: If there is no usable answer.
    """
    call = Call(solver, timelimit, solver_tee, options, return_model, return_results)
    method = require_physics(method, "linearised")
    return call.finish(solve(model_data, method, **call.arguments(base=base, **method_options)))

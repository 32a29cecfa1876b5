"""`solve_scopf`, shaped like Egret's."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import listing
from pyomo_dopf.egret.dcopf import ptdf_model
from pyomo_dopf.egret.problem import Problem
from pyomo_dopf.egret.shared import Call, method_of_generator, require_physics
from pyomo_dopf.grid.dc.outages import bridges
from pyomo_dopf.methods.entry import solve
from pyomo_dopf.methods.table import DEFAULT
from pyomo_dopf.results.result import Result

_UNLIMITED = 1e9
"""In per unit. With an infinite emergency rating, a Network would fall back on another."""


def solve_scopf(
    model_data: Any,
    solver: Any = None,
    timelimit: float | None = None,
    solver_tee: bool = True,
    symbolic_solver_labels: bool = False,
    options: Mapping[str, Any] | None = None,
    scopf_model_generator: Any = None,
    return_model: bool = False,
    return_results: bool = False,
    *,
    method: str | None = None,
    areas: Any = None,
    include_feasibility_slack: bool = False,
    base_point: Any = None,
    ptdf_options: Mapping[str, Any] | None = None,
    pw_cost_model: str = "delta",
    **method_options: Any,
) -> Any:
    """Solve a DC OPF that survives each `contingency`, and return a new ModelData with the answer.

    Args:
        model_data: A ModelData, or anything else that `read` takes. It is not changed.
        solver: A Pyomo solver or its name; None picks one.
        timelimit: The most seconds.
        solver_tee: Print a line about the solve on standard error.
        symbolic_solver_labels: Has no effect, as no solver file is written.
        options: The solver's own options.
        scopf_model_generator: `create_scopf_model`, Egret's or ours.
        return_model: Also return the Pyomo model.
        return_results: Also return Pyomo's SolverResults, whose `result` is the `Result`.
        method: A DC method. By default `kron-admm` if there are `areas`, else `ptdf`.
        areas: As for `partition`; a mapping may go by Egret's bus names.
        include_feasibility_slack: Allow the system a shortfall or surplus at `load_mismatch_cost`.
        base_point: Only Egret's default, `FLATSTART`.
        ptdf_options: Egret's tuning of its lazy loop, which does not move the optimum.
        pw_cost_model: `delta` or `epi`; the two have the same optimum.
        **method_options: Any other option of `solve`; `security=True` guards every branch.

    Raises:
        InputError: For data or an option that cannot be used.
        SolveError: If there is no usable answer.
    """
    call = Call(solver, timelimit, solver_tee, options, return_model, return_results)
    if scopf_model_generator is not None:
        method_of_generator(scopf_model_generator, {"create_scopf_model": "ptdf"})
    method = require_physics(method or ("ptdf" if areas is None else DEFAULT), "DC")
    given = Problem.of(model_data, pw_cost_model, ptdf_options, base_point, method_options, True)
    problem = _secure(given, include_feasibility_slack)
    arguments = call.arguments(areas=problem.areas(areas), **method_options)
    result = problem.result(solve(problem.posed, method, **arguments))
    return call.finish(_with_monitored(result), problem.gather_slack)


def create_scopf_model(
    model_data: Any,
    include_feasibility_slack: bool = False,
    base_point: Any = None,
    ptdf_options: Mapping[str, Any] | None = None,
    pw_cost_model: str = "delta",
) -> tuple[Any, Any]:
    """The Pyomo model of `ptdf` with its lazy `outage_limit`, and a copy of the data."""
    given = Problem.of(model_data, pw_cost_model, ptdf_options, base_point, is_secure=True)
    problem = _secure(given, include_feasibility_slack)
    return problem.created(ptdf_model(problem, ptdf_options))


def _with_monitored(result: Result) -> Result:
    """The result with the table `monitored`: the limits after an outage that the solve took in."""
    limits = getattr(result.model, "outage_limit", None)
    if limits is None or not result.tables:
        return result
    branch, outage, _, period = limits.family.split(limits.added)
    table = {"branch": branch, "outage": limits.family.outages.ids[outage]}
    table |= {"period": period + 1} if result.over_time else {}
    return replace(result, tables=result.tables | {"monitored": table})


def _secure(problem: Problem, slack: bool) -> Problem:
    """The problem under Egret's rule: only `rating_emergency` holds after an outage."""
    problem = problem.with_angle_limits(False).with_slack(slack, "system")
    net, lines = problem.posed, problem.posed.branches
    active = net.active.branches
    if not active.guarded.any():
        warnings.warn(f"{net.name}: there is no contingency to guard against", stacklevel=3)
        return problem
    splits = active.guarded & bridges(len(net.active.buses), active.from_bus, active.to_bus)
    free = np.isinf(lines.rate_c) & np.isfinite(lines.emergency) & net.live["branches"]
    for table, rows, remark in (
        (active, splits, "its loss would split the grid, so that contingency is skipped"),
        (lines, free, "it has no rating_emergency, so no limit after an outage, as in Egret"),
    ):
        if rows.any():
            names = listing(map(table.label, np.flatnonzero(rows).tolist()))
            warnings.warn(f"{net.name}: branch {names}: {remark}", stacklevel=3)
    lines = replace(lines, rate_c=np.where(free, _UNLIMITED, lines.rate_c))
    return replace(problem, posed=replace(net, branches=lines))

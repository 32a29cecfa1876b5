"""The central DC methods, `btheta` and `ptdf`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem import split
from pyomo_dopf.algorithms.problem.lazy_rows import lazy_constraints
from pyomo_dopf.algorithms.run import apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.methods.dc_answer import changes_in, dc_answer, lack_of_supply
from pyomo_dopf.methods.run import Run, state_of
from pyomo_dopf.models import btheta, ptdf
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result
from pyomo_dopf.solvers.registry import DENSE_VARIABLES

VERIFIED = 1e-5
"""The largest violation, in per unit, of a central answer that is called solved."""
_PATIENCE = 12


def solve_btheta(
    net: Network,
    run: Run,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Answer:
    """DC optimal power flow on bus angles, in one solve."""
    model = btheta.build(net, susceptance=susceptance, soft_limits=soft_limits)
    if not soft_limits and (short := lack_of_supply(model.form.decomposition)):
        return Answer.infeasible(short)
    return solve_model(model, run, Options(solver=solver, solver_options=solver_options))


def solve_ptdf(
    net: Network,
    run: Run,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = lazy.TOL,
    warm_start: Result | None = None,
) -> Answer:
    """DC optimal power flow on shift factors, adding line limits as they are violated."""
    model = ptdf.build(net, susceptance=susceptance, soft_limits=soft_limits)
    if not soft_limits and (short := lack_of_supply(model.form.decomposition)):
        return Answer.infeasible(short)
    options = Options(solver=solver, solver_options=solver_options, tol=tol)
    return solve_model(model, run, options, state_of(warm_start, "ptdf", net))


def solve_built(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = lazy.TOL,
) -> Answer:
    """Any DC model as a user has left it, in one piece. It stays compiled for its next solve."""
    options = Options(solver=solver, solver_options=solver_options, tol=tol)
    return solve_model(model, run, options, is_composed=True)


def solve_model(
    model: Any, run: Run, options: Options, state: State | None = None, is_composed: bool = False
) -> Answer:
    """Solve a DC model centrally, and verify it."""
    monitor, whole, tol = run.monitor(lazy.MAX_ROUNDS), model.model(), options.tol or lazy.TOL
    is_ptdf = model.form.method.endswith("ptdf")
    if is_ptdf and options.solver is None and options.solver_options is None:
        outcome = _by_the_quickest_way(model, monitor, tol, state, is_composed)
    else:
        outcome = lazy.solve_lazily(whole, monitor, options, state, keep=is_composed)
    changes, is_plain = changes_in(model) if is_composed else (Changes(), True)
    checks: dict[str, Any] = {"price_tolerance": 10 * tol if is_plain else None, "changes": changes}
    return dc_answer(model, outcome, max(tol, VERIFIED), {}, **checks)


def _by_the_quickest_way(
    model: Any, monitor: Monitor, tol: float, state: State | None, keep: bool
) -> Outcome:
    """Rounds of a vertex solver where those are few and cheap, else the Newton step.

    Its interior points do not jump between far corners, and it is quick on large dense QPs.
    """
    fallbacks: tuple[str, ...] = ()
    whole, dispatch = model.model(), model.form.sites[0].dispatch
    curves = dispatch.net.generators.cost
    quadratic = any(isinstance(c, PolynomialCost) and any(c.coefficients[2:]) for c in curves)
    is_large = quadratic and len(model.form.flows.variables) > DENSE_VARIABLES
    # A user's additions may be integer or nonlinear, which the Newton step does not take.
    if not is_large or (keep and not changes_in(model)[1] and not split.whole(whole).is_convex):
        solver = lazy.LazySolver.of(whole, Options(tol=tol), state, keep)
        if not solver.structure.is_convex:
            return solver.finish(solver.solve(monitor))
        outcome = _some_rounds(solver, monitor)
        stuck = outcome.status in (Status.ITERATION_LIMIT, Status.FAILED)
        if not stuck or monitor.iteration >= monitor.max_iterations:
            return outcome
        # Most rows that those corners violated will not bind.
        for rows in lazy_constraints(whole):
            rows.added = rows.added[:0]
        fallbacks = *outcome.fallbacks, "ptdf to Newton"
    outcome, _ = apart.solve_apart(
        whole, monitor, Options("newton", tol=tol, agents=[]), state, keep
    )
    return replace(outcome, fallbacks=(*fallbacks, *outcome.fallbacks))


def _some_rounds(solver: lazy.LazySolver, monitor: Monitor) -> Outcome:
    """Up to `_PATIENCE` rounds; half as many if each of those takes in all the rows that it may."""
    structure, limit = solver.structure, monitor.max_iterations
    held, fallbacks = structure.lazy_count, list[str]()
    most = sum(rows.family.most for rows in structure.agents[0].rows.lazy)
    for rounds in (_PATIENCE // 2, _PATIENCE):
        monitor.max_iterations = min(limit, rounds)
        outcome = solver.solve(monitor)
        fallbacks += outcome.fallbacks
        is_flooded = structure.lazy_count - held >= rounds * most
        if outcome.status is not Status.ITERATION_LIMIT or is_flooded or rounds >= limit:
            break
    monitor.max_iterations = limit
    return replace(solver.finish(outcome), fallbacks=tuple(dict.fromkeys(fallbacks)))

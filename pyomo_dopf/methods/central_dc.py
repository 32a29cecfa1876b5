"""The central DC methods, `btheta` and `ptdf`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.run import apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.adequacy import shortfall, supply_range
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.methods.infeasibility import conflict_message, limit_keys, limit_names
from pyomo_dopf.methods.run import Run, state_of
from pyomo_dopf.models import btheta, ptdf
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.dc_answer import dc_tables, dc_violation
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
    grid = model.parts.grid
    if not soft_limits and (short := _shortfall(grid)):
        return Answer.infeasible(short)
    outcome = lazy.solve_lazily(
        model, run.monitor(lazy.MAX_ROUNDS), Options(solver=solver, solver_options=solver_options)
    )
    if outcome.status is Status.INFEASIBLE:
        return _conflict(grid, outcome)
    return _answer(net, susceptance, outcome, btheta.point(model), VERIFIED)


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
    grid = model.grid
    if not soft_limits and (short := _shortfall(grid)):
        return Answer.infeasible(short)
    state = state_of(warm_start, "ptdf", net)
    monitor = run.monitor(lazy.MAX_ROUNDS)
    if solver is None and solver_options is None:
        outcome = _by_the_quickest_way(model, monitor, tol, state)
    else:
        options = Options(solver=solver, solver_options=solver_options, tol=tol)
        outcome = lazy.solve_lazily(model, monitor, options, state)
    if outcome.status is Status.INFEASIBLE:
        return _conflict(grid, outcome)
    return _answer(net, susceptance, outcome, ptdf.point(model), max(tol, VERIFIED))


def _by_the_quickest_way(model: Any, monitor: Monitor, tol: float, state: State | None) -> Outcome:
    """Rounds of a vertex solver where those are few and cheap, else the Newton step.

    Its interior points do not jump between far corners, and it is quick on large dense QPs.
    """
    fallbacks: tuple[str, ...] = ()
    curves = model.grid.net.generators.cost
    quadratic = any(isinstance(c, PolynomialCost) and any(c.coefficients[2:]) for c in curves)
    if not quadratic or len(model.supply.variables) <= DENSE_VARIABLES:
        outcome = _some_rounds(model, monitor, tol, state)
        stuck = outcome.status in (Status.ITERATION_LIMIT, Status.FAILED)
        if not stuck or monitor.iteration >= monitor.max_iterations:
            return outcome
        # Most rows that those corners violated will not bind.
        model.limit.added = model.limit.added[:0]
        fallbacks = *outcome.fallbacks, "ptdf to Newton"
    outcome, _ = apart.solve_apart(model, monitor, Options("newton", tol=tol), state)
    return replace(outcome, fallbacks=(*fallbacks, *outcome.fallbacks))


def _some_rounds(model: Any, monitor: Monitor, tol: float, state: State | None) -> Outcome:
    """Up to `_PATIENCE` rounds; half as many if each of those takes in all the rows that it may."""
    structure, limit = whole(model), monitor.max_iterations
    solver = lazy.LazySolver(structure, Options(tol=tol))
    structure.start_rows(state)
    held, fallbacks = structure.lazy_count, list[str]()
    for rounds in (_PATIENCE // 2, _PATIENCE):
        monitor.max_iterations = min(limit, rounds)
        outcome = solver.solve(monitor)
        fallbacks += outcome.fallbacks
        is_flooded = structure.lazy_count - held >= rounds * model.limit.family.most
        if outcome.status is not Status.ITERATION_LIMIT or is_flooded or rounds >= limit:
            break
    monitor.max_iterations = limit
    structure.load(outcome)
    return replace(outcome, model=model, fallbacks=tuple(dict.fromkeys(fallbacks)))


def _shortfall(grid: DcGrid) -> str:
    totals = supply_range(grid.net, grid.island, len(grid.references), grid.demand)
    return shortfall(totals, grid.net.buses.id[grid.references], grid.net.base_mva)


def _conflict(grid: DcGrid, outcome: Outcome) -> Answer:
    keys = limit_keys(outcome)
    return Answer(replace(outcome, message=conflict_message(keys, limit_names(grid.net, keys))))


def _answer(
    net: Network, susceptance: str, outcome: Outcome, point: DcPoint, tolerance: float
) -> Answer:
    if not outcome.history or math.isnan(outcome.objective):
        return Answer(outcome)
    violation, tables = dc_violation(net, susceptance, point), dc_tables(net, susceptance, point)
    return Answer(outcome, violation, tolerance, tables, {"susceptance": susceptance})

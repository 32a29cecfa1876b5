"""The lazy-constraint driver for integer programs, where each round is costly."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central.lazy import TOL, LazySolver
from pyomo_dopf.algorithms.integer import integer_choice
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.equilibrated import LEEWAY, Equilibrated
from pyomo_dopf.solvers.registry import make_solver

# Rows this close to a bound in the relaxation are likely to bind at an integer point.
_NEAR = 0.02
# Completing the last integer point is worth this long past the time limit.
_SECONDS_TO_COMPLETE = 30.0


def solve_integer_lazily(
    block: Any, monitor: Monitor, options: Options | None = None
) -> tuple[Outcome, float]:
    """Solve a block centrally, and load the best feasible point and the duals at its integers.

    Most rows are found on the relaxation. Each integer point is then completed with its integers
    fixed, which finds the rest. Returns the outcome, whose objective is NaN if there is no such
    point, and a bound on the optimum.
    """
    structure, options = whole(block), options or Options()
    (agent,), sign, tol, mip_gap = (
        structure.agents,
        structure.sign,
        options.tol or TOL,
        options.mip_gap,
    )
    program = agent.program
    structure.start_rows(None)
    # SCIP gives no duals.
    convex = LazySolver(
        structure, Options(tol=options.tol) if options.solver == "scip" else options
    )
    with structure.restated([program.relaxed()]):
        outcome = convex.solve(monitor)
    bound = -np.inf if outcome.bound is None else sign * outcome.bound
    cost, best, units = np.inf, None, convex.units
    make = partial(make_solver, name=options.solver, options=options.solver_options)
    with monitor:
        if outcome.status is Status.SOLVED:
            agent.add_violated(-_NEAR)
        while outcome.status is Status.SOLVED:
            rows = agent.rows
            search = Equilibrated(
                agent.with_rows(program), units.columns[0], units.cost, make, LEEWAY
            )
            search.start, search.mip_gap = best and best[0], mip_gap
            search.should_stop = lambda: monitor.interrupted
            found = search.solve(monitor.remaining)
            bound, known = max(bound, found.bound), len(rows)
            outcome = monitor.outcome(found.status, found.message)
            if found.x is None:
                break
            agent.x = found.x
            stop = monitor.record(found.objective, agent.add_violated(tol)[1], rows=rows.lazy_count)
            grace = Monitor(time_limit=max(monitor.remaining, _SECONDS_TO_COMPLETE))
            with structure.restated([integer_choice.fixed(program, found.x.round()).relaxed()]):
                completed = convex.solve(grace, diagnose=False)
            if completed.status is Status.SOLVED and sign * completed.objective < cost:
                cost, best = sign * completed.objective, (agent.x, agent.duals)
            if best and cost - bound <= mip_gap * abs(cost):
                outcome = monitor.outcome(Status.SOLVED)
                break
            if len(rows) == known:
                lost = found.status is Status.SOLVED and not best
                outcome = monitor.outcome(Status.FAILED, completed.message) if lost else outcome
                break
            outcome = monitor.outcome(stop or found.status)
    if best:
        agent.x, agent.duals = best
    bound = min(bound, cost)
    outcome = replace(
        outcome,
        objective=sign * cost if best else np.nan,
        history=tuple(monitor.history),
        model=block,
        state={},
        feasible=bool(best),
        bound=sign * bound if np.isfinite(bound) else None,
    )
    structure.load(outcome)
    return outcome, sign * bound

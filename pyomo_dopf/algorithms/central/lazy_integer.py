"""The lazy-constraint driver for integer programs, where each round is dear."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central.lazy import TOL, run_rounds
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.registry import make_solver

# Rows this close to a bound in the relaxation are likely to bind at an integer point.
_NEAR = 0.02
# Completing the last integer point is worth this long past the time limit.
_SECONDS_TO_COMPLETE = 30.0


def solve_integer_lazily(
    block: Any,
    monitor: Monitor,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    mip_gap: float = 1e-3,
    tol: float = TOL,
) -> tuple[Outcome, float]:
    """Solve a block centrally, and load the best feasible point and the duals at its integers.

    Most rows are found on the relaxation. Each integer point is then completed with its integers
    fixed, which finds the rest. Returns the outcome, whose objective is NaN if there is no such
    point, and a bound on the optimum.
    """
    agent, sign = Agent.of(block), cost_terms(block)[1]
    program = agent.program
    # SCIP gives no duals.
    options = solver_options if solver != "scip" else None
    convex = agent.attach(None if solver == "scip" else solver, options)
    convex.relax()
    agent.start_rows()
    outcome = run_rounds(agent, monitor, tol)
    bound = outcome.objective if outcome.status is Status.SOLVED else -np.inf
    whole, cost, best = np.flatnonzero(program.integer), np.inf, None
    with monitor:
        if outcome.status is Status.SOLVED:
            agent.add_violated(-_NEAR)
        while outcome.status is Status.SOLVED:
            rows = agent.rows
            search = make_solver(
                replace(program, matrix=agent.matrix, row_lower=rows.lower, row_upper=rows.upper),
                solver,
                solver_options,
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
            convex.set_bounds(whole, found.x[whole].round(), found.x[whole].round())
            grace = Monitor(time_limit=max(monitor.remaining, _SECONDS_TO_COMPLETE))
            completed = run_rounds(agent, grace, tol)
            if completed.status is Status.SOLVED and completed.objective < cost:
                cost, best = completed.objective, (agent.x, agent.duals)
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
        agent.publish(sign)
    objective = sign * cost if best else np.nan
    outcome = replace(
        outcome, objective=objective, history=tuple(monitor.history), model=block, state={}
    )
    return outcome, sign * min(bound, cost)

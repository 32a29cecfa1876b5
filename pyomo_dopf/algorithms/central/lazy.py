"""The lazy-constraint driver: solve, add the violated rows, solve again warm."""

from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.problem.row_set import conflict_of
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status

TOL = 1e-6
MAX_ROUNDS = 1000
# Naming the rows in conflict is a courtesy, and not worth a long wait.
SECONDS_FOR_CONFLICT = 10.0


def solve_lazily(
    block: Any,
    monitor: Monitor | None = None,
    options: Options | None = None,
    warm_start: State | None = None,
) -> Outcome:
    """Solve a block centrally, and load its values and duals."""
    agent, options = Agent.of(block), options or Options()
    agent.attach(options.solver, options.solver_options)
    agent.start_rows(warm_start)
    outcome = run_rounds(agent, monitor or Monitor(MAX_ROUNDS), options.tol or TOL)
    sign = cost_terms(block)[1]
    if agent.solution is not None:
        agent.publish(sign)
    return replace(outcome, objective=sign * outcome.objective, model=block)


def run_rounds(agent: Agent, monitor: Monitor, tol: float = TOL) -> Outcome:
    """Re-solve an agent that has a solver until none of its lazy rows is violated."""
    assert agent.solver is not None
    agent.solver.should_stop = lambda: monitor.interrupted
    with monitor:
        while True:
            solution = agent.solve(monitor.remaining)
            if solution.status is Status.INFEASIBLE:
                return _infeasible(agent, monitor)
            if solution.x is None:
                return monitor.outcome(solution.status, solution.message)
            added, worst = agent.add_violated(tol)
            stop = monitor.record(solution.objective, worst, rows=agent.rows.lazy_count)
            if not added or solution.status is not Status.SOLVED:
                return monitor.outcome(solution.status, solution.message, state=agent.saved_rows())
            if stop is not None:
                return monitor.outcome(stop, state=agent.saved_rows())


def local_conflict(agent: Agent, monitor: Monitor) -> tuple[tuple[Any, Any], ...]:
    """The rows of an infeasible agent that cannot hold together, as far as they can be found."""
    from pyomo_dopf.solvers.backends.highs import infeasibility_ray

    assert agent.solver is not None
    crossed = agent.rows.lower > agent.rows.upper
    if crossed.any():
        return conflict_of(agent.rows.weighted(crossed.astype(float)))
    ray = infeasibility_ray(agent.solver, min(monitor.remaining, SECONDS_FOR_CONFLICT))
    return () if ray is None else conflict_of(agent.rows.weighted(ray[: len(agent.rows)]))


def _infeasible(agent: Agent, monitor: Monitor) -> Outcome:
    return monitor.outcome(
        Status.INFEASIBLE,
        "the constraints cannot all be met",
        objective=float("nan"),
        conflict=local_conflict(agent, monitor),
    )

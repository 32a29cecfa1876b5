"""The second-order cone relaxation, `soc`: a lower bound, or a proof that there is no AC point."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.problem.lazy_rows import refresh_families
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.costs import marginal_price
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.run import Run
from pyomo_dopf.methods.soc_conflict import soc_conflict
from pyomo_dopf.models import soc
from pyomo_dopf.models.relaxed import first_change, relaxed_rows
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.soc_answer import soc_answer
from pyomo_dopf.results.verify_soc import RelaxedPoint
from pyomo_dopf.solvers.backends.conic import ConicSolver
from pyomo_dopf.solvers.base import Solution

MAX_ITERATIONS = 200
TIGHT = VERIFIED / 10
"""A duality gap above this calls for another attempt."""
_ATTEMPTS: dict[str, tuple[bool, dict[str, Any]]] = {
    "": (True, {}),
    "Clarabel with less regularisation": (True, {"static_regularization_constant": 1e-10}),
    "Clarabel with costs in units of their median": (False, {}),
    "Clarabel with no equilibration": (True, {"equilibrate_enable": False}),
}
"""By the name of the fall-back: whether the marginal price is the costs' unit, and settings."""


def solve(
    net: Network,
    run: Run,
    *,
    soft_limits: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Answer:
    """A lower bound on the cost of AC optimal power flow, by Clarabel."""
    _check(solver)
    model = soc.build(net, soft_limits)
    if not soft_limits and (short := model.form.grids.lack_of_capacity()):
        return Answer.infeasible(short)
    return _solve_model(net, model, run, solver_options)


def solve_built(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Answer:
    """A model of the relaxation as it stands."""
    _check(solver)
    return _solve_model(model.form.restated(model, model.form.network), model, run, solver_options)


def _check(solver: str | None) -> None:
    if solver not in (None, "clarabel"):
        raise InputError(f"solver {solver!r} does not solve the cone relaxation; use clarabel")


def infeasibility(net: Network, run: Run, soft_limits: bool = False) -> str:
    """Why the AC problem has no solution, if its relaxation proves that in time; else ""."""
    # Costs have no say in it, so those that the relaxation cannot take do not matter.
    free = np.full(len(net.generators), PolynomialCost((0.0,)))
    units = replace(net.generators, cost=free, q_cost=free)
    dc_lines = replace(net.dc_lines, cost=np.full(len(net.dc_lines), None))
    model = soc.build(replace(net, generators=units, dc_lines=dc_lines), soft_limits)
    model.objective.deactivate()
    return _conflict(model, on_clarabel(Agent.of(model)), run)


def model_infeasibility(home: Any, run: Run) -> str:
    """The same for a model of an AC form as a user has left it; "" if it has no relaxation."""
    form = home.form
    if not first_change(home):
        return infeasibility(form.loaded(home, form.network), run, form.soft_limits)
    if form.method != "ac":
        return ""
    try:
        _relaxed, agent = relaxed_agent(home, 0.0)
    except InputError:
        return ""
    return _conflict(home, agent, run)


def relaxed_agent(home: Any, cost: Any) -> tuple[Any, Agent]:
    """For a changed model of `ac.build`: the products' model, to keep alive, and the agent."""
    whole, (relaxed, rows) = home.model(), relaxed_rows(home, cost)
    return relaxed, on_clarabel(Agent.compile(whole.name, rows, cost, refresh_families(whole)))


def _conflict(model: Any, agent: Agent, run: Run) -> str:
    with replace(run, max_iterations=None).monitor(MAX_ITERATIONS) as monitor:
        if monitor.remaining <= 0:
            return ""
        solution, _ = solve_agent(agent, monitor, 1.0, lambda _: True)
        return soc_conflict(model, agent, monitor) if solution.status is Status.INFEASIBLE else ""


def on_clarabel(agent: Agent, options: Mapping[str, Any] | None = None) -> Agent:
    """The agent with its solver. What is not convex is refused by name."""
    agent.start_rows()
    agent.attach(ConicSolver(agent.program, options))
    return agent


def solve_agent(
    agent: Agent, monitor: Monitor, price: float, accepts: Callable[[Solution], bool]
) -> tuple[Solution, tuple[str, ...]]:
    """Try one setting after another, and give the solution and the fall-backs taken.

    If none is accepted, it is the one with the highest bound.
    """
    solver = agent.solver
    assert isinstance(solver, ConicSolver)
    solver.should_stop = lambda: monitor.interrupted
    given, found = solver.options, []
    for by_price, settings in _ATTEMPTS.values():
        options = {"max_iter": monitor.max_iterations, **settings, **given}
        solver.restart(options, price if by_price else None)
        solution = lazy.solve_with_lazy_rows(agent, monitor)
        found.append(solution)
        if solution.status is not Status.FAILED and (solution.x is None or accepts(solution)):
            break
    else:
        solution = max(found, key=lambda each: each.bound)
    monitor.iteration = solver.iterations
    return solution, tuple(_ATTEMPTS)[1 : len(found)]


def duality_gap(agent: Agent, solution: Solution) -> float:
    """How far a solution's cost is from its bound, as a share of the cost's terms."""
    assert solution.x is not None
    terms = float(np.abs(agent.program.linear) @ np.abs(solution.x))
    return abs(solution.objective - solution.bound) / max(abs(solution.objective), terms, 1.0)


def _solve_model(net: Network, model: Any, run: Run, options: Mapping[str, Any] | None) -> Answer:
    whole, monitor = model.model(), run.monitor(MAX_ITERATIONS)
    agent, sign = on_clarabel(Agent.of(whole), options), cost_terms(whole)[1]
    verified: list[tuple[Solution, Answer]] = []

    def answer_of(solution: Solution) -> Answer:
        if not verified or verified[-1][0] is not solution:
            agent.adopt(solution)
            agent.publish(sign)
            verified.append((solution, _answer_in(net, model, sign)))
        return verified[-1][1]

    def accepts(solution: Solution) -> bool:
        violation = answer_of(solution).violation
        assert violation is not None
        return violation.size <= VERIFIED and duality_gap(agent, solution) <= TIGHT

    with monitor:
        solution, fallbacks = solve_agent(agent, monitor, marginal_price([net]), accepts)
        if solution.status is Status.INFEASIBLE:
            return Answer.infeasible(soc_conflict(model, agent, monitor))
    if solution.x is None:
        return Answer(monitor.outcome(solution.status, solution.message, fallbacks=fallbacks))
    answer, monitor.iteration = answer_of(solution), max(monitor.iteration, 1) - 1
    assert answer.violation is not None
    monitor.record(sign * solution.bound, answer.violation.size, rows=agent.rows.lazy_count)
    gap = duality_gap(agent, solution)
    return replace(
        answer,
        outcome=monitor.outcome(Status.SOLVED, model=whole, fallbacks=fallbacks),
        flaw="" if gap <= VERIFIED else f"its cost is {gap:.1e} of itself away from its bound",
    )


def _answer_in(net: Network, model: Any, sign: float) -> Answer:
    form = model.form
    # An edited first state makes a store's first energy part of the answer.
    net = form.restated(model, net) if len(net.storage) else net
    return soc_answer(
        net,
        Outcome(Status.SOLVED),
        RelaxedPoint(form.point(model), form.products(model), form.currents(model)),
        form.prices(model).of_cost(sign),
        VERIFIED,
        overload=form.overload(model),
        soft_limits=form.soft_limits,
    )

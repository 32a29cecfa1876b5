"""The central AC method, `ac`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid import costs, topology
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.ac.power_flow import level_voltages, stored_dispatch
from pyomo_dopf.grid.adequacy import shortfall, supply_range
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.infeasibility import ADVICE
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models import ac, ptdf
from pyomo_dopf.models.built import edited_rows
from pyomo_dopf.models.forms.reactive import AcForm
from pyomo_dopf.results.ac_answer import ac_answer
from pyomo_dopf.results.ac_error import point_of, require_point
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result
from pyomo_dopf.solvers.backends.ipopt import BUNDLED
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.registry import make_solver

MAX_ITERATIONS = 1000
_FAR = {"mu_init": 10.0}
"""A DC start is far from the AC optimum; Ipopt's own 0.1 jams against the bounds on the way."""
_NEAR = {"mu_init": 0.1, "bound_push": 1e-3, "bound_frac": 1e-3}
"""From the last answer, which Ipopt would otherwise push well inside its bounds."""


def solve(
    net: Network,
    run: Run,
    *,
    soft_limits: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    warm_start: Result | None = None,
) -> Answer:
    """AC optimal power flow by Ipopt, from a DC solution or from any earlier result."""
    _check(net, solver, warm_start)
    model = ac.build(net, soft_limits)
    if not soft_limits and (short := lack_of_capacity(net)):
        return Answer.infeasible(short)
    return solve_model(net, model, run, solver_options, warm_start)


def solve_built(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    warm_start: Result | None = None,
) -> Answer:
    """A model of any AC form as it stands, centrally. A second solve starts from the last."""
    net = model.form.restated(model, model.form.network)
    _check(net, solver, warm_start)
    return solve_model(net, model, run, solver_options, warm_start)


def _check(net: Network, solver: str | None, warm_start: Result | None) -> None:
    if solver not in (None, "ipopt"):
        raise InputError(f"solver {solver!r} does not take AC power flow equations; use ipopt")
    if warm_start is not None:
        require_point(warm_start, net, "the warm start")


def solve_model(
    net: Network,
    model: Any,
    run: Run,
    solver_options: Mapping[str, Any] | None = None,
    warm_start: Result | None = None,
) -> Answer:
    """Solve a network's AC model from one start after another, and leave the answer in it."""
    whole_model, form = model.model(), model.form
    monitor, agent = run.monitor(MAX_ITERATIONS), Agent.of(whole_model)
    agent.start_rows()
    details: dict[str, Any] = {}
    solvers: dict[bool, Any] = {}
    with monitor:
        for name, start in _starts(net, model, monitor, warm_start):
            if start is not None:
                form.start_from(model, start)
            if (is_near := start is None) not in solvers:
                options = {"max_iter": monitor.max_iterations, **(_NEAR if is_near else _FAR)}
                options |= solver_options or {}
                solvers[is_near] = agent.attach(make_solver(agent.program, "ipopt", options))
            ipopt = solvers[is_near]
            ipopt.should_stop = lambda: monitor.interrupted
            details |= {"ipopt": ipopt.executable or BUNDLED, "start": name}
            ipopt.restart()
            solution = _with_lazy_rows(agent, monitor)
            # Ipopt's failures are local: they say nothing of another start.
            if solution.status not in (Status.INFEASIBLE, Status.FAILED):
                break
    details["ipopt_seconds"] = sum(each.seconds for each in solvers.values())
    if solution.x is None:
        form.is_solved = False
        advice = f"; {ADVICE}" if solution.status is Status.INFEASIBLE else ""
        return Answer(monitor.outcome(solution.status, solution.message + advice), details=details)
    sign = cost_terms(whole_model)[1]
    agent.publish(sign)
    prices = form.prices(model).of_cost(sign)
    answer = answer_in(net, model, Outcome(solution.status), prices, VERIFIED, details)
    assert answer.violation is not None
    monitor.iteration = max(sum(each.iterations for each in solvers.values()), 1) - 1
    monitor.record(sign * solution.objective, answer.violation.size, rows=agent.rows.lazy_count)
    outcome = monitor.outcome(solution.status, solution.message, model=whole_model)
    return replace(answer, outcome=outcome)


def _with_lazy_rows(agent: Agent, monitor: Monitor) -> Solution:
    """The form has no lazy rows, but a user may have added some."""
    while True:
        solution = agent.solve(monitor.remaining)
        if solution.status is not Status.SOLVED or not agent.add_violated(lazy.TOL)[0]:
            return solution


def answer_in(
    net: Network,
    model: Any,
    outcome: Outcome,
    prices: Prices | None,
    tolerance: float,
    details: Mapping[str, Any],
) -> Answer:
    """The verified answer of the point that a solve left in a model of an AC form."""
    form: AcForm = model.form
    form.is_solved = True
    if edited_rows(model, "storage_state"):  # The first energy is then part of the answer.
        net = form.restated(model, net)
    answer = ac_answer(
        form.served(net),
        outcome,
        form.point(model),
        prices,
        tolerance,
        overload=form.overload(model),
        soft_limits=form.soft_limits,
        details=details,
    )
    return replace(answer, network=net)


def lack_of_capacity(net: Network) -> str:
    """What is short in the first island that cannot meet its demand even with no losses."""
    net = net.active
    buses, island = net.buses, topology.islands(net)
    if np.any(net.branches.r < 0) or np.any(buses.gs < 0):
        return ""
    references = topology.references(net, island)
    totals = supply_range(net, island, len(references), buses.pd)
    # Losses can take up a surplus.
    totals[1] = np.minimum(totals[1], totals[0])
    return shortfall(totals, buses.id[references], net.base_mva)


def _starts(
    net: Network, model: Any, monitor: Monitor, warm_start: Result | None
) -> Iterator[tuple[str, OperatingPoint | None]]:
    if warm_start is not None:
        yield "warm start", from_references(net, point_of(net, warm_start.tables))
    elif model.form.is_solved:
        yield "last point", None
    if (start := dc_start(net, monitor.remaining)) is not None:
        yield "dc", start
    yield "case", from_references(net, stored_dispatch(net))


def from_references(net: Network, point: OperatingPoint) -> OperatingPoint:
    """The point with its angles measured from each island's reference bus."""
    island = topology.islands(net.active)
    return replace(point, va=point.va - point.va[topology.references(net.active, island)][island])


def dc_start(net: Network, time_limit: float) -> OperatingPoint | None:
    """A DC optimum under linear costs, with level voltages; None if there is none.

    If the DC limits cannot all be met, it is the last dispatch that was tried.
    """
    net, flat = net.active, OperatingPoint.flat(net)
    units = net.generators
    top = np.clip(units.pmax, flat.pg + 1e-3, flat.pg + costs.WIDE)
    chords: Any = [
        PolynomialCost(
            (0.0, (costs.evaluate(cost, high) - costs.evaluate(cost, low)) / (high - low))
        )
        for cost, low, high in zip(units.cost, flat.pg.tolist(), top.tolist(), strict=True)
    ]
    free = replace(net.dc_lines, cost=np.full(len(net.dc_lines), None))
    try:
        model = ptdf.build(replace(net, generators=replace(units, cost=chords), dc_lines=free))
    except InputError:  # The DC network is singular, which the AC one need not be.
        return None
    structure = whole(model)
    solver = lazy.LazySolver(structure, Options(tol=1e-3))
    if not solver.solve(Monitor(lazy.MAX_ROUNDS, time_limit), diagnose=False).history:
        return None
    structure.publish()
    (found,) = model.form.points(model)
    return replace(
        flat, vm=level_voltages(net), va=found.va[:, 0], pg=found.pg[:, 0], dc_p=found.dc_p[:, 0]
    )

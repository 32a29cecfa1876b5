"""The central AC method, `ac`: the Newton step, and Ipopt where that fails or is asked for."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

from pyomo_dopf.algorithms.interior.nonlinear.attempts import smooth_attempts
from pyomo_dopf.algorithms.interior.nonlinear.units import per_unit
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.suffixes import forget_duals
from pyomo_dopf.algorithms.run.attempts import decide
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.operating_point import Prices
from pyomo_dopf.grid.ac.start import start_of
from pyomo_dopf.grid.areas.grids import whole_grid
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.ac_ipopt import Start, by_ipopt, from_references
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.infeasibility import ADVICE
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models import ac
from pyomo_dopf.models.built import edited_rows
from pyomo_dopf.models.forms.reactive import AcForm
from pyomo_dopf.results.ac_answer import ac_answer
from pyomo_dopf.results.ac_error import point_of, require_point
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result
from pyomo_dopf.solvers.backends.ipopt import BUNDLED, find_executable

MAX_ITERATIONS = 1000
TO_IPOPT = "Newton to Ipopt"


@collector_paused()
def solve(
    net: Network,
    run: Run,
    *,
    soft_limits: bool = False,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    warm_start: Result | None = None,
) -> Answer:
    """A local optimum of AC optimal power flow, from level voltages or any earlier result."""
    _check(net, solver, warm_start)
    model = ac.build(net, soft_limits)
    if not soft_limits and (short := lack_of_capacity(net)):
        return Answer.infeasible(short)
    return solve_model(net, model, run, solver, solver_options, warm_start)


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
    return solve_model(net, model, run, solver, solver_options, warm_start)


def _check(net: Network, solver: str | None, warm_start: Result | None) -> None:
    if solver not in (None, "ipopt"):
        raise InputError(f"solver {solver!r} does not take AC power flow equations; use ipopt")
    if warm_start is not None:
        require_point(warm_start, net, "the warm start")


def solve_model(
    net: Network,
    model: Any,
    run: Run,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    warm_start: Result | None = None,
) -> Answer:
    """Solve a network's AC model, and leave the answer in it."""
    form, structure, monitor = model.form, whole(model.model()), run.monitor(MAX_ITERATIONS)
    structure.start_rows(None)
    given: list[Start] = [("last point", None)] * form.is_solved
    if warm_start is not None:
        given = [("warm start", from_references(net, point_of(net, warm_start.tables)))]
    executable = find_executable((solver_options or {}).get("executable"))
    details: dict[str, Any] = {"ipopt": executable or BUNDLED, "ipopt_seconds": 0.0}
    wants_ipopt = bool(solver or solver_options or os.environ.get("DOPF_IPOPT"))
    refuted, fallbacks = cache(partial(_refuted, model, run)), () if wants_ipopt else (TO_IPOPT,)
    with monitor:
        if not wants_ipopt and structure.is_smooth:
            answer = _by_newton(net, model, structure, monitor, given, details)
            if answer.verdict().status is not Status.FAILED:
                return answer
            if why := refuted():
                form.is_solved = False
                return Answer(
                    monitor.outcome(Status.INFEASIBLE, why, objective=math.nan),
                    details=answer.details,
                )
        answer = _by_ipopt(net, model, structure, monitor, given, details, solver_options, refuted)
    return replace(answer, outcome=replace(answer.outcome, fallbacks=fallbacks))


def _by_newton(
    net: Network,
    model: Any,
    structure: Structure,
    monitor: Monitor,
    given: list[Start],
    details: dict[str, Any],
) -> Answer:
    """From the given start, and then from level voltages. If it fails, the model has no answer."""
    form, root, (level, price) = model.form, structure.model, start_of(net)
    (agent,), held = structure.agents, structure.points
    for name, start in [*given, ("level", level)]:
        if start is not None:
            form.start_from(model, start)
            structure.restart([agent.program.values()])
            forget_duals(root)
            balances = (rows.values() for rows in form.built if rows.local_name == "balance")
            root.dual.update((row, structure.sign * price) for rows in balances for row in rows)
        attempts = smooth_attempts(structure, None, price, None)
        outcome = decide(structure, attempts, [], monitor, per_unit(structure, price))
        details = details | {"solver": "newton", "start": name}
        if outcome.status is not Status.FAILED:
            break
    if math.isnan(outcome.objective):
        form.is_solved = False
        agent.program.load(held[0])
        forget_duals(root)
        return Answer(outcome, details=details)
    return _answer(net, model, structure, replace(outcome, state={}), details)


def _by_ipopt(
    net: Network,
    model: Any,
    structure: Structure,
    monitor: Monitor,
    given: list[Start],
    details: dict[str, Any],
    options: Mapping[str, Any] | None,
    refuted: Callable[[], str],
) -> Answer:
    (agent,) = structure.agents
    solution, own = by_ipopt(net, model, agent, monitor, given, options)
    status, message, details = solution.status, solution.message, details | own
    if solution.x is None:
        model.form.is_solved = False
        if status in (Status.INFEASIBLE, Status.FAILED) and (why := refuted()):
            status, message = Status.INFEASIBLE, why
        elif status is Status.INFEASIBLE:
            status = Status.FAILED
            message += (
                f", but the cone relaxation does not prove that there is no solution; {ADVICE}"
            )
        return Answer(monitor.outcome(status, message, objective=math.nan), details=details)
    answer = _answer(net, model, structure, Outcome(status), details)
    assert answer.violation is not None
    monitor.iteration = max(monitor.iteration, 1) - 1
    monitor.record(
        structure.sign * solution.objective, answer.violation.size, rows=agent.rows.lazy_count
    )
    return replace(answer, outcome=monitor.outcome(status, message, model=structure.model))


def _refuted(model: Any, run: Run) -> str:
    """Why the model has no solution, if its cone relaxation proves that; else ""."""
    from pyomo_dopf.methods.soc import model_infeasibility

    return model_infeasibility(model, run)


def _answer(
    net: Network, model: Any, structure: Structure, outcome: Outcome, details: dict[str, Any]
) -> Answer:
    structure.publish()
    prices = model.form.prices(model).of_cost(structure.sign)
    return answer_in(net, model, replace(outcome, model=structure.model), prices, VERIFIED, details)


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
    return whole_grid(net, "matpower").lack_of_capacity()

"""The central AC method, `ac`: the Newton step, and Ipopt where that fails or is asked for."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyomo_dopf.algorithms.interior.nonlinear.attempts import smooth_attempts
from pyomo_dopf.algorithms.interior.nonlinear.units import per_unit
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.problem.suffixes import forget_duals
from pyomo_dopf.algorithms.run.attempts import decide
from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.deadline import OutOfTime
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.operating_point import Prices
from pyomo_dopf.grid.ac.start import start_of
from pyomo_dopf.grid.areas.grids import whole_grid
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.ac_ipopt import Start, from_references, solve_by_ipopt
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
TO_IPOPT, NOT_SMOOTH = "Newton to Ipopt", "Ipopt, as the model is not smooth"
_UNPROVED = "but the cone relaxation does not prove that there is no solution"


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
    if not soft_limits and (short := model.form.grids.lack_of_capacity()):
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
    given: list[Start] = [("last point", None)] * model.form.is_solved
    if warm_start is not None:
        given = [("warm start", from_references(net, point_of(net, warm_start.tables)))]
    central = _Central(net, model, run, given, solver_options)
    with central.monitor:
        if solver or solver_options or os.environ.get("DOPF_IPOPT"):
            return central.by_ipopt()
        if not central.structure.is_smooth:
            return central.by_ipopt(NOT_SMOOTH)
        answer = central.by_newton()
        is_violated = answer.violation is not None and not answer.violation.size <= VERIFIED
        status = answer.outcome.status
        if status is not Status.FAILED and not (status is Status.SOLVED and is_violated):
            return answer
        if central.refutation:
            return central.without_point(Status.INFEASIBLE, central.refutation)
        return central.by_ipopt(TO_IPOPT)


class _Central:
    """One solve of a model, compiled once for both solvers. `given` are the starts to try first."""

    def __init__(
        self,
        net: Network,
        model: Any,
        run: Run,
        given: list[Start],
        options: Mapping[str, Any] | None,
    ) -> None:
        self.net, self.model, self.run, self.given, self.options = net, model, run, given, options
        self.structure, self.monitor = whole(model.model()), run.monitor(MAX_ITERATIONS)
        self.structure.start_rows(None)
        executable = find_executable((options or {}).get("executable"))
        self.details: dict[str, Any] = {"ipopt": executable or BUNDLED, "ipopt_seconds": 0.0}

    def by_newton(self) -> Answer:
        """From the given starts, and then from level voltages."""
        structure, (level, price) = self.structure, start_of(self.net)
        (agent,), (held,) = structure.agents, structure.points
        for name, start in [*self.given, ("level", level)]:
            self.details |= {"solver": "newton", "start": name}
            if start is not None:
                self.model.form.start_from(self.model, start)
                self.model.form.start_prices(self.model, structure.sign * price)
                structure.restart([agent.program.values()])
            attempts = smooth_attempts(structure, None, price, None)
            outcome = decide(structure, attempts, [], self.monitor, per_unit(structure, price))
            if outcome.status is not Status.FAILED:
                break
        if math.isnan(outcome.objective):
            agent.program.load(held)
            return self.without_point(outcome.status, outcome.message)
        return self._verified(replace(outcome, state={}))

    def by_ipopt(self, *fallbacks: str) -> Answer:
        """Its verdict of infeasibility is local, so that stands only with a proof."""
        structure, monitor = self.structure, self.monitor
        (agent,) = structure.agents
        found, own = solve_by_ipopt(self.net, self.model, agent, monitor, self.given, self.options)
        status, message = found.status, found.message
        self.details |= own
        if found.x is None:
            if status in (Status.INFEASIBLE, Status.FAILED) and self.refutation:
                status, message = Status.INFEASIBLE, self.refutation
            elif status is Status.INFEASIBLE:
                status, message = Status.FAILED, f"{message}, {_UNPROVED}; {ADVICE}"
            return self.without_point(status, message, fallbacks)
        answer = self._verified(Outcome(status))
        assert answer.violation is not None
        monitor.iteration = max(monitor.iteration, 1) - 1
        rows = agent.rows.lazy_count
        monitor.record(structure.sign * found.objective, answer.violation.size, rows=rows)
        outcome = monitor.outcome(status, message, model=structure.model, fallbacks=fallbacks)
        return replace(answer, outcome=outcome)

    @cached_property
    def refutation(self) -> str:
        """Why the model has no solution, if its cone relaxation proves that; else ""."""
        from pyomo_dopf.methods.soc import model_infeasibility

        with suppress(OutOfTime), self.monitor.deadline():
            return model_infeasibility(self.model, self.run)
        return ""

    def without_point(
        self, status: Status, message: str, fallbacks: tuple[str, ...] = ()
    ) -> Answer:
        """The answer of a solve that leaves none in the model."""
        self.model.form.is_solved = False
        forget_duals(self.structure.model)
        outcome = self.monitor.outcome(status, message, objective=math.nan, fallbacks=fallbacks)
        return Answer(outcome, details=dict(self.details))

    def _verified(self, outcome: Outcome) -> Answer:
        structure, model = self.structure, self.model
        structure.publish()
        prices = model.form.prices(model).of_cost(structure.sign)
        outcome = replace(outcome, model=structure.model)
        return answer_in(self.net, model, outcome, prices, VERIFIED, self.details)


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
        area=form.area_labels(net),
    )
    return replace(answer, network=net)


def lack_of_capacity(net: Network) -> str:
    """What is short in the first island that cannot meet its demand even with no losses."""
    return whole_grid(net, "matpower").lack_of_capacity()

"""The option `bound`: how far an AC method's cost can be from the global optimum."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core import quicksum

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.base.communication import SERIAL
from pyomo_dopf.base.deadline import OutOfTime
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.costs import marginal_price, require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.run import Run
from pyomo_dopf.methods.soc import (
    MAX_ITERATIONS,
    TIGHT,
    duality_gap,
    on_clarabel,
    relaxed_agent,
    solve_agent,
)
from pyomo_dopf.models import soc
from pyomo_dopf.models.parts.reactive import require_reactive_costs
from pyomo_dopf.models.relaxed import first_change
from pyomo_dopf.results.answer import Answer


@dataclass(frozen=True, eq=False)
class Relaxation:
    """What bounds an AC problem. It is set up before the solve, so that a refusal comes first.

    Attributes:
        net: The case whose relaxation it is, unless it is that of a changed model.
        agent: A changed model's, compiled; `model` keeps its own components alive.
        sign: -1 if the objective is maximised.
    """

    net: Network
    soft_limits: bool
    agent: Agent | None = None
    model: Any = None
    sign: float = 1.0

    @classmethod
    def of_case(cls, net: Network, soft_limits: bool) -> "Relaxation":
        """That of a case."""
        with _refusing():
            require_costs(net)
            require_reactive_costs(net)
        return cls(net, soft_limits)

    @classmethod
    def of_model(cls, home: Any) -> "Relaxation":
        """That of the model around an AC network. All its processes call it together."""
        form, whole = home.form, home.model()
        told = form.comm.about("the name of a changed component").gather([first_change(home)])
        changes = [name for name in told if name]
        if not changes:
            return cls.of_case(form.loaded(home, form.network), form.soft_limits)
        with _refusing():
            if form.method != "ac":
                raise InputError(
                    f"{changes[0]} is not as it was built, and only a model of ac.build is "
                    "relaxed with its changes"
                )
            terms, sign = cost_terms(whole)
            model, agent = relaxed_agent(home, quicksum(terms))
        return cls(form.network, form.soft_limits, agent, model, sign)

    def beside(self, answer: Answer, run: Run) -> Answer:
        """The answer with the bound and the gap in its details. The first process finds it."""
        started, outcome = time.perf_counter(), answer.verdict()
        if outcome.status is Status.INTERRUPTED:
            bound, why = None, "interrupted"
        else:
            found = [] if run.comm.rank else [self._bound(run)]
            ((bound, why),) = run.comm.about("the relaxation's bound").gather(found)
        gap = None
        if bound is not None and outcome.status is Status.SOLVED:
            # A cost of 0 has no share, so below 1 $/h the gap is absolute.
            gap = self.sign * (outcome.objective - bound) / max(abs(outcome.objective), 1.0)
        details = {"lower_bound" if self.sign > 0 else "upper_bound": bound, "gap": gap}
        details |= {"bound_seconds": time.perf_counter() - started}
        return replace(
            answer, details=answer.details | details | ({"no_bound": why} if why else {})
        )

    def _bound(self, run: Run) -> tuple[float | None, str]:
        """The bound, or else the reason why there is none."""
        with replace(run, max_iterations=None, comm=SERIAL).monitor(MAX_ITERATIONS) as monitor:
            if monitor.remaining <= 0:
                return None, "the solve left no time"
            try:
                with monitor.deadline():
                    model = self.model if self.agent else soc.build(self.net, self.soft_limits)
                    agent = self.agent or on_clarabel(Agent.of(model))
            except OutOfTime:
                return None, "the solve left no time"
            price = marginal_price([self.net])
            solution, _ = solve_agent(
                agent, monitor, price, lambda s: duality_gap(agent, s) <= TIGHT
            )
        if solution.status is Status.SOLVED:
            return self.sign * solution.bound, ""
        if solution.status is Status.INFEASIBLE:
            return None, "the cone relaxation is infeasible, so no AC point exists"
        return None, solution.message


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"the cone relaxation gives no bound: {error}") from None

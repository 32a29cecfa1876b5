"""A linearised model, solved as it stands and verified."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import value

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.linearisation import loss_factors
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.infeasibility import conflict_message
from pyomo_dopf.models.forms.linearised.form import LinearisedForm
from pyomo_dopf.models.forms.linearised.limits import StateLimits
from pyomo_dopf.results.ac_answer import ac_tables, point_cost, price_parts
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.verify_linear import verify_linear
from pyomo_dopf.solvers.program import Program


class LopfSolver:
    """With `keep`, the model holds its lazy rows and the solver's basis for the next solve."""

    def __init__(
        self,
        model: Any,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        tol: float = lazy.TOL,
        keep: bool = False,
    ) -> None:
        self.model, self.tol, self.keep, self.rows = model, tol, keep, 0
        self.form: LinearisedForm = model.form
        self.options = Options(solver=solver, solver_options=solver_options, tol=tol)

    def _tuned(self, program: Program) -> Options:
        options, stated = self.options, self.form.options
        if options.solver is not None or program.is_nonlinear or program.integer.any():
            return options
        if program.quadratic.nnz:
            # Most variables have no curvature, which slows the active-set solvers.
            return options if stated.form == "p" else replace(options, solver="clarabel")
        if stated.is_sparse:
            # Devex: steepest-edge weights take longer to set up than a round takes to solve.
            devex = {"simplex_dual_edge_weight_strategy": 1, **(options.solver_options or {})}
            return replace(options, solver_options=devex)
        return options

    def solve(self, monitor: Monitor) -> Outcome:
        """Add rows until none is violated. The objective leaves out the price of moving."""
        solver = lazy.LazySolver.of(self.model.model(), self.options, keep=self.keep)
        solver.options = self._tuned(solver.structure.agents[0].program)
        outcome = solver.finish(solver.solve(monitor))
        self.rows = solver.structure.lazy_count
        if outcome.status is Status.INFEASIBLE:
            return replace(outcome, message=self._conflict(outcome))
        if np.isnan(outcome.objective):
            return outcome
        moves = solver.structure.sign * value(self.form.paid_moves(self.model))
        return replace(outcome, objective=outcome.objective - moves, state={})

    def answer(self, net: Network, monitor: Monitor) -> Answer:
        """Solve, verify in the linearised physics of `net`, and make the tables."""
        outcome, form, model = self.solve(monitor), self.form, self.model
        if np.isnan(outcome.objective):
            return Answer(outcome)
        linear, overload, point = form.response.linear, form.overload(model), form.point(model)
        count = len(linear.net.branches)
        violation = verify_linear(
            net,
            linear.base,
            point,
            reactive=form.reactive is not None,
            own_losses=form.response.own_losses,
            paper=form.options.paper,
            overload=overload[:count],
            interface_overload=overload[count:],
        )
        prices = form.prices(model).of_cost(cost_terms(model.model())[1])
        factors = loss_factors(linear, getattr(form.state, "sensitivities", None))
        split = price_parts(prices.real, linear.references[linear.island], factors)
        tables = ac_tables(net, point, linear.end_flows(form.quantities()), prices, split, overload)
        details: dict[str, Any] = {"rows": self.rows}
        if form.options.keep_state:
            details["stated"] = "with angles and voltages as variables"
        tolerance = max(self.tol, VERIFIED)
        cost, size = point_cost(net, point, overload, form.soft_limits, tolerance)
        return Answer(outcome, violation, tolerance, tables, details, cost, size)

    def _conflict(self, outcome: Outcome) -> str:
        net, names = self.form.net, []
        for row, key in outcome.conflict:
            if isinstance(family := getattr(row, "family", None), StateLimits):
                names.append(family.limits.label(net, key % family.count))
        unique = dict(enumerate(dict.fromkeys(names)))
        return conflict_message(list(unique), unique)

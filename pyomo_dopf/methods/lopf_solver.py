"""A linearised model, compiled once and solved for one demand after another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.linearisation import loss_factors
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.infeasibility import conflict_message
from pyomo_dopf.models import lopf
from pyomo_dopf.models.lopf_limits import StateLimits
from pyomo_dopf.results.ac_answer import ac_tables, price_parts
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.verify_linear import verify_linear


class LopfSolver:
    """Keeps the model, its lazy rows and the solver's basis from one solve to the next."""

    def __init__(
        self,
        net: Network,
        base: OperatingPoint,
        options: lopf.Options,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        tol: float = lazy.TOL,
    ) -> None:
        self.net, self.base, self.options, self.tol = net, base, options, tol
        self.model = lopf.build(net, base, **vars(options))
        self.structure = whole(self.model)
        (self.agent,) = self.structure.agents
        if solver is None and options.form != "p" and self.agent.program.quadratic.nnz:
            # Most variables have no curvature, which slows the active-set solvers.
            solver = "clarabel"
        elif solver is None and (options.form == "s" or options.keep_state):
            # Devex: steepest-edge weights take longer to set up than a round takes to solve.
            solver_options = {"simplex_dual_edge_weight_strategy": 1, **(solver_options or {})}
        self.agent.start_rows()
        solving = Options(solver=solver, solver_options=solver_options, tol=tol)
        self.solver = lazy.LazySolver(self.structure, solving)

    def set_demand(self, net: Network) -> None:
        """Move the right sides to the demand of `net`; nothing else changes."""
        rows, families = self.agent.rows, [each.family for each in self.agent.rows.lazy]
        before = [family.values(np.zeros(len(family.variables))) for family in families]
        changed = {id(row) for row in lopf.set_demand(self.model, net)}
        lower, upper = rows.lower.copy(), rows.upper.copy()
        for place, row in enumerate(rows.constraints):
            if id(row) in changed:
                lower[place] = upper[place] = row.ub
        for number, (family, old) in enumerate(zip(families, before, strict=True)):
            shift = (family.values(np.zeros(len(family.variables))) - old)[rows.keys(number)]
            lower[rows.family_of == number] -= shift
            upper[rows.family_of == number] -= shift
        self.agent.set_row_bounds(lower, upper)
        self.net = net

    def solve(self, monitor: Monitor) -> Outcome:
        """Add rows until none is violated. The objective leaves out the price of moving."""
        outcome = self.solver.solve(monitor)
        if outcome.status is Status.INFEASIBLE:
            return replace(outcome, message=self._conflict(outcome))
        if np.isnan(outcome.objective):
            return outcome
        self.agent.publish()
        cost = outcome.objective - self.model.move_cost()
        return replace(outcome, objective=cost, state={}, model=self.model)

    def answer(self, monitor: Monitor) -> Answer:
        """Solve, verify in the linearised physics, and make the tables."""
        outcome = self.solve(monitor)
        if np.isnan(outcome.objective):
            return Answer(outcome)
        parts: lopf.LopfParts = self.model.parts
        linear, overload = parts.response.linear, parts.excess.read()
        point, quantities = lopf.point(self.model)
        count = len(linear.net.branches)
        violation = verify_linear(
            self.net,
            self.base,
            point,
            reactive=parts.reactive is not None,
            own_losses=parts.response.own_losses,
            paper=self.options.paper,
            overload=overload[:count],
            interface_overload=overload[count:],
        )
        prices = lopf.prices(self.model)
        factors = loss_factors(linear, getattr(parts.state, "sensitivities", None))
        split = price_parts(prices.real, linear.references[linear.island], factors)
        tables = ac_tables(self.net, point, linear.end_flows(quantities), prices, split, overload)
        details: dict[str, Any] = {"rows": self.agent.rows.lazy_count}
        if self.options.keep_state:
            details["stated"] = "with angles and voltages as variables"
        return Answer(outcome, violation, max(self.tol, VERIFIED), tables, details)

    def _conflict(self, outcome: Outcome) -> str:
        net, names = self.net.active, []
        for row, key in outcome.conflict:
            if isinstance(family := getattr(row, "family", None), StateLimits):
                names.append(family.limits.label(net, key % family.count))
        unique = dict(enumerate(dict.fromkeys(names)))
        return conflict_message(list(unique), unique)

"""Solve one of Egret's DC models with losses, and verify the answer."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.status import Status
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models.forms.dc_losses import DcLosses, QuadraticLosses
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.dc_review import Part, Seen, curve_costs
from pyomo_dopf.results.dc_tables import dc_tables
from pyomo_dopf.results.tables import element_tables
from pyomo_dopf.results.verify_dc import interface_flows
from pyomo_dopf.results.verify_dc_losses import (
    linear_flows,
    lossy_checks,
    lossy_cost,
    quadratic_flows,
)
from pyomo_dopf.results.violation import worst

_COST_ERROR = 1e-6
"""The share by which the solver's cost may differ from that of its dispatch."""


def solve_model(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Answer:
    """Solve a model of a `DcLosses` form centrally."""
    form: DcLosses = model.form
    if isinstance(form, QuadraticLosses) and solver in (None, "ipopt"):
        # Ipopt's own widening of each row is more than the whole loss of an idle branch.
        solver, solver_options = "ipopt", {"bound_relax_factor": 0.0, **(solver_options or {})}
    options = Options(solver=solver, solver_options=solver_options)
    outcome = lazy.solve_lazily(model, run.monitor(lazy.MAX_ROUNDS), options)
    if outcome.status is Status.INFEASIBLE or not outcome.history or math.isnan(outcome.objective):
        return Answer(outcome)
    net, active, base = form.network, form.network.active, form.network.base_mva
    point, losses = form.point(model)
    if isinstance(form, QuadraticLosses):
        found = quadratic_flows(active, point, losses, form.relaxed)
    else:
        found = linear_flows(active, point, losses)
    cost = lossy_cost(active, point)
    agrees = math.isclose(cost, outcome.objective, rel_tol=_COST_ERROR, abs_tol=1e-3)
    if outcome.status is Status.SOLVED and not agrees:
        message = f"the dispatch costs {cost:,.2f} $/h, not the solver's {outcome.objective:,.2f}"
        outcome = replace(outcome, status=Status.FAILED, message=message)

    flows, part = found.flows[:, None], Part(active, np.ones(len(active.buses), dtype=bool), point)
    seen = Seen(flows, found.slope, curve_costs(active.series.cost, point.pg), None)
    tables = dc_tables(net, part, seen, interface_flows(active, flows), soft_limits=False)
    tables["branches"] |= element_tables(net, branches={"loss": base * losses})["branches"]
    # What a price has beyond the reference's is for losses too.
    del tables["buses"]["lmp_congestion"]
    violation = worst(lossy_checks(active, point, found))
    details = {"losses_mw": base * float(losses.sum())}
    return Answer(replace(outcome, objective=cost), violation, VERIFIED, tables, details)

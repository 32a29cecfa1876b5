"""Solve one of Egret's DC models with losses, and verify the answer."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.status import Status
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models.forms.dc_losses import DcLosses, QuadraticLosses
from pyomo_dopf.models.restated import Changes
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


def solve_built(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Answer:
    """Solve a model of a `DcLosses` form centrally, as it stands."""
    form: DcLosses = model.form
    if isinstance(form, QuadraticLosses) and solver in (None, "ipopt"):
        # Ipopt's own widening of each row is more than the whole loss of an idle branch.
        solver, solver_options = "ipopt", {"bound_relax_factor": 0.0, **(solver_options or {})}
    options = Options(solver=solver, solver_options=solver_options)
    outcome = lazy.solve_lazily(model, run.monitor(lazy.MAX_ROUNDS), options)
    if outcome.status is Status.INFEASIBLE or not outcome.history or math.isnan(outcome.objective):
        return Answer(outcome)
    point, losses = form.point(model)
    demand = form.network.series.pd.copy()
    demand[form.network.live["buses"]] = point.pd
    changes = Changes()
    changes.take_bounds(form.supply)
    changes.lift(row.index() for row in form.lifted_rows())
    net = changes.over(form.network.with_demand(demand))
    active, base = net.active, net.base_mva
    if isinstance(form, QuadraticLosses):
        found = quadratic_flows(active, point, losses, form.relaxed)
    else:
        found = linear_flows(active, point, losses)
    flows, part = found.flows[:, None], Part(active, np.ones(len(active.buses), dtype=bool), point)
    seen = Seen(flows, found.slope, curve_costs(active.series.cost, point.pg), None)
    tables = dc_tables(net, part, seen, interface_flows(active, flows), soft_limits=False)
    tables["branches"] |= element_tables(net, branches={"loss": base * losses})["branches"]
    # What a price has beyond the reference's is for losses too.
    del tables["buses"]["lmp_congestion"]
    violation = worst(lossy_checks(active, point, found))
    cost = lossy_cost(active, point)
    details = {"losses_mw": base * float(losses.sum())}
    return Answer(outcome, violation, VERIFIED, tables, details, cost, network=net)

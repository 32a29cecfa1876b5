"""From a solved DC model, whole or by area, to a verified Answer."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.adequacy import shortfall
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.infeasibility import dc_conflict
from pyomo_dopf.models.built import is_untouched
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.results import area_answer
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.dc_review import Part, Review
from pyomo_dopf.results.dc_tables import dc_tables, with_period_totals
from pyomo_dopf.results.storage import simultaneous_use

PRICE_TOLERANCE = 1e-5
"""The share of the cost that prices may leave as a gap, unless the user's `tol` allows more."""


def lack_of_supply(decomposition: Decomposition) -> str:
    """What is short in the first period and island that cannot balance; "" if all can.

    Private areas do not tell their demand and capacity, so there the solve has to prove it.
    """
    grids = decomposition.grids
    if grids.comm.private:
        return ""
    net = grids.held[0].net
    for period in range(net.series.periods):
        if short := shortfall(grids.supply_range(period), grids.reference_ids, net.base_mva):
            return f"in period {period + 1}, {short}" if net.horizon else short
    return ""


def area_violation(model: Any, changes: Changes) -> float:
    """The worst violation that any area finds in its own part of the model's point."""
    return _review_by_area(model, _as_now(model, changes)).violation().size


def _as_now(model: Any, changes: Changes) -> Changes:
    return model.form.changes(model) if changes.follows_answer else changes


def _review_by_area(model: Any, changes: Changes) -> Review:
    form: DcForm = model.form
    areas, soft_limits = form.decomposition.areas, form.sites[0].dispatch.soft_limits
    assert areas is not None
    parts = [
        replace(part, net=changes.over(part.net.with_demand(part.point.pd)))
        for part in area_answer.reconciled(areas, form.points(model))
    ]
    return Review(parts, form.decomposition.susceptance, soft_limits, areas.comm)


def changes_in(model: Any) -> tuple[Changes, bool]:
    """What a user has changed in a DC model, and whether it is still the case's own problem.

    Only then can its prices be checked against the case alone.
    """
    form: DcForm = model.form
    changes = form.changes(model)
    is_other = form.added(model, Constraint) or form.has_other_costs(model)
    is_edited = changes or not all(map(is_untouched, form.built))
    return changes, not form.comm.about("whether the model has changed").largest(
        bool(is_edited or is_other)
    )


def _review_whole(model: Any, net: Network) -> tuple[Network, Review]:
    """The network with the demand that the model holds, and the verification on that."""
    form: DcForm = model.form
    areas, points = form.decomposition.areas, form.points(model)
    point = points[0] if areas is None else area_answer.assembled(net, areas, points)
    demand = net.series.pd.copy()
    demand[net.live["buses"]] = point.pd
    net = net.with_demand(demand)
    part = Part(net.active, np.ones(len(point.pd), dtype=bool), point)
    return net, Review([part], form.decomposition.susceptance, form.sites[0].dispatch.soft_limits)


def dc_answer(
    model: Any,
    outcome: Outcome,
    tolerance: float,
    details: dict[str, Any],
    *,
    price_tolerance: float | None,
    changes: Changes,
) -> Answer:
    """Verify what a solve left in the model, against its case with the user's `changes`.

    The prices are checked unless `price_tolerance` is None.
    """
    form: DcForm = model.form
    decomposition, periods = form.decomposition, form.periods
    details = {**details, "susceptance": decomposition.susceptance}
    if outcome.status is Status.INFEASIBLE:
        return Answer(replace(outcome, message=dc_conflict(form, outcome)), details=details)
    if not outcome.history or math.isnan(outcome.objective):
        return Answer(outcome, details=details)
    changes = _as_now(model, changes)
    if (net := decomposition.network) is None:
        review = _review_by_area(model, changes)
        assert decomposition.areas is not None
        tables = area_answer.area_tables(decomposition.areas, review)
    else:
        (net, review), labels = _review_whole(model, changes.over(net)), None
        if isinstance(decomposition, ByArea):
            index = decomposition.partition.index[net.live["buses"]]
            labels = decomposition.areas.label_array[index]
        given = review.parts[0], review.seen[0], review.interface_flows, review.soft_limits
        tables = dc_tables(net, *given, labels)
    if periods.indexed:
        details |= {"periods": periods.count, "period_hours": periods.hours}
    if (outages := form.outages) is not None:
        details |= {"outages": len(outages.ids), "skipped_outages": len(outages.skipped)}
    is_solved = outcome.status is Status.SOLVED
    details |= simultaneous_use(form.grids.name, tables, is_solved and form.comm.reports)
    cost, size = review.cost()
    flaw = ""
    if is_solved and price_tolerance is not None:
        flaw = review.price_flaw(max(price_tolerance, PRICE_TOLERANCE), size)
    tables = with_period_totals(tables)
    return Answer(outcome, review.violation(), tolerance, tables, details, cost, size, flaw, net)

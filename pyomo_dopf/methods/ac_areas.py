"""`ac-areas`: AC optimal power flow by area, on shared voltages."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm import block_splitting
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods import by_area
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.infeasibility import ADVICE
from pyomo_dopf.methods.run import Run, passing_options_to, state_of
from pyomo_dopf.models import ac_areas
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.forms.polar_areas import PolarAreas
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.results.ac_answer import ac_answer
from pyomo_dopf.results.ac_area_answer import AcPart, AcReview
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.area_answer import label_array
from pyomo_dopf.results.result import Result


@passing_options_to(by_area.solve_built)
def solve(
    case: Network | Areas,
    run: Run,
    *,
    areas: Any = None,
    partitioner: str | None = None,
    soft_limits: bool = False,
    warm_start: Result | None = None,
    **options: Any,
) -> Answer:
    """Neighbouring areas agree on the voltages at both ends of their tie lines."""
    settings = Options(**options)
    parts = ByArea(case, "matpower", run.comm, areas, partitioner, any_polynomial=True)
    state = state_of(warm_start, "ac-areas", parts.network)
    model = ac_areas.of_areas(parts, soft_limits)
    if not soft_limits and (short := parts.grids.lack_of_capacity()):
        return Answer.infeasible(short)
    return _solve(model, run, settings, state, is_composed=False)


@passing_options_to(by_area.solve_built)
def solve_built(model: Any, run: Run, **options: Any) -> Answer:
    """A model by area as a user has left it. A second solve starts from the last one's answer."""
    settings = Options(**options, agents=by_area.agents_of(model))
    if not model.form.is_solved:
        model.form.start_afresh(model, cost_terms(model.model())[1])
    return _solve(model, run, settings, None, is_composed=True)


def _solve(
    model: Any, run: Run, settings: Options, warm_start: State | None, is_composed: bool
) -> Answer:
    form: PolarAreas = model.form

    def changes() -> Changes:
        return form.changes(model) if is_composed else Changes()

    def verified() -> float:
        return _review(model, changes()).violation().size

    settings = replace(settings, price=form.typical_price, verified=verified)
    is_penalised = settings.step not in (None, "newton") or bool(settings.admm_options)
    with _tie_flows(model, is_penalised):
        outcome, step = by_area.solve_blocks(model, run, settings, warm_start)
    details = {"areas": len(form.grids.labels), "step": step}
    form.is_solved = outcome.status is Status.SOLVED
    if outcome.status is Status.INFEASIBLE and not form.soft_limits:
        outcome = replace(outcome, message=f"{outcome.message}; {ADVICE}")
    if not outcome.history or math.isnan(outcome.objective):
        return Answer(outcome, details=details)
    tolerance = settings.tol or (VERIFIED if step == "newton" else block_splitting.TOL)
    with np.errstate(all="ignore"):  # A solve that diverged still gets its verdict.
        return _answer(model, outcome, changes(), tolerance, details)


@contextmanager
def _tie_flows(model: Any, are_needed: bool) -> Iterator[None]:
    """A step that penalises the links needs those on the tie lines' flows too."""
    idle = [row for row in model.tie_flow.values() if are_needed and not row.active]
    for row in idle:
        row.activate()
    try:
        yield
    finally:
        if idle and len(idle) == len(model.tie_flow):
            model.tie_flow.deactivate()
        for row in idle:
            row.deactivate()


def _review(model: Any, changes: Changes) -> AcReview:
    form: PolarAreas = model.form
    parts = []
    for site, point in zip(form.sites, form.points(model), strict=True):
        demand: dict[str, Any] = site.demand()
        net = replace(site.area.net, buses=replace(site.area.net.buses, **demand))
        parts.append(AcPart(changes.over(net), point, site.overload()))
    return AcReview(form.grids, parts)


def _answer(
    model: Any, outcome: Outcome, changes: Changes, tolerance: float, details: dict[str, Any]
) -> Answer:
    form: PolarAreas = model.form
    parts, soft_limits, sign = form.decomposition, form.soft_limits, cost_terms(model.model())[1]
    if parts.network is None:
        prices = [site.prices().of_cost(sign) for site in form.sites]
        review = _review(model, changes)
        return review.answer(parts.areas, outcome, prices, tolerance, soft_limits, details)
    net = form.loaded(model, changes.over(parts.network))
    answer = ac_answer(
        net,
        outcome,
        form.point(model),
        form.prices(model).of_cost(sign),
        tolerance,
        overload=form.overload(model),
        soft_limits=soft_limits,
        details=details,
        area=label_array(parts.areas)[parts.partition.index[net.live["buses"]]],
    )
    return replace(answer, network=net)

"""`ac-areas`: AC optimal power flow by area, on shared voltages."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm import block_splitting
from pyomo_dopf.algorithms.admm.plateau import PlateauBalancing
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.run import apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.costs import overload_prices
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
from pyomo_dopf.results.result import Result

WITH_SOFT_LIMITS = "started again with soft limits"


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
    settings, monitor = _settings(options, run), run.monitor(apart.MAX_ITERATIONS)
    parts = ByArea(case, "matpower", run.comm, areas, partitioner, any_polynomial=True)
    state = state_of(warm_start, "ac-areas", parts.network)
    model = ac_areas.of_areas(parts, soft_limits)
    if not soft_limits and (short := parts.grids.lack_of_capacity()):
        return Answer.infeasible(short)
    outcome = _iterate(model, monitor, settings, state, Changes)
    tries_again = (settings.step == "newton" or run.comm.private) and not soft_limits
    if outcome.status is Status.FAILED and tries_again:
        return _by_soft_limits(parts, monitor, settings, outcome)
    return _answer(model, outcome, settings, Changes(), soft_limits)


@passing_options_to(by_area.solve_built)
def solve_built(model: Any, run: Run, **options: Any) -> Answer:
    """A model by area as a user has left it. A second solve starts from the last one's answer."""
    form, settings = model.form, _settings(options | {"agents": by_area.agents_of(model)}, run)
    if not form.is_solved:
        form.start_afresh(model, cost_terms(model.model())[1])
    changes = partial(form.changes, model)
    outcome = _iterate(model, run.monitor(apart.MAX_ITERATIONS), settings, None, changes)
    return _answer(model, outcome, settings, changes(), form.soft_limits)


def _settings(options: dict[str, Any], run: Run) -> Options:
    """With the step named. The driver's own fall-back to ADMM would lack the tie lines' flows."""
    settings = by_area.private_step(Options(**options), run.comm)
    return replace(settings, step=settings.step or ("admm" if settings.admm_options else "newton"))


def _iterate(
    model: Any,
    monitor: Monitor,
    settings: Options,
    warm_start: State | None,
    changes: Callable[[], Changes],
) -> Outcome:
    form: PolarAreas = model.form

    def verified() -> float:
        return _review(model, changes(), form.soft_limits).violation().size

    settings = replace(settings, price=form.typical_price, verified=verified)
    if form.comm.private and settings.step == "admm" and not (settings.rho or settings.penalty):
        # The areas cannot add up their capacities, nor start from the price that clears them all.
        settings = replace(settings, penalty=PlateauBalancing(gives_up=not form.soft_limits))
    with _tie_flows(model, settings.step != "newton"):
        outcome, _ = by_area.solve_blocks(model, monitor, settings, warm_start)
    form.is_solved = outcome.status is Status.SOLVED
    if outcome.status in (Status.INFEASIBLE, Status.FAILED) and not form.soft_limits:
        return replace(outcome, message=f"{outcome.message}; {ADVICE}")
    return outcome


def _by_soft_limits(parts: ByArea, monitor: Monitor, settings: Options, failed: Outcome) -> Answer:
    """An optimum with soft limits that passes none is one without; else it shows where it hurts."""
    model = ac_areas.of_areas(parts, soft_limits=True)
    outcome = _iterate(model, monitor, replace(settings, checkpoint=None), None, Changes)
    # Its state is of another model than the one that was asked for.
    outcome = replace(outcome, fallbacks=(*failed.fallbacks, WITH_SOFT_LIMITS), state={})
    answer = _answer(model, outcome, settings, Changes(), soft_limits=False)
    found = answer.violation
    if outcome.status is not Status.SOLVED or found is None or found.size <= answer.tolerance:
        return answer
    size = "up to " * parts.grids.comm.private + f"{found.size:.3g}"
    message = (
        f"no point within the limits was found: with soft limits, {found.where} is violated by "
        f"{size} p.u.; method soc may prove that there is none"
    )
    outcome = replace(outcome, status=Status.FAILED, message=message, objective=math.nan)
    return Answer(outcome, details=answer.details)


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


def _part(net: Network, point: OperatingPoint, overload: Floats, soft_limits: bool) -> AcPart:
    """What is verified. Without soft limits, no shedding counts, nor an overload with no price."""
    if soft_limits:
        return AcPart(net, point, overload)
    none, is_priced = np.zeros(len(point.vm)), np.isfinite(overload_prices(net, False))
    return AcPart(net, replace(point, p_shed=none, q_shed=none), overload * is_priced)


def _review(model: Any, changes: Changes, soft_limits: bool) -> AcReview:
    form: PolarAreas = model.form
    parts = []
    for site, point in zip(form.sites, form.points(model), strict=True):
        demand: dict[str, Any] = site.demand()
        net = replace(site.area.net, buses=replace(site.area.net.buses, **demand))
        parts.append(_part(changes.over(net), point, site.overload(), soft_limits))
    return AcReview(form.grids, parts)


def _answer(
    model: Any, outcome: Outcome, settings: Options, changes: Changes, soft_limits: bool
) -> Answer:
    """Verify what a solve left in the model: on the whole case, or by area if split or private."""
    form: PolarAreas = model.form
    parts, sign = form.decomposition, cost_terms(model.model())[1]
    details = {"areas": len(form.grids.labels), "step": settings.step}
    if not outcome.history or math.isnan(outcome.objective):
        return Answer(outcome, details=details)
    tolerance = settings.tol or (VERIFIED if settings.step == "newton" else block_splitting.TOL)
    if parts.network is None or form.comm.private:
        prices = [site.prices().of_cost(sign) for site in form.sites]
        with np.errstate(all="ignore"):  # A solve that diverged still gets its verdict.
            review = _review(model, changes, soft_limits)
            return review.answer(parts.areas, outcome, prices, tolerance, soft_limits, details)
    net = form.loaded(model, changes.over(parts.network))
    whole = _part(net.active, form.point(model), form.overload(model), soft_limits)
    answer = ac_answer(
        net,
        outcome,
        whole.point,
        form.prices(model).of_cost(sign),
        tolerance,
        overload=whole.overload,
        soft_limits=soft_limits,
        details=details,
        area=form.area_labels(net),
    )
    return replace(answer, network=net)

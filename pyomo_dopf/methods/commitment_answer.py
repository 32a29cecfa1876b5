"""From a solved commitment model to a verified Answer, or to the words for why there is none."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_dopf.base.errors import listing
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.adequacy import shortfall, supply_range
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.methods.commitment_schedule import schedule_in
from pyomo_dopf.methods.infeasibility import ADVICE, named_culprits
from pyomo_dopf.models.forms.zonal import ZonalForm
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.commitment import CommitmentResult
from pyomo_dopf.results.result import Result
from pyomo_dopf.results.schedule_tables import schedule_tables
from pyomo_dopf.results.verify_penalties import penalties_paid
from pyomo_dopf.results.verify_schedule import ScheduleReview

# The drivers close their gap no further for a smaller `tol`.
_COST_TOL = 1e-5


@dataclass(frozen=True, eq=False)
class CommitmentAnswer(Answer):
    """An answer, and the instance that it is for."""

    instance: Instance = field(kw_only=True)

    def extended(self, result: Result) -> CommitmentResult:
        return CommitmentResult(**vars(result), instance=self.instance)


def stated_instance(form: ZonalForm) -> Instance:
    """The instance, with the demand that the model now holds."""
    instance = form.zones.instance
    demand = np.zeros(instance.demand.shape)
    for zone, site in zip(form.zones, form.sites, strict=True):
        demand[zone.rows["buses"]] += site.dispatch.demand.read()
    demand = form.comm.sum(demand)
    return instance if np.array_equal(demand, instance.demand) else replace(instance, demand=demand)


def lack_of_capacity(model: Any) -> CommitmentAnswer | None:
    """The answer if some period and island cannot balance, whatever runs."""
    form: ZonalForm = model.form
    is_wider = form.changes(model).values or form.added(model, Var)
    if form.sites[0].dispatch.soft_limits or form.comm.largest(bool(is_wider)):
        return None
    instance = stated_instance(form)
    net, grid, units = instance.net, DcGrid.of(instance.net, form.zones.susceptance), instance.units
    least = [np.where(u.fixed == 1, u.pmin, 0.0) for u in units]
    most = [u.pmax * (u.fixed != 0) + u.most_unordered for u in units]
    pmin, pmax = (np.reshape(each, (-1, instance.periods)) for each in (least, most))
    for t in range(instance.periods):
        now = replace(net, generators=replace(net.generators, pmin=pmin[:, t], pmax=pmax[:, t]))
        totals = supply_range(now, grid.island, len(grid.references), instance.load[:, t])
        if message := shortfall(totals, net.buses.id[grid.references], net.base_mva):
            outcome = Outcome(Status.INFEASIBLE, f"in period {t + 1}, {message}")
            return CommitmentAnswer(outcome, instance=instance)
    return None


def commitment_answer(model: Any, outcome: Outcome, bound: float, tol: float) -> CommitmentAnswer:
    """Verify what a solve left in the model. `bound` is on the optimum, if it is finite."""
    form: ZonalForm = model.form
    instance, zones = stated_instance(form), form.zones
    details: dict[str, Any] = {
        "zones": len(zones.partition),
        "periods": instance.periods,
        "period_hours": instance.period_hours,
    }
    if outcome.status is Status.INFEASIBLE:
        outcome = replace(outcome, message=_conflict(form, outcome))
    elif math.isfinite(bound):
        details["lower_bound"] = bound
    if math.isnan(outcome.objective):
        return CommitmentAnswer(outcome, details=details, instance=instance)

    if "lower_bound" in details:
        details["gap"] = abs(outcome.objective - bound) / max(abs(outcome.objective), 1e-9)
    if form.outages is not None:
        details |= {"outages": len(form.outages.ids), "skipped_outages": len(form.outages.skipped)}
    net = form.changes(model).over(instance.posed)
    review = ScheduleReview(
        instance, schedule_in(model), zones.partition, zones.susceptance, net=net
    )
    tables = schedule_tables(review, zones.areas.label_array[zones.partition.index])
    tables |= review.penalty_tables()
    details |= penalties_paid(zones.areas.name, tables, instance.period_hours, not form.comm.rank)
    cost, size = review.cost()
    size *= max(_COST_TOL / tol, 1.0)
    return CommitmentAnswer(
        outcome, review.violation(), tol, tables, details, cost, size, instance=instance
    )


def _conflict(form: ZonalForm, outcome: Outcome) -> str:
    if not (culprits := named_culprits(form, outcome)):
        return f"no schedule meets the demand within the units' ramps and minimum times; {ADVICE}"
    return f"no schedule meets the limits of {listing(culprits, most=3)}; {ADVICE}"

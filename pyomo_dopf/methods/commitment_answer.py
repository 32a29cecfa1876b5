"""From a solved commitment model to a verified Answer, or to the words for why there is none."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.base.errors import listing
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.grid.adequacy import shortfall, supply_range
from pyomo_dopf.grid.areas.topologies import Topology
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.commitment_schedule import schedule_in, zone_schedules
from pyomo_dopf.methods.infeasibility import ADVICE, named_culprits
from pyomo_dopf.models.forms.zonal import ZonalForm
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.commitment import CommitmentResult
from pyomo_dopf.results.result import Result
from pyomo_dopf.results.schedule_tables import schedule_tables
from pyomo_dopf.results.tables import Tables
from pyomo_dopf.results.verify_penalties import penalties_paid
from pyomo_dopf.results.verify_schedule import ScheduleReview
from pyomo_dopf.results.verify_zones import ZonesReview
from pyomo_dopf.results.zone_tables import zone_tables

# The drivers close their gap no further for a smaller `tol`.
_COST_TOL = 1e-5


@dataclass(frozen=True, eq=False)
class CommitmentAnswer(Answer):
    """An answer, and the instance that it is for, which no process has of split files."""

    instance: Instance | None = field(kw_only=True)

    def verdict(self) -> Outcome:
        outcome = super().verdict()
        # An unfinished point may pay more in the model than its schedule costs.
        if outcome.status in LIMITS and self.cost is not None:
            return replace(outcome, objective=self.cost)
        return outcome

    def extended(self, result: Result) -> CommitmentResult:
        return CommitmentResult(**vars(result), instance=self.instance)


def stated_instance(form: ZonalForm) -> Instance | None:
    """The whole instance, if there is one, with the demand that the model now holds."""
    instance: Instance | None = form.zones.instance
    if instance is None:
        return None
    demand = np.zeros(instance.demand.shape)
    for zone, own in zip(form.zones, _stated_zones(form), strict=True):
        demand[zone.rows["buses"]] += own.demand
    demand = form.comm.about("the demand at each bus").sum(demand)
    return instance if np.array_equal(demand, instance.demand) else replace(instance, demand=demand)


def _stated_zones(form: ZonalForm) -> list[Instance]:
    pairs = zip(form.zones, form.sites, strict=True)
    return [replace(zone.instance, demand=site.dispatch.demand.read()) for zone, site in pairs]


def lack_of_capacity(model: Any) -> CommitmentAnswer | None:
    """The answer if some period and island cannot balance, whatever runs. It is not private."""
    form: ZonalForm = model.form
    if form.comm.about("whether the model was edited").largest(
        bool(form.changes(model).values or form.added(model, Var))
    ):
        return None
    zones, lacks = _stated_zones(form), dict[int, str]()
    outputs, penalties = list(map(_output_ranges, zones)), zones[0].penalties
    for topology in (each for each in form.topologies if len(each.periods)):
        references, when = topology.grids.reference_ids, topology.periods.tolist()
        ranges = [
            [supply_range(nets[t], area.island, len(references), zone.load[:, t]) for t in when]
            for zone, nets, area in zip(zones, outputs, topology.grids.held, strict=True)
        ]
        totals = form.comm.about("each island's load and capacity").sum(np.sum(ranges, axis=0))
        gives = _may_mismatch(form, topology, penalties.slack_bus)
        if penalties.surplus < np.inf:
            totals[:, 1, gives] = -np.inf
        if penalties.sheds:
            totals[:, 2, gives] = np.inf
        for t, now in zip(when, totals, strict=True):
            if message := shortfall(now, references, zones[0].net.base_mva):
                lacks[t] = f"in period {t + 1}{_cut_by(form, topology, t)}, {message}"
    if not lacks:
        return None
    outcome = Outcome(Status.INFEASIBLE, lacks[min(lacks)])
    return CommitmentAnswer(outcome, instance=stated_instance(form))


def _may_mismatch(form: ZonalForm, topology: Topology, slack_bus: int | None) -> Bools:
    """Which islands have a bus that may shed or spill, if that has a price."""
    found = np.full(len(topology.grids.reference_ids), slack_bus is None)
    own = (area.island[area.net.buses.id == slack_bus] for area in topology.grids.held)
    found[np.concatenate(form.comm.about("the slack bus's island").gather(own))] = True
    return found


def _cut_by(form: ZonalForm, topology: Topology, period: int) -> str:
    """Words for the lines between islands that are out in a period, if there are any."""
    found: list[str] = []
    for area, on in zip(topology.grids.held, topology.carrying, strict=True):
        net = area.net
        idle = np.equal(*_dc_range(net, period)) & (net.dc_lines.pmin < net.dc_lines.pmax)
        for kind, lines, out in (("branch", net.branches, ~on), ("DC line", net.dc_lines, idle)):
            parts = out & (area.island[lines.from_bus] != area.island[lines.to_bus])
            found += [f"{kind} {lines.label(row)}" for row in np.flatnonzero(parts).tolist()]
    names = form.comm.about("the lines on a planned outage").gather(found)
    return f", with {listing(names)} on a planned outage" if names else ""


def _dc_range(net: Network, period: int) -> list[Floats]:
    ends = (net.by_period("dc_lines", end) for end in ("pmin", "pmax"))
    return [each[:, period % each.shape[1]] for each in ends]


def _output_ranges(zone: Instance) -> list[Network]:
    """For each period, the network with the least and most that units and DC lines can give."""
    least = [np.where(u.fixed == 1, u.pmin, np.minimum(u.pmin, 0.0)) for u in zone.units]
    most = [u.pmax * (u.fixed != 0) + u.most_unordered for u in zone.units]
    pmin, pmax = (np.reshape(each, (-1, zone.periods)).T for each in (least, most))
    net, found = zone.net, []
    for t in range(zone.periods):
        units, (low, high) = replace(net.generators, pmin=pmin[t], pmax=pmax[t]), _dc_range(net, t)
        dc_lines = replace(net.dc_lines, pmin=low, pmax=high)
        found.append(replace(net, generators=units, dc_lines=dc_lines))
    return found


def commitment_answer(model: Any, outcome: Outcome, bound: float, tol: float) -> CommitmentAnswer:
    """Verify what a solve left in the model. `bound` is on the optimum, if it is finite."""
    form: ZonalForm = model.form
    instance, areas, hours = stated_instance(form), form.zones.areas, form.periods.hours
    details: dict[str, Any] = {
        "zones": len(areas.labels),
        "periods": form.periods.count,
        "period_hours": hours,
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
    review, tables = _by_zone(model) if instance is None else _as_a_whole(model, instance)
    details |= penalties_paid(areas.name, tables, hours, form.comm.reports)
    cost, size = review.cost()
    size *= max(_COST_TOL / tol, 1.0)
    return CommitmentAnswer(
        outcome, review.violation(), tol, tables, details, cost, size, instance=instance
    )


def _as_a_whole(model: Any, instance: Instance) -> tuple[ScheduleReview, Tables]:
    zones, net = model.form.zones, model.form.changes(model).over(instance.posed)
    review = ScheduleReview(
        instance, schedule_in(model), zones.partition, zones.susceptance, net=net
    )
    return review, schedule_tables(review, zones.areas.label_array[zones.partition.index])


def _by_zone(model: Any) -> tuple[ZonesReview, Tables]:
    zones, stated, changes = model.form.zones, _stated_zones(model.form), model.form.changes(model)
    nets = [changes.over(instance.posed) for instance in stated]
    review = ZonesReview(zones.areas, stated, zone_schedules(model), zones.susceptance, nets)
    return review, zone_tables(review)


def _conflict(form: ZonalForm, outcome: Outcome) -> str:
    if not (culprits := named_culprits(form, outcome)):
        return f"no schedule meets the demand within the units' ramps and minimum times; {ADVICE}"
    return f"no schedule meets the limits of {listing(culprits, most=3)}; {ADVICE}"

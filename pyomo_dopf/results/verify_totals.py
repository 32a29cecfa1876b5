"""Checks a schedule's reserve requirements, fuel supplies and security constraints."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_dopf.base.arrays import Floats, excess
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.commitment.totals import Total
from pyomo_dopf.results.violation import Check, by_period


def unit_figures(instance: Instance, schedule: Schedule) -> dict[str, Floats]:
    """The schedule's figures, with the `fuel` and `aux_fuel` that its outputs and starts take."""
    figures = dict(schedule.figures)
    if any(unit.fuel for unit in instance.units):
        burnt = [run.fuels for run in schedule.operations(instance)]
        figures |= {name: np.array([each[name] for each in burnt]) for name in burnt[0]}
    return figures


def sums(instance: Instance, schedule: Schedule) -> Floats:
    """The sum of each total's own terms, by period."""
    point, found = schedule.point, np.zeros((len(instance.totals), instance.periods))
    figures = unit_figures(instance, schedule) if instance.totals else {}
    figures |= {"pg": point.pg, "charge": point.charge, "discharge": point.discharge}
    for row, total in enumerate(instance.totals):
        for term in (each for each in total.terms if each.quantity in figures):
            at = {k: place for place, k in enumerate(getattr(instance.net, term.table).id.tolist())}
            amounts = figures[term.quantity][[at[element] for element in term.ids]]
            found[row] += (term.weights.T * amounts).sum(axis=0)
    return found


def slacks(instance: Instance, schedule: Schedule) -> Floats:
    """What the schedule adds to each total's sum, by period."""
    found = [schedule.slack.get(total.id, np.zeros(instance.periods)) for total in instance.totals]
    return np.reshape(found, (-1, instance.periods))


def total_checks(instance: Instance, schedule: Schedule) -> Iterator[Check]:
    """Each sum is within its bounds, but for a slack that has a price."""
    return sum_checks(instance.totals, sums(instance, schedule), slacks(instance, schedule))


def sum_checks(totals: Sequence[Total], amounts: Floats, slack: Floats) -> Iterator[Check]:
    """The same, given the sums and the slacks."""
    met, row_of = amounts + slack, {each.id: k for k, each in enumerate(totals)}
    broken = np.zeros(slack.shape)
    for row, total in enumerate(totals):
        better = [row_of[number] for number in total.includes]
        spare = sum(met[k] - totals[k].lower for k in better)
        least, most = (0.0, total.lower) if total.is_reserve else (-np.inf, np.inf)
        allowed = (np.where(np.isfinite(total.penalty), end, 0.0) for end in (least, most))
        outside = excess(met[row] + spare, total.lower, total.upper)
        broken[row] = np.maximum(outside, excess(slack[row], *allowed))
    yield by_period("limit of the", broken, lambda row: totals[row].label)

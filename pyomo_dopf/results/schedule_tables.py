"""A verified schedule as tables: those of any DC horizon, with the units' states and reserves."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.commitment.totals import FUEL_SUPPLY
from pyomo_dopf.grid.network import Horizon
from pyomo_dopf.results.congestion import NOTICEABLE
from pyomo_dopf.results.dc_review import Part, Seen
from pyomo_dopf.results.dc_tables import dc_tables, with_period_totals
from pyomo_dopf.results.tables import Columns, Tables, element_tables, long_table
from pyomo_dopf.results.verify_schedule import ScheduleReview
from pyomo_dopf.results.verify_totals import slacks, sums, unit_figures


def schedule_tables(review: ScheduleReview, zone: NDArray[Any]) -> Tables:
    """The tables of a commitment. `zone` labels the buses of the instance's `net`."""
    (part,), (seen,), amounts = (
        review.dc.parts,
        review.dc.seen,
        sums(review.instance, review.schedule),
    )
    tables = own_tables(review, part, seen, review.dc.interface_flows, zone, amounts)
    return with_periods(tables | review.penalty_tables(), tables["periods"])


def with_periods(tables: Tables, of_units: Columns) -> Tables:
    """The tables of a whole grid with `periods`, given its columns from `own_tables`."""
    tables = with_period_totals(tables)
    return tables | {"periods": tables["periods"] | of_units}


def own_tables(
    review: ScheduleReview,
    part: Part,
    seen: Seen,
    interface_flows: Floats,
    zone: NDArray[Any],
    amounts: Floats,
) -> Tables:
    """The tables of a whole instance or of one zone's, given the `amounts` of its totals.

    `periods` has only columns that add up over zones.
    """
    instance, schedule = review.instance, review.schedule
    net, hours, base = instance.net, instance.period_hours, instance.net.base_mva
    runs, (idle, above, switching) = list(schedule.operations(instance)), review.unit_costs
    kind = float if instance.relaxed else np.int64

    def by_unit(rows: list[Floats]) -> Floats:
        return np.reshape(rows, (-1, instance.periods))

    on = by_unit([run.on for run in runs]).astype(kind)
    pg = np.where(on > 0, part.point.pg, by_unit([run.unordered for run in runs]))
    case = instance.case or net
    horizon = Horizon.of(case, np.zeros((len(case.buses), instance.periods)))
    tables = dc_tables(
        replace(case, horizon=horizon, period_hours=hours, interfaces=net.interfaces),
        replace(part, point=replace(part.point, pg=pg)),
        replace(seen, generator_costs=(idle + above + switching) / hours),
        interface_flows,
        False,
        zone,
    )
    starts = by_unit([run.start for run in runs]).sum(axis=1).astype(kind)
    totals = element_tables(case, generators={"periods_on": on.sum(axis=1), "starts": starts})
    states = long_table("generator", net.generators.id, on=on)
    more = long_table(
        "generator",
        net.generators.id,
        reserve=base * schedule.reserve * (on > 0),
        commitment_cost=idle + switching,
        **_unit_columns(instance, schedule),
    )
    tables |= _totals_table(instance, schedule, amounts)
    price = np.broadcast_to(schedule.reserve_price, instance.periods) / (base * hours)
    return tables | {
        "generators": tables["generators"] | totals["generators"],
        "schedule": states | tables["schedule"] | more,
        "periods": {
            "load": base * instance.load.sum(axis=0),
            "units_on": on[[unit.thermal for unit in instance.units]].sum(axis=0),
            "reserve": base * schedule.reserve.sum(axis=0),
            "shortfall": base * schedule.shortfall.sum(axis=0),
        }
        | ({"reserve_price": price} if instance.reserve.any() else {}),
    }


def _unit_columns(instance: Instance, schedule: Schedule) -> Columns:
    """The reserve products in MW, the fuels in the case's measure, and the further states."""
    columns: Columns = {}
    for name, figures in unit_figures(instance, schedule).items():
        if name not in ("start", "regulating", "on_aux_fuel"):
            columns[name] = instance.net.base_mva * figures
        else:
            columns[name] = figures if instance.relaxed else figures.round().astype(np.int64)
    return columns


def _totals_table(instance: Instance, schedule: Schedule, amounts: Floats) -> Tables:
    """`totals`. A product's price includes those of the lesser ones that it stands in for."""
    if not (totals := instance.totals):
        return {}
    base, none = instance.net.base_mva, np.zeros(instance.periods)
    prices: list[Any] = [
        sum(
            np.abs(schedule.prices.get(other.id, none))
            for other in totals
            if total.id in (other.id, *other.includes)
        )
        / (base * (1 if total.kind == FUEL_SUPPLY else instance.period_hours))
        for total in totals
    ]
    # The dual is not unique where all of a product is lacking, but one more MW costs its penalty.
    slack = slacks(instance, schedule)
    for row, total in enumerate(totals):
        if total.is_reserve:
            is_short = (base * slack[row] > NOTICEABLE) & np.isfinite(total.penalty)
            prices[row] = np.where(is_short, total.penalty, np.minimum(prices[row], total.penalty))
    words = {
        name: np.array([[getattr(total, name)] for total in totals], dtype=object)
        for name in ("kind", "owner", "name")
    }
    table = long_table(
        "total",
        np.array([total.id for total in totals]),
        **words,
        amount=base * amounts,
        lower=base * np.array([total.lower for total in totals]),
        upper=base * np.array([total.upper for total in totals]),
        slack=base * slack,
        price=np.array(prices),
    )
    return {"totals": table}

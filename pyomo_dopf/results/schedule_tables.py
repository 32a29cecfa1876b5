"""A verified schedule as tables: those of any DC horizon, with the units' states and reserves."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.grid.network import Horizon
from pyomo_dopf.results.dc_tables import dc_tables, with_period_totals
from pyomo_dopf.results.tables import Tables, element_tables, long_table
from pyomo_dopf.results.verify_schedule import ScheduleReview


def schedule_tables(review: ScheduleReview, zone: NDArray[Any]) -> Tables:
    """The tables of a commitment. `zone` labels the buses of the instance's `net`."""
    instance, schedule, (part,), (seen,) = (
        review.instance,
        review.schedule,
        review.dc.parts,
        review.dc.seen,
    )
    net, hours, base = instance.net, instance.period_hours, instance.net.base_mva
    on, (idle, above, switching) = schedule.on.round().astype(np.int64), review.unit_costs
    case = instance.case or net
    horizon = Horizon.of(case, np.zeros((len(case.buses), instance.periods)))
    tables = dc_tables(
        replace(case, horizon=horizon, period_hours=hours, interfaces=net.interfaces),
        replace(part, point=replace(part.point, pg=part.point.pg * on)),
        replace(seen, generator_costs=(idle + above + switching) / hours),
        review.dc.interface_flows,
        False,
        zone,
    )
    tables = with_period_totals(tables)
    was_on = np.reshape([unit.initial_periods > 0 for unit in instance.units], (-1, 1))
    starts = (np.diff(on, prepend=was_on) > 0).sum(axis=1)
    totals = element_tables(case, generators={"periods_on": on.sum(axis=1), "starts": starts})
    states = long_table("generator", net.generators.id, on=on)
    more = long_table(
        "generator",
        net.generators.id,
        reserve=base * schedule.reserve * on,
        commitment_cost=idle + switching,
    )
    return tables | {
        "generators": tables["generators"] | totals["generators"],
        "schedule": states | tables["schedule"] | more,
        "periods": tables["periods"]
        | {
            "load": base * instance.load.sum(axis=0),
            "units_on": on[[unit.thermal for unit in instance.units]].sum(axis=0),
            "reserve": base * schedule.reserve.sum(axis=0),
            "shortfall": base * schedule.shortfall.sum(axis=0),
        },
    }

"""The tables of a commitment, collected from zones that were verified apart."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.results.limit_tables import ranked
from pyomo_dopf.results.schedule_tables import own_tables, with_periods
from pyomo_dopf.results.tables import Columns, Tables, merged, rows_of
from pyomo_dopf.results.verify_penalties import penalty_table
from pyomo_dopf.results.verify_zones import ZonesReview


def zone_tables(review: ZonesReview) -> Tables:
    """The tables of all zones, on every process; a private one has only its own zones'."""
    found = review.comm.about("the tables").collect(
        _own_rows(review, k) for k in range(len(review.zones))
    )
    _fill_absent_columns(found)
    periods = [tables.pop("periods") for tables in found]
    paid = _summed(merged([{"": tables.pop("penalties")} for tables in found])[""])
    tables = ranked(merged(found)) | {"penalties": penalty_table(paid)}
    return with_periods(
        tables, {name: np.sum([own[name] for own in periods], axis=0) for name in periods[0]}
    )


def _own_rows(review: ZonesReview, held: int) -> Tables:
    """The rows that one zone answers for. The first answers for the interfaces."""
    areas, zone, part = review.areas, review.zones[held], review.dc.parts[held]
    area, net = areas.held[held], zone.instance.net
    number = areas.labels.index(area.label)
    # What the other zones bring to a bus is no device's.
    part = replace(part, point=replace(part.point, injected=zone.schedule.point.injected))
    labels = np.full(len(net.buses), areas.label_array[number])
    given = review.dc.seen[held], review.dc.interface_flows, labels, review.totals[held][0]
    tables = own_tables(zone, part, *given)
    mine: dict[str, Any] = {
        "bus": net.buses.id[area.own],
        "interface": net.interfaces.id[: 0 if number else None],
        "total": [total.id for total in zone.instance.totals if total.has_slack],
    }
    for name, table in tables.items():
        if (index := next(iter(table))) in mine:
            tables[name] = rows_of(table, np.isin(table[index], mine[index]))
    return tables | {"penalties": zone.charges}


def _fill_absent_columns(found: list[Tables]) -> None:
    """A zone gives 0 of a product or a fuel that only the others have."""
    columns: Tables = {}
    for tables in found:
        for name, table in tables.items():
            columns[name] = columns.get(name, {}) | table
    for tables in found:
        for name, table in tables.items():
            count = len(next(iter(table.values())))
            zeros = {column: np.zeros(count, like.dtype) for column, like in columns[name].items()}
            tables[name] = zeros | table


def _summed(paid: Columns) -> Columns:
    """One row for what several zones pay for one thing, as for the system's reserve."""
    kinds = np.unique(paid["kind"], return_inverse=True)[1]
    keys = np.column_stack([kinds, paid["element"], paid["period"]])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    sums = {
        name: np.bincount(group.ravel(), paid[name]).astype(float) for name in ("amount", "cost")
    }
    return rows_of(paid, first) | sums

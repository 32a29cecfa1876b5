"""From the areas' DC points to one point, or to one set of tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.grid.areas.area import Area, Areas
from pyomo_dopf.grid.areas.owners import Owners
from pyomo_dopf.grid.dc.point import ROWS, DcPoint
from pyomo_dopf.grid.network import ISOLATED, Network
from pyomo_dopf.results.dc_review import Part, Review
from pyomo_dopf.results.dc_tables import dc_tables
from pyomo_dopf.results.limit_tables import ranked
from pyomo_dopf.results.tables import Tables, merged, rows_of


def _owners(areas: Areas) -> Owners:
    return Owners([area.active for area in areas.held], areas.labels[0], areas.comm)


def reconciled(areas: Areas, points: list[DcPoint]) -> list[Part]:
    """The areas' points, with the owners' angles and prices at ties, and their DC ties' flows."""
    kinds = {name: ROWS[name] for name in ("va", "price", "dc_p")}
    agreed: Any = _owners(areas).agreed(list(map(vars, points)), kinds)
    return [
        Part(area.active.net, area.active.own, replace(point, **figures))
        for area, point, figures in zip(areas.held, points, agreed, strict=True)
    ]


def assembled(net: Network, areas: Areas, points: list[DcPoint]) -> DcPoint:
    """The point over `net.active` that the areas of all processes make up."""
    whole: Any = _owners(areas).assembled(net.active, list(map(vars, points)), ROWS)
    return replace(points[0], **whole)


def area_tables(areas: Areas, review: Review) -> Tables:
    """Each area's rows of the DC tables, collected from all processes."""
    found = []
    for area, part, seen in zip(areas.held, review.parts, review.seen, strict=True):
        labels = np.full(len(part.own), areas.label_array[areas.labels.index(area.label)])
        given = review.interface_flows, review.soft_limits, labels
        found.append(dc_tables(shown(area), part, seen, *given))
    return ranked(own_rows(areas, found))


def shown(area: Area) -> Network:
    """Its network for tables. The far end of a tie that is out of service is in no model."""
    buses = area.net.buses
    known = np.isin(buses.id, area.active.net.buses.id) | area.own
    return replace(area.net, buses=replace(buses, kind=np.where(known, buses.kind, ISOLATED)))


def own_rows(areas: Areas, found: list[Tables]) -> Tables:
    """Of the tables of each area held, the rows that it answers for, from all who share them."""
    for area, tables in zip(areas.held, found, strict=True):
        net, is_first = area.net, area.label == areas.labels[0]
        mine = {
            "bus": net.buses.id[area.own],
            "branch": net.branches.id[area.own[net.branches.from_bus]],
            "dc_line": net.dc_lines.id[area.own[net.dc_lines.from_bus]],
            "interface": net.interfaces.id[: len(net.interfaces) * is_first],
        }
        for name, table in tables.items():
            index = next(iter(table))
            if index in mine:
                tables[name] = rows_of(table, np.isin(table[index], mine[index]))
    return merged(areas.comm.about("the result's tables").collect(found))

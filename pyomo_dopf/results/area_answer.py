"""From the areas' DC points to one point, or to one set of tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools
from pyomo_dopf.grid.areas.area import Area, Areas
from pyomo_dopf.grid.dc.point import ROWS, DcPoint, row_ids
from pyomo_dopf.grid.network import ISOLATED, Network
from pyomo_dopf.results.dc_review import Part, Review
from pyomo_dopf.results.dc_tables import dc_tables
from pyomo_dopf.results.limit_tables import ranked
from pyomo_dopf.results.tables import Tables, merged, rows_of


def _owned(area: Area, is_first: bool) -> dict[str, Bools]:
    """Which rows an area answers for. The first area has the interfaces."""
    net, own = area.net, area.own
    return {
        "buses": own,
        "generators": own[net.generators.bus],
        "storage": own[net.storage.bus],
        "dc_lines": own[net.dc_lines.from_bus],
        "limits": np.append(area.own_branches, np.full(len(net.interfaces), is_first)),
    }


def reconciled(areas: Areas, points: list[DcPoint]) -> list[Part]:
    """The areas' points, with the owners' angles and prices at ties, and their DC ties' flows."""
    told: list[tuple[str, int, Any]] = []
    for area, point in zip(areas.held, points, strict=True):
        net, own = area.active.net, area.active.own
        border, dc = own & area.active.border, net.dc_lines
        sent = own[dc.from_bus] & ~own[dc.to_bus]
        for name, ids, rows in (
            ("va", net.buses.id, border),
            ("price", net.buses.id, border),
            ("dc_p", dc.id, sent),
        ):
            told += [
                (name, *each)
                for each in zip(ids[rows].tolist(), getattr(point, name)[rows], strict=True)
            ]
    known = {(name, number): value for name, number, value in areas.comm.gather(told)}
    parts = []
    for area, point in zip(areas.held, points, strict=True):
        net, own = area.active.net, area.active.own
        numbers, mine = row_ids(net), _owned(area.active, False)
        agreed: dict[str, Any] = {
            name: getattr(point, name).copy() for name in ("va", "price", "dc_p")
        }
        for name, values in agreed.items():
            for row in np.flatnonzero(~mine[ROWS[name]]):
                values[row] = known[name, numbers[ROWS[name]][row]]
        parts.append(Part(net, own, replace(point, **agreed)))
    return parts


def assembled(net: Network, areas: Areas, points: list[DcPoint]) -> DcPoint:
    """The point over `net.active` that the areas of all processes make up."""
    told = []
    for area, point in zip(areas.held, points, strict=True):
        part = area.active
        mine = _owned(part, area.label == areas.labels[0])
        figures = {name: getattr(point, name)[mine[kind]] for name, kind in ROWS.items()}
        told.append(({kind: ids[mine[kind]] for kind, ids in row_ids(part.net).items()}, figures))
    told, rows = areas.comm.gather(told), {}
    for kind, ids in row_ids(net.active).items():
        given = np.concatenate([own[kind] for own, _ in told])
        order = np.argsort(given)
        rows[kind] = order[np.searchsorted(given, ids, sorter=order)]
    whole: dict[str, Any] = {
        name: np.vstack([figures[name] for _, figures in told])[rows[kind]]
        for name, kind in ROWS.items()
    }
    return replace(points[0], **whole)


def area_tables(areas: Areas, review: Review) -> Tables:
    """Each area's rows of the tables, collected from all processes."""
    parts = []
    for area, part, seen in zip(areas.held, review.parts, review.seen, strict=True):
        net, number = area.net, areas.labels.index(area.label)
        # The far end of a tie that is out of service is no part of the area's model.
        known = np.isin(net.buses.id, part.net.buses.id) | area.own
        shown = replace(
            net, buses=replace(net.buses, kind=np.where(known, net.buses.kind, ISOLATED))
        )
        labels = np.full(len(part.own), label_array(areas)[number])
        tables = dc_tables(shown, part, seen, review.interface_flows, review.soft_limits, labels)
        mine = {
            "bus": net.buses.id[area.own],
            "branch": net.branches.id[area.own[net.branches.from_bus]],
            "dc_line": net.dc_lines.id[area.own[net.dc_lines.from_bus]],
            "interface": net.interfaces.id[: len(net.interfaces) * (not number)],
        }
        for name, table in tables.items():
            index = next(iter(table))
            if index in mine:
                tables[name] = rows_of(table, np.isin(table[index], mine[index]))
        parts.append(tables)
    return ranked(merged(areas.comm.gather(parts)))


def label_array(areas: Areas) -> np.ndarray:
    """The areas' labels as a column: numbers if all are, else text."""
    numbers = all(isinstance(label, int) for label in areas.labels)
    return np.array(
        areas.labels if numbers else [str(label) for label in areas.labels],
        dtype=None if numbers else object,
    )

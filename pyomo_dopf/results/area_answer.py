"""From the areas' DC points to one verification and one set of tables."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.dc_answer import dc_tables
from pyomo_dopf.results.tables import Tables, merged, rows_of
from pyomo_dopf.results.verify_dc import branch_flows, dc_checks, interface_check, interface_flows
from pyomo_dopf.results.violation import Check, Violation, worst


def reconciled(areas: Areas, points: list[DcPoint]) -> list[DcPoint]:
    """The points with the owners' values for the far ends of ties, and for DC ties' flows."""
    told = []
    for area, point in zip(areas.held, points, strict=True):
        net, own = area.active.net, area.active.own
        border, sent = (
            own & area.active.border,
            own[net.dc_lines.from_bus] & ~own[net.dc_lines.to_bus],
        )
        told += [
            (("va", *each))
            for each in zip(net.buses.id[border].tolist(), point.va[border], strict=True)
        ]
        told += [
            ("dc", *each)
            for each in zip(net.dc_lines.id[sent].tolist(), point.dc_p[sent], strict=True)
        ]
    known = {(kind, number): value for kind, number, value in areas.comm.gather(told)}
    agreed = []
    for area, point in zip(areas.held, points, strict=True):
        net, own = area.active.net, area.active.own
        va, dc_p, received = point.va.copy(), point.dc_p.copy(), ~own[net.dc_lines.from_bus]
        va[~own] = [known["va", bus] for bus in net.buses.id[~own].tolist()]
        dc_p[received] = [known["dc", k] for k in net.dc_lines.id[received].tolist()]
        agreed.append(replace(point, va=va, dc_p=dc_p))
    return agreed


def area_violation(areas: Areas, convention: str, points: list[DcPoint]) -> Violation:
    """The worst violation that any area finds in its own part of reconciled points."""
    first = areas.held[0].net
    checks: list[Check] = []
    sums = np.zeros((2, len(first.interfaces)))
    for area, point in zip(areas.held, points, strict=True):
        net = area.active.net
        checks += dc_checks(net, convention, point, area.active.own)
        flows = interface_flows(net, branch_flows(net, convention, point.va)[0])
        sums += flows, point.overload[len(net.branches) :]
    found = worst([*checks, interface_check(first, *areas.comm.sum(sums))])
    return max(areas.comm.gather([found]), key=lambda violation: violation.size)


def area_tables(areas: Areas, convention: str, points: list[DcPoint]) -> Tables:
    """Each area's rows of the tables, collected from all processes."""
    parts = []
    for area, point in zip(areas.held, points, strict=True):
        net = area.net
        by_bus = {name: area.widened(getattr(point, name)) for name in ("va", "shed", "price")}
        point = replace(point, **by_bus)
        tables = dc_tables(
            net,
            convention,
            point,
            np.full(len(point.va), label_array(areas)[areas.labels.index(area.label)]),
        )
        tables["buses"] = rows_of(tables["buses"], area.own)
        for name in tables.keys() & {"branches", "dc_lines"}:
            tables[name] = rows_of(tables[name], area.own[getattr(net, name).from_bus])
        parts.append(tables)
    parts = areas.comm.gather(parts)
    cuts = [part.pop("interfaces") for part in parts if "interfaces" in part]
    whole = merged(parts)
    if cuts:
        whole["interfaces"] = {**cuts[0], "pf": np.sum([each["pf"] for each in cuts], axis=0)}
    return whole


def label_array(areas: Areas) -> np.ndarray:
    """The areas' labels as a column: numbers if all are, else text."""
    numbers = all(isinstance(label, int) for label in areas.labels)
    return np.array(
        areas.labels if numbers else [str(label) for label in areas.labels],
        dtype=None if numbers else object,
    )


def assembled(net: Network, areas: Areas, points: list[DcPoint]) -> DcPoint:
    """The point over `net.active` that the areas of all processes make up."""
    net = net.active
    keys = np.concatenate([net.branches.id, -net.interfaces.id])
    ids = dict.fromkeys(("va", "shed", "price"), net.buses.id)
    ids |= {"pg": net.generators.id, "dc_p": net.dc_lines.id, "overload": keys, "limit_price": keys}
    told = []
    for area, point in zip(areas.held, points, strict=True):
        part, own = area.active.net, area.active.own
        first = np.full(len(part.interfaces), area.label == areas.labels[0])
        limits = (
            np.append(part.branches.id, -part.interfaces.id),
            np.append(own[part.branches.from_bus], first),
        )
        rows = dict.fromkeys(("va", "shed", "price"), (part.buses.id, own))
        rows |= dict.fromkeys(("overload", "limit_price"), limits)
        rows["pg"] = part.generators.id, own[part.generators.bus]
        rows["dc_p"] = part.dc_lines.id, own[part.dc_lines.from_bus]
        told += [
            (name, known[mine], getattr(point, name)[mine]) for name, (known, mine) in rows.items()
        ]
    whole = {name: np.full(len(each), np.nan) for name, each in ids.items()}
    orders = {name: np.argsort(each) for name, each in ids.items()}
    for name, known, values in areas.comm.gather(told):
        rows_in_whole: Ints = orders[name][np.searchsorted(ids[name], known, sorter=orders[name])]
        whole[name][rows_in_whole] = values
    return DcPoint(**whole)

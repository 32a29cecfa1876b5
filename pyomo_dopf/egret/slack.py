"""Egret's feasibility slack: load shed and surplus at any bus, at the data's own price."""

from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.grid.readers.egret_elements import series
from pyomo_dopf.results.dc_tables import with_period_totals
from pyomo_dopf.results.result import Result
from pyomo_dopf.results.tables import Columns, rows_of

Where = Literal["buses", "system", "AC buses"]
"""At each bus; at the reference bus for all; or at each bus, for reactive power too."""


def with_slack(net: Network, where: Where) -> Network:
    """The network with two more generators at each place, one that sheds and one that spills."""
    active, series = net.active, net.active.series
    place = np.arange(len(active.buses))
    if where == "system":
        island = topology.islands(active)
        place = topology.references(active, island)[island]
    bus, room = _room(net, place, series.pd, series.pmin, series.pmax)
    added = _generators(net, bus, room, "load_mismatch_cost", ("pmin", "pmax", "cost"))
    if where != "AC buses":
        return net.with_generators(**added)
    units = active.generators
    reactive = (each[:, None] for each in (active.buses.qd, units.qmin, units.qmax))
    bus, room = _room(net, place, *reactive)
    more = _generators(net, bus, room, "q_load_mismatch_cost", ("qmin", "qmax", "q_cost"))
    free = [PolynomialCost((0.0,))] * len(bus)
    return net.with_generators(**added).with_generators(**more, cost=free)


def _room(
    net: Network, place: Ints, demand: Floats, lower: Floats, upper: Floats
) -> tuple[Ints, Floats]:
    """The rows of the buses with slack, and the most that each may shed or, if negative, spill."""
    at = place[net.active.generators.bus]
    total = np.zeros(demand.shape)
    np.add.at(total, place, demand)
    most, least = np.maximum(total, 0), np.minimum(total, 0)
    np.add.at(most, at, np.maximum(-lower, 0))
    np.add.at(least, at, -np.maximum(upper, 0))
    room = np.concatenate([most.max(axis=1), least.min(axis=1)])
    return np.tile(np.flatnonzero(net.live["buses"]), 2)[room != 0], room[room != 0]


def _generators(
    net: Network, bus: Ints, room: Floats, key: str, columns: tuple[str, str, str]
) -> dict[str, Any]:
    price = (net.source or {}).get("system", {}).get(key)
    if not isinstance(price, Real):
        raise InputError(f"include_feasibility_slack needs the system's {key}, as one number")
    slopes = np.sign(room) * float(price) * net.base_mva
    costs = [PolynomialCost((0.0, slope)) for slope in slopes.tolist()]
    figures = zip(columns, (np.minimum(room, 0), np.maximum(room, 0), costs), strict=True)
    return {"name": ["slack"] * len(bus), "bus": bus, "vg": net.buses.vm[bus], **dict(figures)}


def total(amounts: list[Any]) -> Any:
    """The sum of numbers, or of time series."""
    rows = [each["values"] for each in amounts if isinstance(each, dict)]
    return series(np.sum(rows, axis=0)) if rows else float(sum(amounts))


def without_slack(result: Result, net: Network) -> Result:
    """The result for the original network, with the added generators' output as load shed."""
    if "generators" not in result.tables:
        return result
    units = result.tables["generators"]
    own = np.isin(units["generator"], net.generators.id)
    if own.all():
        return result
    tables = result.tables | {"generators": rows_of(units, own)}
    if not result.over_time:
        tables["buses"] = _with_shed(tables["buses"], rows_of(units, ~own))
        return replace(result, tables=tables)
    schedule, periods = tables["schedule"], result.details["periods"]
    is_slack = ~np.isin(schedule["generator"], net.generators.id)
    added = rows_of(schedule, is_slack) | {"bus": np.repeat(units["bus"][~own], periods)}
    tables |= {
        "schedule": rows_of(schedule, ~is_slack),
        "prices": _with_shed(tables["prices"], added),
    }
    return replace(result, tables=with_period_totals(tables))


def _with_shed(buses: Columns, added: Columns) -> Columns:
    """The buses, by period or not, with the output of the added generators as their load shed."""
    numbers, first = np.unique(buses["bus"], return_index=True)
    at = first[np.searchsorted(numbers, added["bus"])] + added.get("period", 1) - 1
    return buses | {
        column: buses[column] + np.bincount(at, added[output], len(buses["bus"]))
        for output, column in (("pg", "shed"), ("qg", "q_shed"))
        if output in added
    }

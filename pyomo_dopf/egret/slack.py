"""Egret's feasibility slack: load shed and surplus at any bus, at the data's own price."""

from dataclasses import replace
from numbers import Real

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.results.result import Result
from pyomo_dopf.results.tables import rows_of


def with_slack(net: Network) -> Network:
    """The network with two more generators at each bus, one that sheds and one that spills."""
    price = (net.source or {}).get("system", {}).get("load_mismatch_cost")
    if not isinstance(price, Real):
        raise InputError(
            "include_feasibility_slack needs the system's load_mismatch_cost, in $/MWh"
        )
    units, demand, count = net.generators, net.buses.pd, len(net.buses)
    on = net.live["generators"]
    most = np.maximum(demand, 0) + np.bincount(units.bus[on], np.maximum(-units.pmin[on], 0), count)
    least = np.minimum(demand, 0) - np.bincount(units.bus[on], np.maximum(units.pmax[on], 0), count)
    room = np.concatenate([most, least])
    bus, room = np.flatnonzero(room) % count, room[room != 0]
    slopes = np.sign(room) * float(price) * net.base_mva
    return net.with_generators(
        name=["slack"] * len(bus),
        bus=bus,
        vg=net.buses.vm[bus],
        pmin=np.minimum(room, 0),
        pmax=np.maximum(room, 0),
        cost=[PolynomialCost((0.0, slope)) for slope in slopes.tolist()],
    )


def without_slack(result: Result, net: Network) -> Result:
    """The result for the original network, with the added generators' output as load shed."""
    if "generators" not in result.tables:
        return result
    units, buses = result.tables["generators"], result.tables["buses"]
    own = np.isin(units["generator"], net.generators.id)
    row_of = {bus: row for row, bus in enumerate(buses["bus"].tolist())}
    at = np.array([row_of[bus] for bus in units["bus"][~own].tolist()], dtype=np.int64)
    shed = buses["shed"] + np.bincount(at, units["pg"][~own], len(row_of))
    tables = result.tables | {"generators": rows_of(units, own), "buses": buses | {"shed": shed}}
    return replace(result, tables=tables)

"""From an AC operating point and its prices to a verified Answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.arrays import Complexes, Floats, Ints
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.ac.loss_factors import loss_factors_by_area
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.areas.grids import whole_grid
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.storage import simultaneous_use, storage_table
from pyomo_dopf.results.tables import Columns, Tables, element_tables
from pyomo_dopf.results.verify_ac import branch_power, verify_ac
from pyomo_dopf.results.verify_dc import interface_flows
from pyomo_dopf.results.verify_storage import storage_cost

_RELAXED = 2e-8
"""Ipopt relaxes every bound by half of this, so no smaller shedding or overload is real."""


def ac_answer(
    net: Network,
    outcome: Outcome,
    point: OperatingPoint,
    prices: Prices | None,
    tolerance: float,
    *,
    overload: Floats,
    soft_limits: bool,
    details: Mapping[str, Any] | None = None,
    area: NDArray[Any] | None = None,
) -> Answer:
    """The answer of a point over `net.active`, checked against the AC equations.

    `overload` has what was paid for on each branch and then each interface.
    `area` labels the buses.
    """
    active = net.active
    prices = prices or Prices(np.full(len(active.buses), np.nan))
    paid = np.split(overload, [len(active.branches)])
    with np.errstate(all="ignore"):  # A solve that diverged still gets its verdict.
        violation = verify_ac(active, point, *paid)
        flows = branch_power(active, point.vm, point.va)
        parts = _parts_at(active, point, prices)
        tables = ac_tables(net, point, flows, prices, parts, overload, area)
        cost, size = point_cost(net, point, overload, soft_limits, tolerance)
    is_solved = outcome.status is Status.SOLVED
    details = {**(details or {}), **simultaneous_use(net.name, tables, is_solved)}
    return Answer(outcome, violation, tolerance, tables, details, cost, size)


def point_cost(
    net: Network, point: OperatingPoint, overload: Floats, soft_limits: bool, tolerance: float
) -> tuple[float, float]:
    """The $/h of a point over `net.active`, and the size of which an error may be `tolerance`."""
    net = net.active
    carried = map(costs.evaluate, net.dc_lines.cost, point.dc_p.tolist())
    stored = storage_cost(net, point.charge[:, None], point.discharge[:, None])[:, 0]
    terms = np.concatenate([generator_costs(net, point), list(carried), stored])
    relief = np.concatenate([np.abs(point.p_shed), np.abs(point.q_shed), overload])
    shed_price = costs.SHED_PRICE * net.base_mva if soft_limits else np.inf
    prices = np.append([shed_price] * 2 * len(net.buses), costs.overload_prices(net, soft_limits))
    used = relief > _RELAXED
    penalties = prices[used] @ relief[used]
    # A solver's own cost counts those remainders, in each direction.
    remainders = 2 * _RELAXED * prices[np.isfinite(prices)].sum()
    size = np.abs(terms).sum() + penalties + remainders / tolerance
    return float(terms.sum() + penalties), float(size)


def price_parts(
    price: Floats, reference: Ints, loss_factor: Floats | float, among: Floats | None = None
) -> Columns:
    """A price as that of the bus's `reference`, plus marginal losses, plus congestion.

    `reference` is a position `among` some prices; by default, among the buses'.
    """
    energy = (price if among is None else among)[reference]
    loss = energy * loss_factor
    return {"lmp_energy": energy, "lmp_loss": loss, "lmp_congestion": price - energy - loss}


def _parts_at(net: Network, point: OperatingPoint, prices: Prices) -> Columns:
    grids = whole_grid(net, "matpower")
    (area,), (factors,) = grids.held, loss_factors_by_area(grids, [point])
    return price_parts(prices.real, area.references[area.island], factors)


def generator_costs(net: Network, point: OperatingPoint) -> Floats:
    """Each generator's cost in $/h, real and reactive together, over `net.active`."""
    units = net.active.generators
    rows = zip(units.cost, point.pg.tolist(), units.q_cost, point.qg.tolist(), strict=True)
    return np.array([costs.evaluate(c, p) + costs.evaluate(d, q) for c, p, d, q in rows], float)


def ac_tables(
    net: Network,
    point: OperatingPoint,
    flows: tuple[Complexes, Complexes],
    prices: Prices,
    parts: Columns,
    overload: Floats,
    area: NDArray[Any] | None = None,
) -> Tables:
    """The tables of a point over `net.active`, given its end flows and its `price_parts`."""
    active, base = net.active, net.base_mva
    buses, lines, dc, count = active.buses, active.branches, active.dc_lines, len(active.branches)
    start, end = flows
    bus_prices = {"lmp": prices.real, **parts}
    devices = {"injected": base * point.injected} if point.injected.any() else {}
    if prices.reactive is not None:
        bus_prices["lmp_q"] = prices.reactive
    tables = element_tables(
        net,
        buses={
            "area": buses.area if area is None else area,
            "pd": base * buses.pd,
            "qd": base * buses.qd,
            **devices,
            "shed": base * point.p_shed,
            "q_shed": base * point.q_shed,
            "vm": point.vm,
            "va": np.degrees(point.va),
            **{name: price / base for name, price in bus_prices.items()},
        },
        generators={
            "pg": base * point.pg,
            "qg": base * point.qg,
            "cost": generator_costs(active, point),
        },
        branches={
            "pf": base * start.real,
            "pt": base * end.real,
            "qf": base * start.imag,
            "qt": base * end.imag,
            "rating": base * lines.rate_a,
            "loading": np.maximum(np.abs(start), np.abs(end)) / lines.rate_a,
            "overload": base * overload[:count],
            **({} if prices.rating is None else {"price": prices.rating / base}),
        },
        dc_lines={
            "pf": base * point.dc_p,
            "pt": base * (dc.loss0 + (dc.loss1 - 1) * point.dc_p),
            "qf": -base * point.dc_q_from,
            "qt": -base * point.dc_q_to,
        },
    )
    if len(active.storage):
        stores = storage_table(active, point.charge[:, None], point.discharge[:, None], False)
        tables["storage"] = stores | {"ps": base * point.ps, "qs": base * point.qs}
    if len(active.interfaces):
        tables["interfaces"] = {
            "interface": active.interfaces.id,
            "name": active.interfaces.name,
            "pf": base * interface_flows(active, start.real),
            "overload": base * overload[count:],
        }
    return tables

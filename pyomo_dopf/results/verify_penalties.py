"""Checks and prices the limits that a schedule passes, with no code of the models."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints, excess
from pyomo_dopf.grid.commitment.egret_data import PRICED_LOAD
from pyomo_dopf.grid.commitment.egret_reserves import PRODUCTS
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Table
from pyomo_dopf.results.tables import Columns, Tables, rows_of
from pyomo_dopf.results.verify_totals import slacks
from pyomo_dopf.results.violation import Check, by_period

# Less than this, in MW, is an interior point's or ADMM's remainder.
_NEGLIGIBLE = 0.01
_WORDS = {
    "shed": "load shed",
    "surplus": "surplus",
    "shortfall": "reserve shortfall",
    "branch": "branch overload",
    "outage": "overload after outages",
    "interface": "interface overload",
    **{product: f"{product.replace('_', ' ')} shortfall" for product in PRODUCTS},
    "reserve": "shortfall of named reserves",
    "security_constraint": "violation of security constraints",
}


def _overloads(instance: Instance, point: DcPoint) -> list[tuple[str, Table, Floats, Any]]:
    """For each kind: the elements, their overloads and the prices."""
    net, count, outage = instance.posed, len(instance.net.branches), instance.penalties.outage
    lines, cuts = (net.by_period(table, "penalty") for table in ("branches", "interfaces"))
    return [
        ("branch", net.branches, point.overload[:count], lines),
        ("interface", net.interfaces, point.overload[count:], cuts),
        (
            "outage",
            net.branches,
            point.outage_overload[:count],
            np.inf if outage is None else outage,
        ),
    ]


def overload_checks(instance: Instance, point: DcPoint) -> Iterator[Check]:
    """An overload is never negative, and is 0 if it has no price."""
    for kind, table, amounts, prices in _overloads(instance, point):
        beyond = np.where(np.isinf(prices), np.abs(amounts), -amounts)
        yield by_period(f"{_WORDS[kind]} without a price at", beyond, table.label)


def mismatch_checks(instance: Instance, shed: Floats) -> Iterator[Check]:
    """A bus sheds, and spills, only if that has a price and only what it may."""
    penalties, net = instance.penalties, instance.net
    drawn, injected = instance.load.clip(min=0), (-instance.load).clip(min=0)
    if penalties.slack_bus is not None:
        drawn = injected = np.where(net.buses.id == penalties.slack_bus, np.inf, 0.0)[:, None]
    elif np.isfinite(penalties.surplus):
        for unit, bus, name in zip(
            instance.units, net.generators.bus, net.generators.name, strict=True
        ):
            injected[bus] += unit.pmax.clip(min=0)
            drawn[bus] -= unit.pmin.clip(max=0) * (not str(name).startswith(PRICED_LOAD))
        np.add.at(drawn, net.storage.bus, net.storage.charge_max[:, None])
        np.add.at(injected, net.storage.bus, net.storage.discharge_max[:, None])
    most = drawn if penalties.sheds else 0.0
    least = -injected if np.isfinite(penalties.surplus) else 0.0
    yield by_period("shedding at bus", excess(shed, least, most), net.buses.label)


def charges(instance: Instance, schedule: Schedule) -> Columns:
    """A row for each limit and period in which something is paid, in MW, $/MWh and $."""
    net, point, penalties = instance.net, schedule.point, instance.penalties
    periods = instance.periods
    short = schedule.shortfall.sum(axis=0, keepdims=True)
    parts = [
        _rows("shed", net.buses.id, point.shed.clip(min=0), penalties.shed_prices(periods)),
        _rows("surplus", net.buses.id, (-point.shed).clip(min=0), penalties.surplus),
        _rows("shortfall", np.zeros(1, np.int64), short, penalties.shortfall),
        *(_rows(kind, table.id, *paid) for kind, table, *paid in _overloads(instance, point)),
        *(
            _rows(total.kind, np.array([total.id]), np.abs(slack[None]), total.penalty)
            for total, slack in zip(instance.totals, slacks(instance, schedule), strict=True)
        ),
    ]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table["amount"] *= net.base_mva
    return table | {"cost": instance.period_hours * table["price"] * table["amount"]}


def _rows(kind: str, ids: Ints, amounts: Floats, price: Floats | float) -> Columns:
    prices = np.broadcast_to(price, amounts.shape)
    at = np.nonzero((amounts != 0) & np.isfinite(prices))
    return {
        "kind": np.full(len(at[0]), kind, dtype=object),
        "element": ids[at[0]],
        "period": at[1] + 1,
        "amount": amounts[at],
        "price": prices[at],
    }


def penalty_table(paid: Columns) -> Columns:
    """The `charges` that are more than a remainder, the dearest first."""
    rows = np.flatnonzero(paid["amount"] > _NEGLIGIBLE)
    return rows_of(paid, rows[np.argsort(-paid["cost"][rows], kind="stable")])


def penalties_paid(case: str, tables: Tables, hours: float, warn: bool = True) -> dict[str, float]:
    """The detail `penalty_cost` if the table `penalties` has rows, with a warning."""
    table = tables["penalties"]
    if not len(table["cost"]):
        return {}
    totals = [
        f"{hours * table['amount'][rows].sum():,.2f} MWh of {words}"
        for kind, words in _WORDS.items()
        if (rows := table["kind"] == kind).any()
    ]
    cost = float(table["cost"].sum())
    if warn:
        warnings.warn(
            f"{case}: the schedule pays {cost:,.0f} $ for {', '.join(totals)}; "
            "see the table `penalties`, or forbid this with hard limits",
            stacklevel=2,
        )
    return {"penalty_cost": cost}

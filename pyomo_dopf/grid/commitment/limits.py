"""Which of an instance's limits may be passed."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.penalties import SHORTFALL_PRICE, Penalties
from pyomo_dopf.grid.costs import SHED_PRICE
from pyomo_dopf.grid.network import Network


def with_limits(instance: Instance, soft_limits: bool, hard_limits: bool = False) -> Instance:
    """The instance with the penalties that apply: its own, more of them, or none."""
    if soft_limits and hard_limits:
        raise InputError("limits cannot be both soft and hard")
    instance = replace(
        instance, notes=tuple(dict.fromkeys((*instance.notes, *_unguarded(instance))))
    )
    if hard_limits:
        return _hardened(instance)
    return _softened(instance) if soft_limits else instance


def _unguarded(instance: Instance) -> tuple[str, ...]:
    lines = instance.net.branches
    rows = np.flatnonzero(np.isfinite(lines.rate_a) & np.isinf(instance.emergency))
    if not (len(rows) and instance.outages):
        return ()
    labels = listing(map(lines.label, rows.tolist()))
    return (f"branch {labels}: with no emergency rating, it has no limit after an outage",)


def without_penalties(net: Network, table: str) -> Network:
    """The network in which the limits of its branches, or its interfaces, are hard."""
    rows, changes = getattr(net, table), net.timetable.get(table, {})
    rest = {table: {k: v for k, v in changes.items() if k != "penalty"}} if changes else {}
    hard: dict[str, Any] = {table: replace(rows, penalty=np.full(len(rows), np.inf))}
    return replace(net, **hard, timetable=net.timetable | rest)


def _hardened(instance: Instance) -> Instance:
    net = without_penalties(without_penalties(instance.net, "branches"), "interfaces")
    totals = tuple(replace(total, penalty=total.penalty + np.inf) for total in instance.totals)
    return replace(instance, net=net, penalties=Penalties(), totals=totals)


def _softened(instance: Instance) -> Instance:
    own, net = instance.penalties, instance.net
    penalties = own._replace(
        shed=own.shed if own.sheds else SHED_PRICE,
        shortfall=own.shortfall if np.isfinite(own.shortfall) else SHORTFALL_PRICE,
    )
    prices = np.where(np.isinf(net.branches.penalty), own.overload, net.branches.penalty)
    net = replace(net, branches=replace(net.branches, penalty=prices))
    totals = tuple(
        replace(each, penalty=np.where(np.isinf(each.penalty), SHORTFALL_PRICE, each.penalty))
        if each.is_reserve
        else each
        for each in instance.totals
    )
    return replace(instance, net=net, penalties=penalties, totals=totals)

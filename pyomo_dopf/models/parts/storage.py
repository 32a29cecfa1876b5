"""Stores of energy. Only their modes keep them from charging and discharging at once."""

from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Binary, Var

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.dc.point import ROWS
from pyomo_dopf.grid.network import Network, Storage
from pyomo_dopf.models.parts.ramps import add_rate_limits
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.rows import constraint_of, duals_by_element


def add_storage(block: Any, net: Network, periods: Periods) -> Supply:
    """Declare `charge`, `discharge`, `energy` (at a period's end) and the injection `ps`."""
    stores = net.storage
    if not len(stores):
        return Supply.at(len(net.buses), stores.bus, periods.split([]))
    over_time = partial(net.by_period, "storage")
    least = np.broadcast_to(over_time("energy_min"), (len(stores), periods.count)).copy()
    least[:, -1] = np.maximum(least[:, -1], stores.final_energy)
    periods.declare(block, "energy", stores.id, least, over_time("energy_max"))
    charge = periods.declare(block, "charge", stores.id, 0.0, over_time("charge_max"))
    discharge = periods.declare(block, "discharge", stores.id, 0.0, over_time("discharge_max"))
    injected = periods.declare(block, "ps", stores.id, *stores.injection_range)
    add_storage_output(block, stores, periods)
    add_storage_state(block, net, periods)
    add_storage_ramps(block, stores, periods)
    prices = [periods.flat(over_time(c), len(stores)) for c in ("charge_cost", "discharge_cost")]
    cost = linear_expression(periods.weight * np.concatenate(prices), charge + discharge)
    return Supply.at(len(net.buses), stores.bus, periods.split(injected), cost)


def follow_rates(block: Any, stores: Storage, periods: Periods) -> None:
    """The bounds on `ps` must not stand in for a rate that a user has raised."""
    columns = *stores.injection_range, stores.charge_max, stores.discharge_max, stores.rating
    for store, least, most, charge, discharge, rating in zip(
        stores.id.tolist(), *(c.tolist() for c in columns), strict=True
    ):
        for key in periods.keys([store]):
            injected = block.ps[key]
            if _passes(block.charge[key], charge) and injected.lb == least:
                injected.lower = -rating
            if _passes(block.discharge[key], discharge) and injected.ub == most:
                injected.upper = rating


def _passes(power: Any, rate: float) -> bool:
    most = power.value if power.fixed else power.ub
    return most is None or most > rate


def add_storage_output(block: Any, stores: Storage, periods: Periods) -> None:
    """`storage_output`: ps = discharge - charge - standby"""
    keys, standby = periods.keys(stores.id), periods.flat(stores.standby, len(stores)).tolist()
    block.storage_output = constraint_of(
        {
            k: (block.discharge[k] - block.charge[k] - block.ps[k], drawn)
            for k, drawn in zip(keys, standby, strict=True)
        }
    )


def add_storage_state(block: Any, net: Network, periods: Periods) -> None:
    """`storage_state`: energy[t] = kept energy[t - 1] + h (η_c charge[t] - discharge[t] / η_d)

    Over h hours `kept` is the retention to the power h, but the first period loses nothing.
    """
    stores, hours, rows = net.storage, periods.hours, {}
    retention, into, out_of = (
        np.broadcast_to(net.by_period("storage", column), (len(stores), periods.count))
        for column in ("retention", "charge_efficiency", "discharge_efficiency")
    )
    factors = np.stack([retention**hours, hours * into, hours / out_of], axis=-1).tolist()
    for store, initial, own in zip(
        stores.id.tolist(), stores.energy.tolist(), factors, strict=True
    ):
        for t, (kept, gain, drain) in enumerate(own):
            k = periods.key(store, t)
            before = block.energy[k] - gain * block.charge[k] + drain * block.discharge[k]
            rows[k] = (before - kept * block.energy[store, t - 1], 0.0) if t else (before, initial)
    block.storage_state = constraint_of(rows)


def add_storage_modes(block: Any, net: Network, periods: Periods) -> None:
    """`charge_limits`, `discharge_limits`: least mode <= power <= most mode

    The modes are the binary `charging` and `discharging`, and `one_mode` is Σ modes <= 1. A store
    with no least rates needs only the first: it may discharge whenever it is not charging. If it
    may always do both at once, it needs neither.
    """
    stores, over_time = net.storage, partial(net.by_period, "storage")
    at_once = np.broadcast_to(over_time("simultaneous"), (len(stores), periods.count))
    has_least = (over_time("charge_min") + over_time("discharge_min") > 0).any(axis=1)
    chooses = has_least | ~at_once.all(axis=1)
    if not chooses.any():
        return
    can_idle = chooses & (has_least | at_once.any(axis=1))
    keys = periods.keys(stores.id[chooses])
    block.charging = Var(keys, within=Binary)
    block.discharging = Var(periods.keys(stores.id[can_idle]), within=Binary)
    modes = {
        "charge": block.charging,
        "discharge": {k: 1 - block.charging[k] for k in keys} | dict(block.discharging.items()),
    }
    for way, mode in modes.items():
        power, rows = block.component(way), {}
        for side, sign in (("min", -1), ("max", 1)):
            rates = periods.flat(over_time(f"{way}_{side}")[chooses], chooses.sum()).tolist()
            for k, rate in zip(keys, rates, strict=True):
                if rate:
                    rows[*k, side] = sign * (power[k] - rate * mode[k]) <= 0
        block.add_component(f"{way}_limits", constraint_of(rows))
    modes_apart = zip(block.discharging.items(), ~at_once[can_idle].ravel("F"), strict=True)
    block.one_mode = constraint_of(
        {k: block.charging[k] + mode <= 1 for (k, mode), apart in modes_apart if apart}
    )


def add_storage_ramps(block: Any, stores: Storage, periods: Periods) -> None:
    """`charge_ramp` and `discharge_ramp`, from the rates before the first period."""
    for way in ("charge", "discharge"):
        rates = np.array([getattr(stores, f"{way}_ramp_{side}") for side in ("down", "up")])
        power, initial = block.component(way), getattr(stores, f"initial_{way}")
        add_rate_limits(block, f"{way}_ramp", power, stores.id, initial, rates, periods)


def read_storage(block: Any, net: Network, periods: Periods) -> dict[str, Floats]:
    """The storage's fields of a `DcPoint`, as a solve left them."""
    stores, over_time = net.storage, partial(net.by_period, "storage")
    if not len(stores):
        return {name: np.zeros((0, periods.count)) for name in ROWS if ROWS[name] == "storage"}
    found = {
        name: periods.read(block.component(name), stores.id)
        for name in ("charge", "discharge", "energy")
    }
    for name in ("storage_output", "storage_state", "charge_ramp", "discharge_ramp"):
        found[f"{name}_price"] = duals_by_element(block, name, stores.id, periods) / periods.weight
    # Doing both at once changes nothing for a store with no loss, yet an interior point does it.
    ramps = [
        getattr(stores, f"{w}_ramp_{s}") for w in ("charge", "discharge") for s in ("up", "down")
    ]
    is_free = (
        (over_time("charge_efficiency") * over_time("discharge_efficiency") == 1)
        & (over_time("charge_cost") + over_time("discharge_cost") == 0)
        & (over_time("charge_min") + over_time("discharge_min") == 0)
        & np.isinf(ramps).all(axis=0, keepdims=True).T
    )
    both = is_free * np.minimum(found["charge"], found["discharge"])
    return found | {name: found[name] - both for name in ("charge", "discharge")}

"""A verified schedule as tables. Periods count from 1, and an `outage` of 0 is no outage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.results.tables import Columns, Tables, element_tables, rows_of
from pyomo_dopf.results.verify_schedule import Review

# Prices in $/MWh and overloads in MW below this are an interior point's or ADMM's remainder.
_NEGLIGIBLE = 0.01


def schedule_tables(
    instance: Instance, schedule: Schedule, seen: Review, zone: NDArray[Any]
) -> Tables:
    """The tables of a commitment. `zone` labels the buses of `instance.net`."""
    net, hours = instance.net, instance.period_hours
    base, lines, units = net.base_mva, net.branches, net.generators
    on = schedule.on.round().astype(np.int64)
    idle, above, switching = schedule.costs(instance)
    cost, lmp, pg = (
        idle + above + switching,
        schedule.price / (base * hours),
        base * schedule.pg * on,
    )
    was_on = np.reshape([unit.initial_periods > 0 for unit in instance.units], (-1, 1))
    tables = element_tables(
        instance.case or net,
        buses={"area": zone, "lmp": lmp.mean(axis=1)},
        generators={
            "energy": hours * pg.sum(axis=1),
            "periods_on": on.sum(axis=1),
            "starts": (np.diff(on, prepend=was_on) > 0).sum(axis=1),
            "cost": cost.sum(axis=1),
        },
        branches={
            "rating": base * lines.rate_a,
            "loading": np.abs(seen.flows).max(axis=1) / lines.rate_a,
            **(
                {"loading_after_outage": seen.after.max(axis=1) / instance.emergency}
                if instance.outages
                else {}
            ),
        },
    )
    weights = np.abs(instance.load) + 1e-12
    shed = base * schedule.shed
    tables |= {
        "schedule": _long(
            "generator",
            units.id,
            on=on,
            pg=pg,
            reserve=base * schedule.reserve * on,
            cost=cost,
            commitment_cost=idle + switching,
        ),
        "prices": _long(
            "bus",
            net.buses.id,
            lmp=lmp,
            pd=base * instance.demand,
            shed=shed,
            va=np.degrees(seen.angles),
        ),
        "flows": _long("branch", lines.id, pf=base * seen.flows),
        "periods": {
            "period": np.arange(1, instance.periods + 1),
            "load": base * instance.load.sum(axis=0),
            "generation": pg.sum(axis=0),
            "units_on": on[[unit.thermal for unit in instance.units]].sum(axis=0),
            "reserve": base * schedule.reserve.sum(axis=0),
            "shortfall": base * schedule.shortfall.sum(axis=0),
            "shed": shed.sum(axis=0),
            "lmp": np.average(lmp, axis=0, weights=weights),
        },
        "binding": _binding(instance, schedule, seen),
        "overloads": _overloads(instance, seen),
        "skipped_outages": _branches(instance, seen.skipped),
    }
    if len(net.dc_lines):
        tables["dc_flows"] = _long("dc_line", net.dc_lines.id, pf=base * schedule.dc_flow)
    return tables


def _long(index: str, ids: Ints, **figures: NDArray[Any]) -> Columns:
    periods = next(iter(figures.values())).shape[1]
    heads = {index: np.repeat(ids, periods), "period": np.tile(np.arange(1, periods + 1), len(ids))}
    return heads | {name: values.ravel() for name, values in figures.items()}


def _branches(instance: Instance, rows: Ints) -> Columns:
    lines, bus = instance.net.branches, instance.net.buses.id
    return {
        "branch": lines.id[rows],
        "from_bus": bus[lines.from_bus[rows]],
        "to_bus": bus[lines.to_bus[rows]],
    }


def _limits(instance: Instance, rows: Ints, lost: Ints, periods: Ints, flows: Floats) -> Columns:
    net = instance.net
    return _branches(instance, rows) | {
        "outage": np.where(lost < 0, 0, net.branches.id[lost]),
        "period": periods + 1,
        "flow": net.base_mva * flows,
        "limit": net.base_mva
        * np.where(lost < 0, net.branches.rate_a[rows], instance.emergency[rows]),
    }


def _binding(instance: Instance, schedule: Schedule, seen: Review) -> Columns:
    rows, lost, periods = schedule.binding[:, :3].T.astype(np.int64)
    flows = np.where(lost < 0, np.abs(seen.flows[rows, periods]), seen.after[rows, periods])
    price = schedule.binding[:, 3] / (instance.net.base_mva * instance.period_hours)
    order = np.argsort(-price, kind="stable")
    table = _limits(instance, rows, lost, periods, flows) | {"price": price}
    return rows_of(table, order[price[order] > _NEGLIGIBLE])


def _overloads(instance: Instance, seen: Review) -> Columns:
    """Each branch and period past a rating, under whichever of the two it passes by more."""
    net, before = instance.net, np.abs(seen.flows)
    normal = before - net.branches.rate_a[:, None]
    emergency = np.where(seen.lost < 0, -np.inf, seen.after - instance.emergency[:, None])
    over = net.base_mva * np.maximum(normal, emergency)
    at = np.nonzero(over > _NEGLIGIBLE)
    lost = np.where(emergency > normal, seen.lost, -1)[at]
    table = _limits(instance, at[0], lost, at[1], np.where(lost < 0, before[at], seen.after[at]))
    table |= {
        "overload": over[at],
        "cost": over[at] * instance.penalties.overload * instance.period_hours,
    }
    return rows_of(table, np.argsort(-over[at], kind="stable"))

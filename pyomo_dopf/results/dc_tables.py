"""The tables of a verified DC point. Over a horizon they are those of a commitment."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.dc_review import Part, Seen
from pyomo_dopf.results.limit_tables import LimitTables
from pyomo_dopf.results.storage import storage_table
from pyomo_dopf.results.tables import Columns, Tables, element_tables, long_table
from pyomo_dopf.results.verify_prices import limit_prices_in_all


def dc_tables(
    net: Network,
    part: Part,
    seen: Seen,
    interface_flows: Floats,
    soft_limits: bool,
    area: NDArray[Any] | None = None,
) -> Tables:
    """The tables of a part that is `net` in service; `area` labels its buses."""
    active, point, count = part.net, part.point, len(part.net.branches)
    figures = _figures(part, seen, interface_flows)
    steady: Tables = {
        "buses": {"area": active.buses.area if area is None else area},
        "branches": {"rating": active.base_mva * active.branches.rate_a},
    }
    if net.horizon is None:
        tables = _of_one_period(net, steady, figures)
    else:
        tables = _of_a_horizon(net, active, steady, figures)
    if len(active.storage):
        tables["storage"] = storage_table(active, point.charge, point.discharge, bool(net.horizon))
    if seen.after is not None or net.horizon is not None:
        own = part.own[active.branches.from_bus]
        limits = LimitTables(
            active, own, seen.flows, seen.after, bool(net.horizon), seen.outage_price
        )
        usual = costs.overload_prices(active, soft_limits)[:count, None]
        stated = active.base_mva * active.by_period("branches", "penalty")
        penalties = np.where(np.isfinite(stated), stated, usual)
        skipped = np.union1d(point.skipped, point.skipped_in[:, 0])
        tables |= limits.all(point.limit_price[:count], point.outage_prices, penalties, skipped)
    return tables


def _figures(part: Part, seen: Seen, interface_flows: Floats) -> Tables:
    """By table, what has a column a period."""
    net, point, flows = part.net, part.point, seen.flows
    base, dc, count = net.base_mva, net.dc_lines, len(net.branches)
    prices = limit_prices_in_all(net, point)
    after: Columns = {}
    if seen.after is not None:
        worst = np.nan_to_num(np.maximum(seen.after.flow, np.abs(flows)))
        after["loading_after_outage"] = _loading(worst, net.by_period("branches", "emergency"))
    return {
        "buses": {
            "pd": base * net.series.pd,
            "shed": base * point.shed,
            **({"injected": base * point.injected} if point.injected.any() else {}),
            "va": np.degrees(point.va),
            "lmp": point.price / base,
            "lmp_energy": point.reference_price / base,
            "lmp_congestion": (point.price - point.reference_price) / base,
        },
        "generators": {"pg": base * point.pg, "cost": seen.generator_costs},
        "branches": {
            "pf": base * flows,
            "pt": -base * flows,
            "loading": _loading(np.abs(flows), net.by_period("branches", "rate_a")),
            **after,
            "overload": base * point.overload[:count],
            "price": prices[:count] / base,
        },
        "dc_lines": {
            "pf": base * point.dc_p,
            "pt": base * (dc.loss0[:, None] + (dc.loss1[:, None] - 1) * point.dc_p),
        },
        "interfaces": {
            "pf": base * interface_flows,
            "overload": base * point.overload[count:],
            "price": prices[count:] / base,
        },
    }


def _loading(flows: Floats, rating: Floats) -> Floats:
    """A branch that may carry nothing is always full."""
    return np.where(rating == 0, 1.0, flows / np.where(rating == 0, 1.0, rating))


def _of_one_period(net: Network, steady: Tables, figures: Tables) -> Tables:
    columns = {name: {k: v[:, 0] for k, v in table.items()} for name, table in figures.items()}
    lines, cuts = columns["branches"], columns.pop("interfaces")
    columns["buses"] = steady["buses"] | columns["buses"]
    columns["branches"] = {"pf": lines["pf"], "pt": lines["pt"]} | steady["branches"] | lines
    tables = element_tables(net, **columns)
    if len(net.interfaces):
        tables["interfaces"] = {"interface": net.interfaces.id, "name": net.interfaces.name, **cuts}
    return tables


def _of_a_horizon(net: Network, active: Network, steady: Tables, figures: Tables) -> Tables:
    hours, buses, units, lines = (
        net.period_hours,
        *map(figures.get, ("buses", "generators", "branches")),
    )
    assert buses and units and lines
    paid = hours * units["cost"]
    tables = element_tables(
        net,
        buses=steady["buses"] | {k: v.mean(axis=1) for k, v in buses.items() if "lmp" in k},
        generators={"energy": hours * units["pg"].sum(axis=1), "cost": paid.sum(axis=1)},
        branches=steady["branches"]
        | {k: v.max(axis=1) for k, v in lines.items() if "loading" in k},
    )
    tables |= {
        "schedule": long_table("generator", active.generators.id, pg=units["pg"], cost=paid),
        "prices": long_table("bus", active.buses.id, **buses),
        "flows": long_table("branch", active.branches.id, pf=lines["pf"]),
    }
    if len(active.dc_lines):
        tables["dc_flows"] = long_table("dc_line", active.dc_lines.id, **figures["dc_lines"])
    if len(net.interfaces):
        tables["interface_flows"] = long_table(
            "interface", net.interfaces.id, **figures["interfaces"]
        )
    return tables


def with_period_totals(tables: Tables) -> Tables:
    """The tables of a whole grid, and over a horizon `periods`, with the load's mean price."""
    if "prices" not in tables:
        return tables
    prices, count = tables["prices"], int(tables["prices"]["period"].max())

    def total(table: Columns, figures: Any) -> Floats:
        return np.bincount(table["period"] - 1, figures, count).astype(float)

    weights = np.abs(prices["pd"]) + 1e-12
    periods: Columns = {
        "period": np.arange(1, count + 1),
        "load": total(prices, prices["pd"]),
        "generation": total(tables["schedule"], tables["schedule"]["pg"]),
        "shed": total(prices, prices["shed"]),
        "lmp": total(prices, weights * prices["lmp"]) / total(prices, weights),
    }
    if "storage" in tables:
        periods["storage"] = total(tables["storage"], tables["storage"]["ps"])
    return tables | {"periods": periods}

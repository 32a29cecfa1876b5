"""What a case holds, and what is odd in it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid import costs, topology
from pyomo_dopf.grid.network import REFERENCE, Network, Table

_MOST_ISLANDS_NAMED = 10


@dataclass(frozen=True)
class Summary:
    """The counts of elements are as in the file; all the rest is of what is in service.

    Of several periods, `load_mw` and `capacity_mw` are those of the tables: the case's first.
    """

    name: str
    base_mva: float
    buses: int
    branches: int
    generators: int
    dc_lines: int
    interfaces: int
    in_service: dict[str, int]
    islands: int
    areas: int
    load_mw: float
    load_mvar: float
    capacity_mw: float
    oddities: tuple[str, ...]
    storage: int
    storage_mw: float
    storage_mwh: float
    periods: int
    period_hours: float
    peak_load_mw: float
    outages: int


def summarise(net: Network) -> Summary:
    """The summary of a network."""
    active = net.active
    island = topology.islands(active)

    def total(values: np.ndarray) -> float:
        return round(float(values.sum()) * net.base_mva, 9)

    return Summary(
        name=net.name,
        base_mva=net.base_mva,
        buses=len(net.buses),
        branches=len(net.branches),
        generators=len(net.generators),
        dc_lines=len(net.dc_lines),
        interfaces=len(net.interfaces),
        in_service={table: int(rows.sum()) for table, rows in net.live.items()},
        islands=int(island.max()) + 1,
        areas=len(np.unique(active.buses.area)),
        load_mw=total(active.buses.pd),
        load_mvar=total(active.buses.qd),
        capacity_mw=total(active.generators.pmax),
        oddities=(
            *_supply(active, island),
            *_cost_flaws(net),
            *net.notes,
            *_references(active, island),
            *_elements(net),
        ),
        storage=len(net.storage),
        storage_mw=total(active.storage.injection_range[1]),
        storage_mwh=total(active.storage.energy_max),
        periods=net.series.periods,
        period_hours=net.period_hours,
        peak_load_mw=max(map(total, active.series.pd.T)),
        outages=int(active.branches.guarded.sum()),
    )


def _supply(net: Network, island: Ints) -> Iterator[str]:
    """Islands whose demand their supply cannot meet in some period; DC lines join islands."""
    buses, units, dc = net.buses, net.generators, net.dc_lines
    group = topology.components(island.max() + 1, island[dc.from_bus], island[dc.to_bus])[island]
    count = group.max() + 1
    series, store = net.series, net.storage

    def by_group(*parts: tuple[Ints, Floats]) -> Floats:
        sums = np.zeros((count, series.periods))
        for at, values in parts:
            np.add.at(sums, group[at], values * net.base_mva)
        return sums

    loads = by_group((np.arange(len(buses)), series.pd + buses.gs[:, None]))
    draws, gives = store.injection_range
    floors = by_group((units.bus, series.pmin), (store.bus, draws[:, None]))
    ceilings = by_group((units.bus, series.pmax), (store.bus, gives[:, None]))
    worst = np.arange(count), np.maximum(loads - ceilings, floors - loads).argmax(axis=1)
    load, least, most = loads[worst], floors[worst], ceilings[worst]
    unbalanced = np.flatnonzero((load > most + 1e-6) | (load < least - 1e-6))
    for k in unbalanced[:_MOST_ISLANDS_NAMED]:
        where = f"the island of bus {listing(buses.id[group == k])}" if count > 1 else "the grid"
        where = f"in period {worst[1][k] + 1}, {where}" if net.horizon else where
        if load[k] < least[k]:
            supply = f"must generate at least {least[k]:,.6g} MW"
        else:
            supply = f"only {most[k]:,.6g} MW of capacity" if most[k] else "no generation"
        yield f"{where} has {load[k]:,.6g} MW of load and {supply}"
    if len(unbalanced) > _MOST_ISLANDS_NAMED:
        yield f"{len(unbalanced) - _MOST_ISLANDS_NAMED} more islands cannot balance"


def _cost_flaws(net: Network) -> Iterator[str]:
    try:
        costs.require_costs(net)
    except InputError as error:
        yield str(error).removeprefix(f"{net.name}: ").replace("this method", "a DC OPF")


def _references(net: Network, island: Ints) -> Iterator[str]:
    buses, chosen = net.buses, topology.references(net, island)
    if len(chosen) > 1:
        yield f"{len(chosen)} islands, of {listing(np.sort(np.bincount(island))[::-1])} buses"
    stated = buses.kind == REFERENCE
    used = np.isin(np.arange(len(buses)), chosen)
    yield from _named(
        "no reference bus in an island, so one is chosen", "bus", buses, used & ~stated
    )


def _elements(net: Network) -> Iterator[str]:
    live, active = net.live, net.active
    yield from _named("isolated, with all that is on it", "bus", net.buses, ~live["buses"])
    for word, table in (
        ("branch", "branches"),
        ("generator", "generators"),
        ("DC line", "dc_lines"),
        ("storage", "storage"),
    ):
        yield from _named("out of service", word, getattr(net, table), ~live[table])
    buses, lines, units, dc = active.buses, active.branches, active.generators, active.dc_lines
    ends = np.concatenate([lines.from_bus, lines.to_bus])
    for what, rows in {
        "joined by no branch": np.bincount(ends, minlength=len(buses)) == 0,
        "negative load": buses.pd < 0,
    }.items():
        yield from _named(what, "bus", buses, rows)
    for what, rows in {
        "zero reactance": lines.x == 0,
        "negative reactance": lines.x < 0,
        "negative resistance": lines.r < 0,
        "both ends on one bus": lines.from_bus == lines.to_bus,
        "phase shift": lines.shift != 0,
        "no rating": np.isinf(lines.rate_a),
    }.items():
        yield from _named(what, "branch", lines, rows)
    ample = np.clip([units.pmin, units.pmax], -costs.WIDE, costs.WIDE).tolist()
    falling = [
        costs.evaluate(cost, high) < costs.evaluate(cost, low)
        for cost, low, high in zip(units.cost, *ample, strict=True)
    ]
    for what, rows in {
        "dispatchable load": (units.pmin < 0) & (units.pmax <= 0),
        "infinite real-power bound": np.isinf(units.pmin) | np.isinf(units.pmax),
        "negative marginal cost": np.array(falling, dtype=bool),
    }.items():
        yield from _named(what, "generator", units, rows)
    yield from _named("losses", "DC line", dc, (dc.loss0 != 0) | (dc.loss1 != 0))


def _named(what: str, word: str, table: Table, rows: Bools) -> Iterator[str]:
    if rows.any():
        yield f"{what}: {word} {listing(table.label(row) for row in np.flatnonzero(rows).tolist())}"

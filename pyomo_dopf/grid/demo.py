"""Seeded synthetic grids: meshed, congested, and feasible by construction."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import (
    PQ,
    PV,
    REFERENCE,
    Branches,
    Buses,
    Generators,
    Network,
    PolynomialCost,
)

_BASE_MVA = 100.0
_BRANCHES_PER_BUS = 1.5
_CAPACITY_PER_LOAD = 1.8
_CONGESTED_SHARE = 0.06
# Screening every outage takes quadratic time.
_LARGEST_SECURE = 2000


@cache
def demo() -> Network:
    """The case called `demo`: 48 buses in three areas."""
    return replace(generate(buses=48, seed=1), name="demo")


def generate(buses: int = 48, seed: int = 0, *, areas: int = 3) -> Network:
    """A random 230 kV grid whose cheap power is in the west, behind a few weak lines.

    Running every unit at the same share of its capacity meets all DC limits with a margin, and
    up to 2,000 buses it also does after the loss of any one branch that leaves the grid whole.
    """
    if buses < 4 or not 1 <= areas <= buses or seed < 0:
        raise InputError("a grid needs 4 buses or more, a bus for each area and a seed from 0 up")
    rng = np.random.default_rng(seed)
    places = _places(rng, buses)
    ends = _routes(rng, places)
    load = np.round(rng.uniform(0.2, 0.9, buses) * (rng.random(buses) < 0.8), 3)
    load[-1] = max(load[-1], 0.5)
    units = _generators(rng, buses, float(load.sum()))
    net = Network(
        name=f"synthetic{buses}_seed{seed}",
        base_mva=_BASE_MVA,
        buses=_buses(rng, load, units, _areas(places, ends, areas)),
        branches=_branches(rng, places, ends),
        generators=units,
    )
    normal = _ratings(rng, net)
    emergency = np.round(1.25 * normal, 2)
    lines = replace(net.branches, rate_a=normal, rate_b=emergency, rate_c=emergency)
    return replace(net, branches=lines)


def _places(rng: np.random.Generator, count: int) -> Floats:
    """Points of a jittered lattice, about one unit apart, from west to east."""
    rows = max(2, round(np.sqrt(count / 2)))
    lattice = np.column_stack(np.divmod(np.arange(count), rows))
    return lattice + rng.uniform(-0.35, 0.35, (count, 2))


def _routes(rng: np.random.Generator, places: Floats) -> Ints:
    """Pairs of neighbours: a shortest tree, two lines at every bus, then other short ones."""
    count = len(places)
    corners = np.sort(Delaunay(places).simplices, axis=1)
    pairs = np.unique(corners[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2), axis=0).astype(np.int64)
    length = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    # Before SciPy 1.17 the spanning tree takes only 32-bit indices.
    graph = sparse.coo_array((length, pairs.T.astype(np.int32)), shape=(count, count))
    tree = minimum_spanning_tree(graph)
    chosen = (tree + tree.T).tocsr()[pairs[:, 0], pairs[:, 1]] > 0
    degree = np.bincount(pairs[chosen].ravel(), minlength=count)
    order = np.argsort(length * rng.uniform(0.8, 1.25, len(length)))
    for route in order:
        if not chosen[route] and degree[pairs[route]].min() < 2:
            chosen[route] = True
            degree[pairs[route]] += 1
    missing = max(0, int(_BRANCHES_PER_BUS * count) - int(chosen.sum()))
    chosen[order[~chosen[order]][:missing]] = True
    return pairs[chosen]


def _areas(places: Floats, ends: Ints, areas: int) -> Ints:
    """Contiguous areas, grown a ring at a time from centres spread from west to east."""
    area = np.zeros(len(places), dtype=np.int64)
    area[((np.arange(areas) + 0.5) * len(places) / areas).astype(int)] = np.arange(1, areas + 1)
    while not area.all():
        for inside, outside in (ends.T, ends.T[::-1]):
            reached = (area[inside] > 0) & (area[outside] == 0)
            area[outside[reached]] = area[inside[reached]]
    return area


def _generators(rng: np.random.Generator, buses: int, load: float) -> Generators:
    """A plant every three or four buses, some with two units; a third have linear costs."""
    plants = max(3, round(0.3 * buses))
    sites = np.array([rng.choice(stretch) for stretch in np.array_split(np.arange(buses), plants)])
    bus = np.sort(np.concatenate([sites, rng.choice(sites, plants // 5, replace=False)]))
    count = len(bus)
    size = rng.uniform(0.6, 1.4, count)
    pmax = np.round(size * _CAPACITY_PER_LOAD * load / size.sum(), 2)
    price = np.round((14 + 26 * bus / buses) * rng.uniform(0.8, 1.2, count), 2)
    # At full output the marginal cost is up to 40% above the price of the first megawatt.
    curvature = np.round(price * rng.uniform(0.05, 0.2, count) / (pmax * _BASE_MVA), 5)
    idle = np.round(pmax * rng.uniform(100, 250, count))
    terms = np.column_stack([idle, price * _BASE_MVA, curvature * _BASE_MVA**2]).tolist()
    costs = [PolynomialCost(tuple(row[: 2 if k % 3 == 1 else 3])) for k, row in enumerate(terms)]
    return Generators(
        id=np.arange(1, count + 1),
        name=np.full(count, "", dtype=object),
        bus=bus,
        pg=pmax * load / pmax.sum(),
        qg=np.zeros(count),
        vg=np.ones(count),
        pmin=np.round(pmax * rng.uniform(0.1, 0.25, count), 2),
        pmax=pmax,
        qmin=np.round(-0.4 * pmax, 2),
        qmax=np.round(0.6 * pmax, 2),
        cost=np.array(costs, dtype=object),
        q_cost=np.full(count, None),
        startup_cost=np.round(pmax * rng.uniform(300, 900, count)),
        shutdown_cost=np.zeros(count),
        in_service=np.ones(count, dtype=bool),
    )


def _buses(rng: np.random.Generator, load: Floats, units: Generators, area: Ints) -> Buses:
    count = len(load)
    kind = np.full(count, PQ)
    kind[units.bus] = PV
    kind[units.bus[np.argmax(units.pmax)]] = REFERENCE
    return Buses(
        id=np.arange(1, count + 1),
        name=np.full(count, "", dtype=object),
        kind=kind,
        pd=load,
        qd=np.round(load * rng.uniform(0.15, 0.35, count), 3),
        gs=np.zeros(count),
        bs=np.where((load > 0.8) & (kind == PQ), 0.1, 0.0),
        area=area,
        zone=area,
        vm=np.ones(count),
        va=np.zeros(count),
        base_kv=np.full(count, 230.0),
        vmin=np.full(count, 0.94),
        vmax=np.full(count, 1.06),
    )


def _branches(rng: np.random.Generator, places: Floats, ends: Ints) -> Branches:
    """Lines with reactance by length, and one transformer in fifteen; no ratings yet."""
    count = len(ends)
    length = np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1)
    x = np.round(0.05 * length * rng.uniform(0.8, 1.2, count), 4)
    transformer = np.arange(count) % 15 == 4
    unlimited = np.full(count, np.inf)
    return Branches(
        id=np.arange(1, count + 1),
        name=np.full(count, "", dtype=object),
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        r=np.round(x * np.where(transformer, 0.03, rng.uniform(0.1, 0.2, count)), 5),
        x=x,
        charging=np.where(transformer, 0.0, np.round(0.04 * length, 4)),
        rate_a=unlimited,
        rate_b=unlimited,
        rate_c=unlimited,
        tap=np.where(transformer, rng.choice([0.975, 0.9875, 1.0125, 1.025], count), 1.0),
        shift=np.zeros(count),
        angle_min=np.full(count, -np.radians(30)),
        angle_max=np.full(count, np.radians(30)),
        in_service=np.ones(count, dtype=bool),
    )


def _ratings(rng: np.random.Generator, net: Network) -> Floats:
    """Ratings that carry the even dispatch securely, and the cheapest on all but a few lines."""
    lines, units, count = net.branches, net.generators, len(net.buses)
    nodes = sparse.eye_array(count, format="csr")
    incidence = (nodes[lines.from_bus] - nodes[lines.to_bus])[:, 1:]
    weighted = sparse.diags_array(1 / (lines.x * lines.tap)) @ incidence
    factor = splu((incidence.T @ weighted).tocsc())
    even, cheapest = (
        weighted @ factor.solve((np.bincount(units.bus, pg, count) - net.buses.pd)[1:])
        for pg in (units.pg, _merit_order(units, float(net.buses.pd.sum())))
    )
    needed = 1.25 * np.abs(even)
    if count <= _LARGEST_SECURE:
        transfer = weighted @ factor.solve(incidence.T.toarray())
        around = 1 - np.diag(transfer)
        diverted = np.divide(even, around, out=np.zeros(len(lines)), where=around > 1e-6)
        after = even[:, None] + transfer * diverted
        np.fill_diagonal(after, 0.0)
        needed = np.maximum(needed, np.abs(after).max(axis=1))
    needed += 0.1
    wanted = np.abs(cheapest)
    rating = np.maximum(needed, wanted) * rng.uniform(1.2, 1.6, len(lines)) + 0.2
    weak = np.argsort(needed - wanted)[: max(1, round(_CONGESTED_SHARE * len(lines)))]
    rating[weak] = np.maximum(needed, 0.65 * wanted)[weak]
    return np.ceil(rating * 100) / 100


def _merit_order(units: Generators, load: float) -> Floats:
    """The dispatch that fills the units in order of price, whatever the network."""
    order = np.argsort([cost.coefficients[1] for cost in units.cost])
    room = (units.pmax - units.pmin)[order]
    pg = units.pmin.copy()
    pg[order] += np.clip(load - pg.sum() - (np.cumsum(room) - room), 0, room)
    return pg

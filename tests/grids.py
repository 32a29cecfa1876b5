"""Small grids for tests: builders in MATPOWER's units, odd grids, and random ones.

net = network([bus(1, kind=3), bus(2, pd=50)], [branch(1, 2, rate=80)], [gen(1, price=20)])
"""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from pyomo_dopf.grid.demo import generate
from pyomo_dopf.grid.readers.matpower import network_from_matpower

INF = np.inf


def bus(number, pd=0.0, qd=None, *, kind=1, gs=0.0, bs=0.0, area=1, vmin=0.9, vmax=1.1):
    """A row of the bus table; reactive demand is a fifth of the real unless given."""
    qd = 0.2 * pd if qd is None else qd
    return [number, kind, pd, qd, gs, bs, area, 1.0, 0.0, 230.0, 1, vmax, vmin]


def branch(start, end, x=0.1, rate=0.0, *, r=0.01, b=0.0, tap=0, shift=0, on=1, angles=(-360, 360)):
    """A row of the branch table."""
    return [start, end, r, x, b, rate, rate, rate, tap, shift, on, *angles]


def gen(at, pmax=200.0, price=20.0, *, pmin=0.0, c2=0.0, c0=0.0, q=(-150, 150), points=(), on=1):
    """A row of the generator table and its cost: quadratic, or through (MW, $/h) `points`."""
    row = [at, 0.0, 0.0, q[1], q[0], 1.0, 100.0, on, pmax, pmin]
    if points:
        return row, [1, 0, 0, len(points), *np.ravel(points)]
    return row, [2, 0, 0, 3, c2, price, c0]


def dc_line(start, end, pmin=0.0, pmax=50.0, *, loss0=0.0, loss1=0.0, q=50.0, on=1):
    """A row of the DC line table."""
    return [start, end, on, 0, 0, 0, 0, 1, 1, pmin, pmax, -q, q, -q, q, loss0, loss1]


def tables(buses, branches, gens, dc_lines=(), **more):
    """The PYPOWER dict of these rows."""
    width = max((len(cost) for _, cost in gens), default=0)
    rows = {
        "bus": buses,
        "branch": branches,
        "gen": [row for row, _ in gens],
        "gencost": [cost + [0] * (width - len(cost)) for _, cost in gens],
        "dcline": dc_lines,
    }
    arrays = {key: np.array(table, dtype=float) for key, table in rows.items()}
    return {"version": "2", "baseMVA": 100.0, **arrays, **more}


def network(buses, branches, gens, dc_lines=(), name="test", **more):
    """The Network of these rows."""
    return network_from_matpower(tables(buses, branches, gens, dc_lines, **more), name)


def edit(net, table, row, **values):
    """The network with some values of one row changed, in per unit."""
    old = getattr(net, table)
    columns = {key: getattr(old, key).copy() for key in values}
    for key, value in values.items():
        columns[key][row] = value
    return replace(net, **{table: replace(old, **columns)})


def triangle(rate=80.0):
    """150 MW at bus 3, from bus 1 at $10 and bus 2 at $30, with line 1-3 limited to `rate`.

    At 80 MW the DC dispatch is 90 and 60 MW, the cost 2,700 $/h, and the prices 10, 30 and 50.
    """
    return network(
        [bus(1, kind=3), bus(2, kind=2), bus(3, 150, area=2)],
        [branch(1, 2), branch(1, 3, rate=rate), branch(2, 3)],
        [gen(1, price=10), gen(2, price=30)],
        name="triangle",
    )


def ring(name="ring", *, buses=(), branches=(), gens=(), dc_lines=(), kinds=(3, 2), **more):
    """A congested ring of six buses in two areas, with the given rows added."""
    own = [bus(1, kind=kinds[0]), bus(2, 40), bus(3, 50)]
    own += [bus(4, 60, area=2), bus(5, 20, kind=kinds[1], area=2), bus(6, 30, area=2)]
    lines = [branch(1, 2, rate=70)] + [branch(k, k % 6 + 1, rate=150) for k in range(2, 7)]
    units = [gen(1, 250, 10, c2=0.01), gen(5, 250, 30, c2=0.02)]
    return network([*own, *buses], [*lines, *branches], [*units, *gens], dc_lines, name, **more)


def _second_island(kind=3):
    return {
        "buses": [bus(7, kind=kind, area=2), bus(8, 45, area=2)],
        "branches": [branch(7, 8)],
        "gens": [gen(7, 100, 25, c2=0.01)],
    }


_ODD = {
    "two_islands": _second_island(),
    "island_without_reference": _second_island(kind=2),
    "island_of_one_bus": {"buses": [bus(7, 10, kind=2)], "gens": [gen(7, 50, 25)]},
    "empty_island": {"buses": [bus(7), bus(8)], "branches": [branch(7, 8)]},
    "unconnected_bus": {"buses": [bus(7)]},
    "isolated_bus": {
        "buses": [bus(7, 500, kind=4)],
        "branches": [branch(3, 7)],
        "gens": [gen(7, price=1)],
    },
    "no_reference": {"kinds": (2, 2)},
    "two_references": {"kinds": (3, 3)},
    "sparse_numbers": {
        "buses": [bus(900001, 10), bus(0, 5)],
        "branches": [branch(900001, 3), branch(4, 0)],
    },
    "out_of_service": {"branches": [branch(1, 4, on=0)], "gens": [gen(3, price=1, on=0)]},
    "parallel_branches": {"branches": [branch(2, 1, 0.3, 20), branch(3, 4, 0.2, 40)]},
    "zero_reactance": {"buses": [bus(7, 10)], "branches": [branch(3, 7, 0.0)]},
    "zero_impedance": {"buses": [bus(7, 10)], "branches": [branch(3, 7, 0.0, r=0.0)]},
    "negative_reactance": {
        "buses": [bus(7)],
        "branches": [branch(2, 7, 0.3), branch(7, 5, -0.1, r=0.0)],
    },
    "no_rating": {"branches": [branch(2, 5, rate=0)]},
    "angle_limits_of_zero": {"branches": [branch(2, 5, angles=(0, 0))]},
    "binding_angle_limit": {"branches": [branch(1, 4, 0.4, angles=(-5, 5))]},
    "tap_and_shift": {"branches": [branch(1, 4, 0.3, 60, tap=0.97, shift=-3)]},
    "shunts": {"buses": [bus(7, gs=5, bs=10)], "branches": [branch(3, 7, b=0.05)]},
    "generators_on_one_bus": {"gens": [gen(5, 20, 15), gen(5, 20, 15), gen(5, 30, 22, c2=0.1)]},
    "fixed_generator": {"gens": [gen(3, 20, 50, pmin=20), gen(4, 0, 0)]},
    "dispatchable_load": {"gens": [gen(6, 0, 45, pmin=-30, q=(0, 0))]},
    "negative_load": {"buses": [bus(7, -25)], "branches": [branch(3, 7)]},
    "negative_cost": {"gens": [gen(3, 30, -15, c0=-100)]},
    "piecewise_cost": {"gens": [gen(3, 60, points=[(0, 0), (20, 240), (40, 700), (60, 1900)])]},
    "infinite_bounds": {"gens": [gen(3, INF, 25, pmin=-INF, c2=0.1, q=(-INF, INF))]},
    "lossy_dc_line": {"dc_lines": [dc_line(1, 4, 0, 30, loss0=1, loss1=0.03)]},
    "islands_joined_by_dc_line": {
        **_second_island(),
        "dc_lines": [dc_line(1, 8, -20, 20, loss1=0.02)],
    },
    "interface": {"if": {"map": [[1, 1], [1, -6]], "lims": [[1, -100, 100]]}},
}

ODD = {name: ring(name, **rows) for name, rows in _ODD.items()}
"""Odd grids that have a solution, in DC and in AC."""

INFEASIBLE = {
    "island_without_generation": ring(
        "island_without_generation", buses=[bus(7, 10), bus(8, 5)], branches=[branch(7, 8)]
    ),
    "load_above_capacity": ring(
        "load_above_capacity", buses=[bus(7, 320)], branches=[branch(5, 7, 0.01, r=0.001)]
    ),
    "line_too_weak": ring("line_too_weak", buses=[bus(7, 40)], branches=[branch(3, 7, rate=25)]),
}
"""Grids that have a solution only with soft limits."""


def _with_cost(name, row):
    return ring(name, gens=[(gen(3, 50)[0], row)])


BAD_COSTS = {
    "cubic": _with_cost("cubic", [2, 0, 0, 4, 0.001, 0.01, 20, 0]),
    "concave": _with_cost("concave", [2, 0, 0, 3, -0.05, 20, 0]),
    "concave_piecewise": _with_cost("concave_piecewise", [1, 0, 0, 3, 0, 0, 25, 750, 50, 1000]),
    "missing": _with_cost("missing", [2, 0, 0, 0]),
}
"""Grids whose generator 3 has a cost that a convex quadratic method must refuse by name."""


def random_grids(fewest=4, most=24):
    """A Hypothesis strategy of connected, congested grids that are feasible in DC."""
    return st.builds(generate, st.integers(fewest, most), st.integers(0, 10_000))

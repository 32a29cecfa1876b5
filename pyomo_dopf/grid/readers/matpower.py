"""MATPOWER's tables, from a file or a PYPOWER dict, as a Network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Branches, Buses, DcLines, Generators, Network
from pyomo_dopf.grid.readers.conventions import angle_limit, bus_positions, rating, whole_numbers
from pyomo_dopf.grid.readers.matpower_costs import costs_of_rows


def _table(case, key, least):
    rows = np.atleast_2d(np.array(case.get(key, ()), float))
    return rows if rows.size else np.zeros((0, least))


def network_from_matpower(case: Mapping[str, Any], name: str) -> Network:
    base = float(case["baseMVA"])
    b, g, l = _table(case, "bus", 13).T, _table(case, "gen", 10).T, _table(case, "branch", 13).T
    d, c = _table(case, "dcline", 17).T, _table(case, "gencost", 4)
    ids = whole_numbers(b[0], "bus row", "its number")
    at = lambda v: bus_positions(ids, v, "row", "bus")
    rows = lambda t: (np.arange(1, t.shape[1] + 1), [""] * t.shape[1])
    n = g.shape[1]
    costs = costs_of_rows(c.tolist(), base, "cost") + [None] * 2 * n
    ends = c[:n, 1:3].T if len(c) else np.zeros((2, n))
    return Network(
        name,
        base,
        Buses(
            ids,
            [""] * len(ids),
            b[1],
            *b[2:6] / base,
            b[6],
            b[10],
            b[7],
            np.radians(b[8]),
            b[9],
            b[12],
            b[11],
        ),
        Branches(
            *rows(l),
            at(l[0]),
            at(l[1]),
            *l[2:5],
            *rating(l[5:8], base),
            np.where(l[8] == 0, 1, l[8]),
            np.radians(l[9]),
            angle_limit(l[11], -1),
            angle_limit(l[12], 1),
            l[10] != 0,
        ),
        Generators(
            *rows(g),
            at(g[0]),
            *g[1:3] / base,
            g[5],
            *g[[9, 8, 4, 3]] / base,
            costs[:n],
            costs[n : 2 * n],
            *ends,
            g[7] > 0,
        ),
        DcLines(
            *rows(d),
            at(d[0]),
            at(d[1]),
            *d[[3, 9, 10, 11, 12, 13, 14, 15]] / base,
            d[16],
            [None] * d.shape[1],
            d[2] > 0,
        ),
    )

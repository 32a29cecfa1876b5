"""The second-order cone relaxation of the AC equations, in products of voltages.

`w` stands for |V|² at a bus, and `wr` + j `wi` for V_i conj(V_j) of two buses that are joined.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import bounded, linear_expression
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.deadline import checking
from pyomo_dopf.grid.ac.bus_pairs import BusPairs, lifted_cuts, product_range
from pyomo_dopf.grid.ac.series_flows import SeriesFlows
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms import polar
from pyomo_dopf.models.parts.reactive import ReactiveSupply
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.rows import add_rows, add_term, constraint_of
from pyomo_dopf.solvers.bounds import column_bounds

FLOWS = ("pf", "qf", "pt", "qt")
_SERIES = {"series_p": -np.inf, "series_q": -np.inf, "series_loss": 0.0}
"""The pairs' unknowns in `SeriesFlows`, and their lower bounds."""


def squared_limits(net: Network) -> tuple[Floats, Floats]:
    """The bounds on `w`."""
    return np.maximum(net.buses.vmin, 0.0) ** 2, net.buses.vmax**2


def pair_keys(net: Network, pairs: BusPairs) -> list[Any]:
    """The index of `wr` and `wi`: each pair's bus numbers."""
    return list(map(tuple, net.buses.id[pairs.ends].T.tolist()))


def unknowns(block: Any) -> list[Any]:
    """The columns of `SeriesFlows`."""
    return [v for name in ("w", *_SERIES) for v in block.component(name).values()]


def _define(block: Any, name: str, keys: Any, matrix: Matrix, defined: Iterable[Any]) -> None:
    """State that each of some variables is a row of `matrix` on the unknowns."""
    rows = sparse.hstack([matrix, -sparse.eye_array(len(keys))], format="csr")
    rows.eliminate_zeros()
    add_rows(block, name, keys, rows, [*unknowns(block), *defined], *np.zeros((2, len(keys))))


def add_physics(block: Any, net: Network, flows: Any) -> None:
    """Tie the flows of the block `flows` to the voltage products, within their limits."""
    series = SeriesFlows.of(net)
    add_products(block, series)
    add_ohms_law(block, series, flows)
    add_angle_limits(block, net, series.pairs)
    add_cuts(block, net, series.pairs)


def add_products(block: Any, series: SeriesFlows) -> None:
    """vmin² <= `w` <= vmax², and `cone[i, j]`: wr² + wi² <= w_i w_j

    The cone is stated as series_p² + series_q² <= series_loss w_i / tap², which is the same set,
    and `wr_sum`, `wi_sum` and `voltage_drop` give wr, wi and w_j from those variables.
    """
    net, keys = series.net, pair_keys(series.net, series.pairs)
    add_variables(block, "w", net.buses.id, *squared_limits(net))
    p, q, loss = (add_variables(block, name, keys, low, np.inf) for name, low in _SERIES.items())
    w, shares = block.w, (net.branches.tap[series.pairs.leader] ** -2).tolist()
    block.cone = constraint_of(
        {
            key: p[k] ** 2 + q[k] ** 2 <= shares[k] * w[key[0]] * loss[k]
            for k, key in enumerate(keys)
        }
    )
    _define(block, "voltage_drop", keys, series.far, [w[j] for _, j in keys])
    for name, part in (("wr", series.product.real), ("wi", series.product.imag)):
        _define(block, f"{name}_sum", keys, part, add_variables(block, name, keys, -np.inf, np.inf))


def add_cuts(block: Any, net: Network, pairs: BusPairs) -> None:
    """Bound `wr` and `wi` by the voltage and angle limits, and add `lifted_cut[i, j, ∓1]`."""
    block.lifted_cut = Constraint(AnyIndex)
    tighten(block, pair_keys(net, pairs), pairs.limits(net), np.arange(len(pairs)))


def tighten(
    block: Any, keys: list[Any], limits: Floats, rows: Ints, before: Floats | None = None
) -> None:
    """State the bounds and the cuts of some pairs, in place of those that `before` gave."""
    keys, limits = [keys[row] for row in rows.tolist()], limits[:, rows]
    for part, turn in ((block.wr, 0.0), (block.wi, np.pi / 2)):
        new = np.array(product_range(limits, turn))
        if before is not None and keys:
            stated = np.array(column_bounds([part[key] for key in keys])[:2])
            is_own = stated == product_range(before[:, rows], turn)
            new = np.where(is_own, new, stated)
        for key, (low, high) in zip(keys, new.T.tolist(), strict=True):
            part[key].lower, part[key].upper = low, high
    cuts, off = block.lifted_cut, set()
    for key in ((*pair, side) for pair in keys for side in (-1, 1)) if len(cuts) else ():
        if key in cuts and cuts[key].active:
            del cuts[key]
        elif key in cuts:
            off.add(key)
    for row, both in checking(zip(*lifted_cuts(limits), strict=True)):
        i, j = keys[row]
        members = [block.w[i], block.w[j], block.wr[i, j], block.wi[i, j]]
        for side, cut in zip((-1, 1), both, strict=True):
            if (i, j, side) not in off:
                cuts[i, j, side] = float(cut[4]), linear_expression(cut[:4], members), None


def add_flows(block: Any, net: Network) -> None:
    """Declare `pf`, `qf`, `pt` and `qt`."""
    for name in FLOWS:
        add_variables(block, name, net.branches.id, -np.inf, np.inf)


def add_ohms_law(block: Any, series: SeriesFlows, flows: Any) -> None:
    """`ohm_pf`, `ohm_qf`: pf + j qf = conj(Y_ff) w_from + conj(Y_ft) W; and so at the to end"""
    parts = [part for power in series.end_flows() for part in (power.real, power.imag)]
    for name, part in zip(FLOWS, parts, strict=True):
        _define(block, f"ohm_{name}", series.net.branches.id, part, flows.component(name).values())


def add_balances(block: Any, net: Network, real: Dispatch, reactive: ReactiveSupply) -> None:
    """`balance` and `q_balance`, as in the polar form with w for vm²."""
    buses, none = net.buses, np.zeros(len(net.buses))
    bare = replace(net, buses=replace(buses, gs=none, bs=none))
    polar.add_real_balance(block, bare, real)
    polar.add_reactive_balance(block, bare, reactive)
    for rows, shunt in ((block.balance, -buses.gs), (block.q_balance, buses.bs)):
        for bus, size in zip(
            buses.id[shunt != 0].tolist(), shunt[shunt != 0].tolist(), strict=True
        ):
            add_term(rows[bus], size * block.w[bus])


def add_angle_limits(block: Any, net: Network, pairs: BusPairs) -> None:
    """`angle_limit[id, ∓1]`: ∓ Im(W exp(-j limit)) <= 0, or tan(min) wr <= wi <= tan(max) wr

    Limits more than half a turn apart leave W no convex wedge, so they have no rows.
    """
    lines = net.branches
    held = np.flatnonzero(lines.angle_max - lines.angle_min <= np.pi)
    rows, side = np.repeat(held, 2), np.tile([-1, 1], len(held))
    limit = np.where(side < 0, lines.angle_min[rows], lines.angle_max[rows])
    variables = [*block.w.values(), *block.wr.values(), *block.wi.values()]
    each, first = sparse.eye_array(len(variables), format="csr"), len(net.buses)
    products = each[first : first + len(pairs)] + 1j * each[first + len(pairs) :]
    across = pairs.by_branch(net, each[:first], products)[rows]
    turned = across * (side * np.exp(-1j * limit))[:, None]
    keys = list(zip(lines.id[rows].tolist(), side.tolist(), strict=True))
    bounds = np.full(len(keys), -np.inf), np.zeros(len(keys))
    add_rows(block, "angle_limit", keys, turned.imag, variables, *bounds)


def add_storage_losses(block: Any, net: Network) -> None:
    """`storage_cone`: ps² + qs² <= w I², with `storage_current` for the I² of a store's losses."""
    stores, cones, reactive = net.storage, {}, {}
    add_variables(block, "storage_current", stores.id[(stores.r != 0) | (stores.x != 0)], 0, np.inf)
    for row, k in enumerate(stores.id.tolist()):
        most, inner = float(stores.rating[row]), -block.qs[k] - float(stores.q_standby[row])
        if k in block.storage_current:
            square, w = block.storage_current[k], block.w[int(net.buses.id[stores.bus[row]])]
            cones[k] = block.ps[k] ** 2 + block.qs[k] ** 2 <= w * square
            add_term(block.storage_output[k], -float(stores.r[row]) * square)
            inner = inner - float(stores.x[row]) * square
        if stores.r[row]:
            block.ps[k].bounds = -most, most
        if stores.x[row] or stores.q_standby[row]:
            reactive[k] = bounded(max(stores.qmin[row], -most), inner, min(stores.qmax[row], most))
    block.storage_cone, block.storage_reactive = constraint_of(cones), constraint_of(reactive)

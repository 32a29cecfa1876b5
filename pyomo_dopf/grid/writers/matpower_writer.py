"""A Network as MATPOWER's tables, and as a version 2 case file."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.grid.network import Cost, Network, PiecewiseCost
from pyomo_dopf.grid.readers.matpower import STORAGE_POWERS, STORAGE_RATIOS

_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n numbers",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "dclinecost": "model startup shutdown n numbers",
    "storage": "storage_bus ps qs energy energy_rating charge_rating discharge_rating "
    "charge_efficiency discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status",
}
# A limit of exactly 0 would read back as no limit.
ALMOST_ZERO = 1e-100


def write(net: Network, path: PathLike) -> None:
    """Write a MATPOWER case file that reads back as the same network, to rounding."""
    function = re.sub(r"\W", "_", Path(path).stem, flags=re.ASCII)
    function = function if function[:1].isalpha() else f"case{function}"
    lines = [f"function mpc = {function}"]
    for key, value in to_tables(net).items():
        lines += _assignment(key, value)
    write_atomically(path, "\n".join(lines) + "\n")


def to_tables(net: Network) -> dict[str, Any]:
    """The case as the dict of arrays that PYPOWER takes, in MW and degrees."""
    _refuse_what_it_cannot_hold(net)
    case: dict[str, Any] = {"version": "2", "baseMVA": net.base_mva}
    case |= {"bus": _buses(net), "gen": _generators(net), "branch": _branches(net)}
    units, dc = net.generators, net.dc_lines
    rows = _cost_rows(units.cost, net.base_mva, units.startup_cost, units.shutdown_cost)
    if any(units.q_cost):
        rows += _cost_rows(units.q_cost, net.base_mva)
    if any(row[1:] != [0, 0, 0] for row in rows):
        case["gencost"] = _padded(rows)
    if len(dc):
        case["dcline"] = _dc_lines(net)
    if any(dc.cost):
        case["dclinecost"] = _padded(_cost_rows(dc.cost, net.base_mva))
    if len(net.interfaces):
        case["if"] = _interfaces(net)
    if len(net.storage):
        case["storage"] = _storage(net)
    if len(net.storage) or net.period_hours != 1:
        case["time_elapsed"] = net.period_hours
    tables = {"bus": net.buses, "gen": units, "branch": net.branches, "dcline": dc}
    tables["storage"] = net.storage
    return case | {f"{key}_name": list(t.name) for key, t in tables.items() if any(t.name)}


def _refuse_what_it_cannot_hold(net: Network) -> None:
    held = {*STORAGE_POWERS, *STORAGE_RATIOS, "in_service"}
    found = [f"its {net.horizon.periods} periods"] if net.horizon else []
    if net.branches.guarded.any():
        found.append("its list of outages")
    if np.isfinite([*net.branches.penalty, *net.interfaces.penalty]).any():
        found.append("its violation penalties")
    for column in fields(net.storage):
        if column.metadata and column.name not in held:
            rows = np.flatnonzero(getattr(net.storage, column.name) != column.metadata["usually"])
            found += [f"the {column.name} of storage {net.storage.label(row)}" for row in rows[:1]]
    if found:
        raise InputError(
            f"{net.name}: a MATPOWER case cannot hold {listing(found)}; Egret's data can"
        )


def _storage(net: Network) -> Floats:
    store = net.storage
    table = np.zeros((len(store), 17))
    table[:, 0], table[:, 16] = net.buses.id[store.bus], store.in_service
    for columns, scale in ((STORAGE_POWERS, net.base_mva), (STORAGE_RATIOS, 1.0)):
        for ours, k in columns.items():
            table[:, k] = getattr(store, ours) * scale
    return table


def _buses(net: Network) -> Floats:
    bus = net.buses
    power = np.array([bus.pd, bus.qd, bus.gs, bus.bs]) * net.base_mva
    rest = [bus.area, bus.vm, np.degrees(bus.va), bus.base_kv, bus.zone, bus.vmax, bus.vmin]
    return np.column_stack([bus.id, bus.kind, *power, *rest])


def _generators(net: Network) -> Floats:
    unit, base = net.generators, net.base_mva
    table = np.zeros((len(unit), 21))
    table[:, 0] = net.buses.id[unit.bus]
    power = [unit.pg, unit.qg, unit.qmax, unit.qmin, unit.pmax, unit.pmin]
    table[:, [1, 2, 3, 4, 8, 9]] = np.column_stack(power) * base
    table[:, 5], table[:, 6], table[:, 7] = unit.vg, base, unit.in_service
    ramp = np.minimum(unit.ramp_up, unit.ramp_down)
    table[:, 18] = _limit(ramp * base / 2, 0)
    # These do not bind the case's one period, so they are no reason to refuse it.
    lost = (unit.ramp_up != unit.ramp_down) | (unit.has_initial_power & np.isfinite(ramp))
    if lost.any():
        warnings.warn(
            f"{net.name}: generator {listing(map(unit.label, np.flatnonzero(lost).tolist()))}: "
            "a MATPOWER case holds only the lesser of the two ramps, and no initial output",
            stacklevel=3,
        )
    return table


def _branches(net: Network) -> Floats:
    line, number = net.branches, net.buses.id
    ratings = _limit(np.array([line.rate_a, line.rate_b, line.rate_c]) * net.base_mva, 0)
    ratio = np.where((line.tap == 1) & (line.shift == 0), 0, line.tap)
    angles = _limit(np.degrees(line.angle_min), -360), _limit(np.degrees(line.angle_max), 360)
    first = [number[line.from_bus], number[line.to_bus], line.r, line.x, line.charging]
    return np.column_stack(
        [*first, *ratings, ratio, np.degrees(line.shift), line.in_service, *angles]
    )


def _limit(values: Floats, none: float) -> Floats:
    return np.where(np.isinf(values), none, np.where(values == 0, ALMOST_ZERO, values))


def _dc_lines(net: Network) -> Floats:
    dc, number = net.dc_lines, net.buses.id
    table = np.zeros((len(dc), 17))
    table[:, 0], table[:, 1], table[:, 2] = number[dc.from_bus], number[dc.to_bus], dc.in_service
    power = [dc.p, dc.p - dc.loss0 - dc.loss1 * dc.p, dc.pmin, dc.pmax]
    power += [dc.qmin_from, dc.qmax_from, dc.qmin_to, dc.qmax_to, dc.loss0]
    table[:, [3, 4, *range(9, 16)]] = np.column_stack(power) * net.base_mva
    table[:, 7], table[:, 8] = net.buses.vm[dc.from_bus], net.buses.vm[dc.to_bus]
    table[:, 16] = dc.loss1
    return table


def _interfaces(net: Network) -> dict[str, Floats]:
    limits = net.interfaces
    row = {int(number): k for k, number in enumerate(net.branches.id, 1)}
    members = [
        (number, np.sign(weight) * row[branch], abs(weight))
        for number, pairs in zip(limits.id, limits.members, strict=True)
        for branch, weight in pairs
        if weight and branch in row
    ]
    table = np.array(members, dtype=float).reshape(-1, 3)
    if (table[:, 2] != 1).any():
        raise InputError(f"{net.name}: MATPOWER's interfaces have no weights other than 1 and -1")
    bounds = [limits.id, limits.lower * net.base_mva, limits.upper * net.base_mva]
    return {"map": table[:, :2], "lims": np.column_stack(bounds)}


def _cost_rows(costs: Any, base_mva: float, *events: Floats) -> list[list[float]]:
    startup, shutdown = events or np.zeros((2, len(costs)))
    rows = []
    for cost, up, down in zip(costs, startup, shutdown, strict=True):
        model, count, numbers = _curve(cost, base_mva)
        rows.append([model, up, down, count, *numbers])
    return rows


def _curve(cost: Cost | None, base_mva: float) -> tuple[int, int, list[float]]:
    if cost is None:
        return 2, 0, []
    if isinstance(cost, PiecewiseCost):
        points = np.column_stack([np.array(cost.power) * base_mva, cost.cost])
        return 1, len(points), points.ravel().tolist()
    terms = [term / base_mva**power for power, term in enumerate(cost.coefficients)]
    return 2, len(terms), terms[::-1]


def _padded(rows: Sequence[list[float]]) -> Floats:
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])


def _assignment(key: str, value: Any) -> list[str]:
    if isinstance(value, dict):
        return [line for part in value for line in _assignment(f"{key}.{part}", value[part])]
    if isinstance(value, list):
        return ["", f"mpc.{key} = {{", *(f"\t{_quoted(name)};" for name in value), "};"]
    if isinstance(value, np.ndarray):
        heading = ["%\t" + _HEADINGS[key].replace(" ", "\t")] if key in _HEADINGS else []
        rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in value.tolist())
        return ["", *heading, f"mpc.{key} = [", *rows, "];"]
    return [f"mpc.{key} = {_quoted(value) if isinstance(value, str) else _number(value)};"]


def _number(value: float) -> str:
    # Fifteen digits hide the rounding of the change of units; bus numbers may need sixteen.
    text = f"{value + 0.0:.16g}" if value % 1 == 0 else f"{value:.15g}"
    return text.replace("inf", "Inf")


def _quoted(text: str) -> str:
    return "'" + re.sub(r"[\r\n]", " ", text).replace("'", "''") + "'"

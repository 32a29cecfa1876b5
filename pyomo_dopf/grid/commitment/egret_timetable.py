"""The limits of Egret's network as its commitment reads them, and how they change over time."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network, Timetable
from pyomo_dopf.grid.readers.egret import ZERO_RATING
from pyomo_dopf.grid.readers.egret_elements import Elements, is_series
from pyomo_dopf.grid.readers.egret_supply import MISSPELT
from pyomo_dopf.grid.readers.validation import validate


class _Column(NamedTuple):
    """Where an attribute goes. `widest` gives the value that stands for it in the table."""

    name: str
    unit: str
    default: float
    widest: Callable[..., Any] = np.max


_PRICE = _Column("penalty", "", inf)
_OUT = _Column("in_service", "out", 0, np.min)
_TABLES = {
    "branch": "branches",
    "dc_branch": "dc_lines",
    "interface": "interfaces",
    "storage": "storage",
}
# `maximum_state_of_charge` and `simultaneous_use` are ours, for UnitCommitment.jl's storage.
_MAY_CHANGE = {
    "branch": {
        "planned_outage": _OUT,
        "rating_long_term": _Column("rate_a", "MW", inf),
        "rating_emergency": _Column("emergency", "MW", inf),
        "violation_penalty": _PRICE,
    },
    "dc_branch": {"planned_outage": _OUT, "rating_long_term": _Column("pmax", "MW", inf)},
    "interface": {
        "minimum_limit": _Column("lower", "MW", -inf, np.min),
        "maximum_limit": _Column("upper", "MW", inf),
        "violation_penalty": _PRICE,
    },
    "storage": {
        "minimum_state_of_charge": _Column("energy_min", "share", 0, np.min),
        "maximum_state_of_charge": _Column("energy_max", "share", 1),
        "min_charge_rate": _Column("charge_min", "MW", 0, np.min),
        "max_charge_rate": _Column("charge_max", "MW", 0),
        "min_discharge_rate": _Column("discharge_min", "MW", 0, np.min),
        "max_discharge_rate": _Column("discharge_max", "MW", 0),
        "charge_efficiency": _Column("charge_efficiency", "", 1),
        MISSPELT: _Column("discharge_efficiency", "", 1),
        "retention_rate_60min": _Column("retention", "", 1),
        "charge_cost": _Column("charge_cost", "$/MWh", 0),
        "discharge_cost": _Column("discharge_cost", "$/MWh", 0),
        "simultaneous_use": _Column("simultaneous", "", 0),
    },
}
_STEADY = (
    *("in_service", "planned_outage", "reactance", "gs", "pf_min", "pf_max", "loss0", "loss1"),
    *("transformer_phase_shift", "transformer_tap_ratio", "branch_contingency"),
    *("lines", "line_orientation"),
)
_NO_EFFECT = (
    "so has no effect, as in Egret; to keep it off for a time, give it a fixed_commitment of 0, "
    "or if it is not thermal a p_max of 0"
)
_STORAGE_RESULTS = ("p_charge", "p_discharge", "state_of_charge", "operational_cost")


def steadied(data: Mapping[str, Any], periods: int) -> dict[str, Any]:
    """The data with each limit that changes at its widest. Other changes are refused."""
    tables = dict(data["elements"])
    for kind in data["elements"]:
        elements, may_change, rows = Elements(data, kind, 0), _MAY_CHANGE.get(kind, {}), {}
        for row, element in enumerate(elements.rows):
            for key in [key for key, value in element.items() if is_series(value)]:
                if key in may_change:
                    values = _over_time(elements, row, key, periods)
                    element = {**element, key: float(may_change[key].widest(values))}
                elif key in _STEADY or (kind == "storage" and key not in _STORAGE_RESULTS):
                    first, *rest = elements.by_period(row, key, periods)
                    if any(value != first for value in rest):
                        cause = f"its {key} changes over time, which is not modelled"
                        raise elements.error(row, cause)
            rows[elements.names[row]] = element
        if may_change:
            tables[kind] = rows
    return {**data, "elements": tables}


def without_generator_outages(
    data: Mapping[str, Any], periods: int
) -> tuple[dict[str, Any], list[str]]:
    """The data in which no generator is out for a time, and the notes on that.

    Egret reads no `planned_outage` of a generator, and takes any series in `in_service` for true.
    """
    units = Elements(data, "generator", 0)
    rows, notes = list(units.rows), list[str]()
    for key, usual in (("planned_outage", False), ("in_service", True)):
        if not units.varies(key):
            continue
        states = units.over_time(key, periods, usual) != 0
        changes = states.any(axis=1) & ~states.all(axis=1)
        for row in np.flatnonzero(changes).tolist():
            rows[row] = {**rows[row], key: usual}
        notes += units.note(changes, f"its {key} changes over time, and {_NO_EFFECT}")
    elements = {**data["elements"], "generator": dict(zip(units.names, rows, strict=True))}
    return {**data, "elements": elements}, notes


def _over_time(elements: Elements, row: int, key: str, periods: int) -> Floats:
    one = elements.take(np.arange(len(elements)) == row)
    values = one.over_time(key, periods, _MAY_CHANGE[elements.kind][key].default)[0]
    if key == "violation_penalty" and np.isinf(values).any() != np.isinf(values).all():
        raise elements.error(row, f"it has a {key} in some periods only")
    return values


def with_ratings(net: Network, data: Mapping[str, Any]) -> Network:
    """The network of `steadied` data, in which a missing rating is none and one of 0 holds."""
    given = Elements(data, "branch", 0)
    normal, emergency = (
        given.numbers(f"rating_{kind}", inf) / net.base_mva for kind in ("long_term", "emergency")
    )
    lines = replace(net.branches, rate_a=normal).with_emergency(emergency)
    notes = tuple(note for note in net.notes if not note.endswith(ZERO_RATING))
    return replace(net, branches=lines, notes=notes)


def with_timetable(net: Network, data: Mapping[str, Any], periods: int) -> Network:
    """A network in service, with the limits that change in the data that it was read from."""
    timetable: Timetable = {}
    for kind, name in _TABLES.items():
        elements, table = Elements(data, kind, 0), getattr(net, name)
        row_of = dict(zip(table.name, range(len(table)), strict=True))
        for key, column in _MAY_CHANGE[kind].items():
            is_ours = column.name in ("energy_max", "simultaneous")
            for k, element in enumerate(elements.rows):
                row, given = row_of.get(elements.names[k]), element.get(key)
                if row is not None and (is_series(given) or (is_ours and given is not None)):
                    values = _scaled(net, row, column, _over_time(elements, k, key, periods))
                    if is_ours or np.any(values != values[0]):
                        rows = timetable.setdefault(name, {}).setdefault(column.name, {})
                        rows[int(table.id[row])] = tuple(values.tolist())
    if not timetable:
        return net
    net = _with_dc_bounds(replace(net, timetable=timetable), periods)
    for period in range(periods):
        try:
            validate(_in_period(net, period, periods))
        except InputError as error:
            raise InputError(f"in period {period + 1}, {error}") from None
    return net


def _scaled(net: Network, row: int, column: _Column, values: Floats) -> Floats:
    if column.unit == "out":
        return 1.0 * (values == 0)
    if column.unit == "share":
        return values * float(net.storage.energy_max[row])
    if column.unit == "MW":
        return values / net.base_mva
    return values * net.base_mva if column.unit == "$/MWh" else values


def _with_dc_bounds(net: Network, periods: int) -> Network:
    """A DC line's rating bounds it both ways, and is 0 while it is out."""
    if "dc_lines" not in net.timetable:
        return net
    dc = net.dc_lines
    on, rating = (net.by_period("dc_lines", column, periods) for column in ("in_service", "pmax"))
    for row in np.flatnonzero((dc.loss0 != 0) & ~on.all(axis=1))[:1].tolist():
        raise InputError(f"DC line {dc.label(row)}: it has a loss0, so it cannot be out for a time")
    changing = np.isin(dc.id, [k for rows in net.timetable["dc_lines"].values() for k in rows])
    is_rated = np.isin(dc.id, list(net.timetable["dc_lines"].get("pmax", ())))[:, None]
    limit = np.broadcast_to(np.where(is_rated, rating, inf), (len(dc), periods))
    bounds = {
        "pmin": np.where(on, np.maximum(dc.pmin[:, None], -limit), 0.0),
        "pmax": np.where(on, np.minimum(dc.pmax[:, None], limit), 0.0),
    }
    columns = {
        name: dict(zip(dc.id[changing].tolist(), map(tuple, rows[changing].tolist()), strict=True))
        for name, rows in bounds.items()
    }
    return replace(net, timetable=net.timetable | {"dc_lines": columns})


def _in_period(net: Network, period: int, periods: int) -> Network:
    """The limits of one period as a network's own, to be checked."""
    tables: dict[str, Any] = {}
    for name, columns in net.timetable.items():
        now = {
            {"emergency": "rate_c"}.get(column, column): net.by_period(name, column, periods)[
                :, period
            ]
            for column in columns.keys() - {"in_service", "simultaneous"}
        }
        if name == "storage":
            final = net.storage.final_energy * (period == periods - 1)
            now |= {"energy": 0 * final, "final_energy": final}
        tables[name] = replace(getattr(net, name), **now)
    return replace(net, **tables)

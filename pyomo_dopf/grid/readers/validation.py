"""Checks that every Network must pass, whatever it was read from."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from pyomo_dopf.base.arrays import Bools, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import ISOLATED, PQ, Cost, Horizon, Network, PolynomialCost, Table

# Pairs of columns that bound a quantity, and so may be infinite, with the quantity's unit.
_BOUNDS = {
    ("vmin", "vmax"): "p.u.",
    ("angle_min", "angle_max"): "degrees",
    ("pmin", "pmax"): "MW",
    ("qmin", "qmax"): "MVAr",
    ("qmin_from", "qmax_from"): "MVAr",
    ("qmin_to", "qmax_to"): "MVAr",
    ("lower", "upper"): "MW",
}
_RATINGS = ("rate_a", "rate_b", "rate_c")
_RAMPS = [f"{side}ramp_{way}" for side in ("", "charge_", "discharge_") for way in ("up", "down")]
_MAY_BE_INFINITE = {*_RATINGS, *_RAMPS, "rating", "penalty", *(c for pair in _BOUNDS for c in pair)}
# What a store has, and the most that it may be.
_STORAGE_LIMITS = {
    "energy": "energy_max",
    "energy_min": "energy_max",
    "final_energy": "energy_max",
    "charge_min": "charge_max",
    "initial_charge": "charge_max",
    "discharge_min": "discharge_max",
    "initial_discharge": "discharge_max",
}
_NEVER_NEGATIVE = {*_RAMPS, *_STORAGE_LIMITS, *_STORAGE_LIMITS.values(), "rating", "penalty"}
_WORDS = {
    "pd": "real demand Pd",
    "qd": "reactive demand Qd",
    "r": "resistance r",
    "x": "reactance x",
    "q_cost": "reactive cost",
    "lower": "lower limit",
    "upper": "upper limit",
    "penalty": "violation penalty",
    "rating": "thermal rating",
    "standby": "standby loss",
    "q_standby": "reactive standby loss",
    "energy": "initial energy",
    "energy_max": "energy capacity",
    "energy_min": "minimum energy",
    "final_energy": "final energy",
    "initial_power": "initial output",
    **{ramp: f"{ramp.replace('ramp_', 'ramp-').replace('_', ' ')} limit" for ramp in _RAMPS},
    **{
        column.format(side): word.format(side)
        for side in ("charge", "discharge")
        for column, word in (
            ("{}_max", "maximum {} rate"),
            ("{}_min", "minimum {} rate"),
            ("initial_{}", "initial {} rate"),
        )
    },
    **{name: name.capitalize() for name in ("pmin", "pmax", "qmin", "qmax", "vmin", "vmax")},
}
_SOUND: weakref.WeakSet[Network] = weakref.WeakSet()


def require_distinct_buses(ids: Ints) -> None:
    """Refuse a bus table that is empty or repeats a number."""
    if not len(ids):
        raise InputError("the case has no buses")
    order = np.argsort(ids, kind="stable")
    repeats = np.flatnonzero(np.diff(ids[order]) == 0)
    if repeats.size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"bus {ids[first]} appears twice: a duplicate number in rows {first + 1} and "
            f"{second + 1} of the bus table"
        )


def validate(net: Network) -> Network:
    """The same network, unless an element makes no sense; the error names the first."""
    if net in _SOUND:
        return net
    require_distinct_buses(net.buses.id)
    buses, units = net.buses, net.generators

    def generator(row: int) -> str:
        return f"generator {units.label(row)} at bus {buses.id[units.bus[row]]}"

    live = net.live
    bus = _Rows(buses, live["buses"], lambda row: f"bus {buses.label(row)}")
    branch = _Rows(net.branches, live["branches"], net.branch_label)
    unit = _Rows(units, live["generators"], generator)
    store = _Rows(net.storage, live["storage"], lambda row: f"storage {net.storage.label(row)}")
    bus.refuse((buses.kind < PQ) | (buses.kind > ISOLATED), "its type is not 1, 2, 3 or 4")
    bus.refuse(~live["buses"] & ~live["buses"].any(), "it is isolated, and so is every other bus")
    for rows in (
        bus,
        branch,
        unit,
        store,
        _Rows(net.dc_lines, live["dc_lines"], lambda row: f"DC line {net.dc_lines.label(row)}"),
        _Rows(net.interfaces, True, lambda row: f"interface {net.interfaces.label(row)}"),
    ):
        rows.check_numbers()
        rows.check_bounds(net.base_mva)
    branch.refuse(live["branches"] & (net.branches.tap <= 0), "its tap ratio is not positive")
    for column in _RATINGS:
        negative = live["branches"] & (getattr(net.branches, column) < 0)
        branch.refuse(negative, f"its rating {column} is negative; 0 means unlimited")
    _check_storage(net, store)
    if not 0 < net.period_hours < np.inf:
        raise InputError(f"its periods last {net.period_hours:g} hours, not a positive number")
    if net.horizon is not None:
        _check_horizon(net, net.horizon, bus, unit)
    # Its tables are read-only, but a horizon's arrays may be the caller's own.
    if net.horizon is None:
        _SOUND.add(net)
    return net


def _check_storage(net: Network, store: "_Rows") -> None:
    columns = net.storage.columns()
    for column, limit in _STORAGE_LIMITS.items():
        above = (columns[column] > columns[limit]) & store.live
        for row in np.flatnonzero(above)[:1]:
            unit = "MWh" if "energy" in limit else "MW"
            given, most = (f"{columns[c][row] * net.base_mva:g} {unit}" for c in (column, limit))
            store.refuse(
                above, f"its {_WORDS[column]} ({given}) is above its {_WORDS[limit]} ({most})"
            )
    for column in ("charge_efficiency", "discharge_efficiency"):
        outside = (columns[column] <= 0) | (columns[column] > 1)
        store.refuse(outside & store.live, f"its {column} must be above 0, and at most 1")
    outside = (net.storage.retention < 0) | (net.storage.retention > 1)
    store.refuse(outside & store.live, "its retention must be from 0 to 1")
    for column in ("r", "x"):
        store.refuse((columns[column] < 0) & store.live, f"its {_WORDS[column]} is negative")


def _check_horizon(net: Network, horizon: Horizon, bus: "_Rows", unit: "_Rows") -> None:
    periods = np.shape(horizon.pd)[-1] if np.ndim(horizon.pd) else 0
    for column in fields(horizon):
        values = getattr(horizon, column.name)
        rows, what = (
            (len(net.buses), "bus") if column.name == "pd" else (len(net.generators), "generator")
        )
        if not periods or not isinstance(values, np.ndarray) or values.shape != (rows, periods):
            raise InputError(
                f"its horizon's {column.name} has the shape {np.shape(values)}; it must be an "
                f"array with a row for each {what} ({rows}) and a column for each period"
            )
    bus.refuse_in_period(~np.isfinite(horizon.pd), "its real demand is NaN or infinite")
    low, high = horizon.pmin, horizon.pmax
    unit.refuse_in_period(~(low < np.inf), "its Pmin is NaN or +Inf")
    unit.refuse_in_period(~(high > -np.inf), "its Pmax is NaN or -Inf")
    unit.refuse_in_period(low > high, "its minimum Pmin is above its maximum Pmax")
    distinct = {id(cost): cost for cost in horizon.cost.ravel().tolist()}
    if bad := [key for key, cost in distinct.items() if not _is_finite(cost)]:
        flawed = np.isin(np.frompyfunc(id, 1, 1)(horizon.cost), bad)
        unit.refuse_in_period(flawed, "its cost holds NaN or an infinite number")


@dataclass(frozen=True)
class _Rows:
    """A table, its rows in service, and how messages call a row."""

    table: Table
    live: Bools | bool
    label: Callable[[int], str]

    def refuse(self, bad: Bools, cause: str) -> None:
        if bad.any():
            others = f" (and {bad.sum() - 1} more like it)" if bad.sum() > 1 else ""
            raise InputError(f"{self.label(int(bad.argmax()))}: {cause}{others}")

    def refuse_in_period(self, bad: Bools, cause: str) -> None:
        rows = np.asarray(bad.any(axis=1) & self.live)
        if rows.any():
            self.refuse(rows, f"in period {bad[rows.argmax()].argmax() + 1}, {cause}")

    def check_numbers(self) -> None:
        for column, values in self.table.columns().items():
            word = _WORDS.get(column, column)
            if values.dtype == float:
                self.refuse(np.isnan(values), f"its {word} is NaN")
                if column not in _MAY_BE_INFINITE:
                    self.refuse(np.isinf(values) & self.live, f"its {word} is infinite")
                if column in _NEVER_NEGATIVE:
                    self.refuse((values < 0) & self.live, f"its {word} is negative")
            elif column in ("cost", "q_cost"):
                bad = np.array([not _is_finite(cost) for cost in values], dtype=bool)
                self.refuse(bad, f"its {word} holds NaN or an infinite number")

    def check_bounds(self, base_mva: float) -> None:
        columns = self.table.columns()
        for (low, high), unit in _BOUNDS.items():
            if low not in columns:
                continue
            scale = {"p.u.": 1.0, "degrees": 180 / math.pi}.get(unit, base_mva)
            lower, upper = columns[low], columns[high]
            low, high = _WORDS.get(low, low), _WORDS.get(high, high)
            crossed = (lower > upper) & self.live
            if crossed.any():
                row = crossed.argmax()
                self.refuse(
                    crossed,
                    f"its minimum {low} ({float(lower[row]) * scale:g} {unit}) is above "
                    f"its maximum {high} ({float(upper[row]) * scale:g} {unit})",
                )
            self.refuse((lower == np.inf) & self.live, f"its {low} is +Inf")
            self.refuse((upper == -np.inf) & self.live, f"its {high} is -Inf")


def _is_finite(cost: Cost | None) -> bool:
    if cost is None:
        return True
    numbers = cost.coefficients if isinstance(cost, PolynomialCost) else cost.power + cost.cost
    return all(map(math.isfinite, numbers))

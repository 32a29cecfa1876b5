"""Checks that every Network must pass, whatever it was read from."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Bools, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import ISOLATED, PQ, Cost, Network, PolynomialCost, Table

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
_MAY_BE_INFINITE = {
    *_RATINGS,
    "penalty",
    "ramp_up",
    "ramp_down",
    *(column for pair in _BOUNDS for column in pair),
}
_WORDS = {
    "pd": "real demand Pd",
    "qd": "reactive demand Qd",
    "r": "resistance r",
    "x": "reactance x",
    "q_cost": "reactive cost",
    "lower": "lower limit",
    "upper": "upper limit",
    **{name: name.capitalize() for name in ("pmin", "pmax", "qmin", "qmax", "vmin", "vmax")},
}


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
    require_distinct_buses(net.buses.id)
    buses, units = net.buses, net.generators

    def generator(row: int) -> str:
        return f"generator {units.label(row)} at bus {buses.id[units.bus[row]]}"

    live = net.live
    bus = _Rows(buses, live["buses"], lambda row: f"bus {buses.label(row)}")
    branch = _Rows(net.branches, live["branches"], net.branch_label)
    bus.refuse((buses.kind < PQ) | (buses.kind > ISOLATED), "its type is not 1, 2, 3 or 4")
    bus.refuse(~live["buses"] & ~live["buses"].any(), "it is isolated, and so is every other bus")
    for rows in (
        bus,
        branch,
        _Rows(units, live["generators"], generator),
        _Rows(net.dc_lines, live["dc_lines"], lambda row: f"DC line {net.dc_lines.label(row)}"),
        _Rows(net.interfaces, True, lambda row: f"interface {net.interfaces.label(row)}"),
    ):
        rows.check_numbers()
        rows.check_bounds(net.base_mva)
    branch.refuse(live["branches"] & (net.branches.tap <= 0), "its tap ratio is not positive")
    for column in _RATINGS:
        negative = live["branches"] & (getattr(net.branches, column) < 0)
        branch.refuse(negative, f"its rating {column} is negative; 0 means unlimited")
    return net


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

    def check_numbers(self) -> None:
        for column, values in self.table.columns().items():
            word = _WORDS.get(column, column)
            if values.dtype == float:
                self.refuse(np.isnan(values), f"its {word} is NaN")
                if column not in _MAY_BE_INFINITE:
                    self.refuse(np.isinf(values) & self.live, f"its {word} is infinite")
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

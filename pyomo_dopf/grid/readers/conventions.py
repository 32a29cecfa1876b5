"""What formats have in common: bus numbers, numbers that mean "no limit", and unused fields."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError, listing

# Tables that only describe a case or hold its last solution.
_DESCRIPTIVE = {
    *("areas", "area", "gentype", "genfuel", "bus_coords", "bus_geo", "source_version"),
    *("order", "om", "x", "mu", "f", "var", "lin", "nle", "nli", "nln", "qdc", "cost", "raw"),
    *("internal", "et", "success", "iterations", "version", "time_elapsed"),
}


def is_filled(value: Any) -> bool:
    """Whether a field holds anything."""
    if hasattr(value, "shape"):
        return 0 not in value.shape
    return bool(value)


def unused_fields(case: Mapping[str, Any], used: Collection[str]) -> list[str]:
    """A note for each other field that may hold elements or constraints: a table or a struct."""
    return [
        f"its field {key!r} is not used"
        for key, value in case.items()
        if key not in used and key not in _DESCRIPTIVE and is_filled(value) and _is_table(value)
    ]


def _is_table(value: Any) -> bool:
    """Whether it is more than one number, or than text."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.size > 1 and value.dtype.kind not in "US"
    if isinstance(value, np.ndarray | list | tuple):
        cells = value.ravel() if isinstance(value, np.ndarray) else value
        return not all(isinstance(cell, str) for cell in cells)
    return isinstance(value, Mapping) or getattr(value, "ndim", 0) > 0


def positive_number(given: Any, key: str) -> float:
    """A figure of the whole case, such as its base in MVA."""
    try:
        number = float(np.asarray(given).item())
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must be one number") from None
    if not 0 < number < np.inf:
        raise InputError(f"{key} is {number:g}; it must be positive and finite")
    return number


def whole_numbers(values: Floats, element: str, what: str, ids: Ints | None = None) -> Ints:
    """The values as integers; one that is not is named by its id, or else its row."""
    bad = np.flatnonzero(~(np.abs(values) < 2.0**53) | (values != np.round(values)))
    if bad.size:
        found = "NaN" if np.isnan(values[bad[0]]) else f"{values[bad[0]]:g}"
        label = bad[0] + 1 if ids is None else ids[bad[0]]
        raise InputError(f"{element} {label}: {what} is {found}, not a whole number")
    return values.astype(np.int64)


def bus_positions(bus_ids: Ints, numbers: Floats, element: str, what: str) -> Ints:
    """The row of the bus table that has each number."""
    wanted = whole_numbers(numbers, element, what)
    order = np.argsort(bus_ids)
    rows = order[np.minimum(np.searchsorted(bus_ids, wanted, sorter=order), len(order) - 1)]
    bad = np.flatnonzero(bus_ids[rows] != wanted)
    if bad.size:
        raise InputError(
            f"{element} {bad[0] + 1}: {what} is unknown bus {wanted[bad[0]]}, "
            "which is not in the bus table"
        )
    return rows


def rating(mva: Floats, base_mva: float) -> Floats:
    """Ratings in per unit, where 0 means unlimited."""
    return np.where(mva == 0, np.inf, mva / base_mva)


def angle_limits(degrees: Floats, labels: Any, notes: list[str]) -> Floats:
    """The rows of lower and upper angle limits in radians, where 0 and ±360 mean none."""
    side = np.array([[-1], [1]])
    lone = np.flatnonzero((degrees[0] == 0) != (degrees[1] == 0))
    if lone.size:
        notes.append(
            f"branches {listing(labels[row] for row in lone)} have an angle limit of 0 on one "
            "side only; it is read as none, where MATPOWER and Egret would enforce it"
        )
    return np.where((degrees == 0) | (side * degrees >= 360), side * np.inf, np.radians(degrees))

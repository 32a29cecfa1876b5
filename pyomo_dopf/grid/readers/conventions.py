"""What MATPOWER and Egret data have in common: bus numbers, and numbers that mean "no limit"."""

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError


def whole_numbers(values: Floats, element: str, what: str) -> Ints:
    """The values as integers; one that is not is named by its row."""
    bad = np.flatnonzero(~(np.abs(values) < 2.0**53) | (values != np.round(values)))
    if bad.size:
        found = "NaN" if np.isnan(values[bad[0]]) else f"{values[bad[0]]:g}"
        raise InputError(f"{element} {bad[0] + 1}: {what} is {found}, not a whole number")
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


def angle_limit(degrees: Floats, side: int) -> Floats:
    """Lower (side -1) or upper (+1) angle limits in radians, where 0 and ±360 mean none."""
    return np.where((degrees == 0) | (side * degrees >= 360), side * np.inf, np.radians(degrees))

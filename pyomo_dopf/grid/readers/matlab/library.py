"""The functions and constants that a case file may use."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.readers.matlab.values import (
    Value,
    is_cell,
    numeric,
    real,
    require_room,
    scalar,
)


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
"""What MATPOWER's `idx_` functions return, in their order, which is not that of the columns."""

_DC_LINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "sign": np.sign,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "isfinite": np.isfinite,
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
# Stamps that a file may put in fields of its own. Their value is None, which nothing accepts.
_STAMPS = ("date", "now", "clock", "datestr", "datetime", "mfilename")


def _shape(value: Value) -> tuple[int, ...]:
    return (1, len(value)) if isinstance(value, str) else np.shape(value) or (1, 1)


def _size(value: Value, axis: Value = None) -> Any:
    return _shape(value) if axis is None else (*_shape(value), 1)[_axis(axis)]


def _axis(number: Value) -> int:
    if scalar(number) not in (1, 2):
        raise InputError("the dimension must be 1 or 2")
    return int(scalar(number)) - 1


def _dimensions(first: Value = None, second: Value = None) -> list[int]:
    given = (
        [[1.0]] if first is None else [numeric(n).ravel() for n in (first, second) if n is not None]
    )
    sizes = np.concatenate(given)
    if len(sizes) not in (1, 2) or (sizes != np.round(sizes)).any():
        raise InputError("a size must be one or two whole numbers")
    require_room(sizes[0], sizes[-1])
    return [int(max(size, 0)) for size in sizes[[0, -1]]]


def _filled(fill: float, *sizes: Value) -> Value:
    return np.full(_dimensions(*sizes), fill)


def _repmat(value: Value, *counts: Value) -> Value:
    repeats = _dimensions(*counts)
    require_room(*repeats, *_shape(value))
    return np.tile(value if is_cell(value) else numeric(value), repeats)


def _find(value: Value) -> Value:
    found = np.flatnonzero(numeric(value).T) + 1.0
    return found[None, :] if len(value) == 1 else found[:, None]


def _reduced(function: np.ufunc, value: Value, axis: Value = None) -> Value:
    along = int(len(numeric(value)) == 1) if axis is None else _axis(axis)
    return function.reduce(numeric(value), axis=along, keepdims=True)


def _extreme(function: np.ufunc, value: Value, other: Value = None) -> Value:
    if other is not None:
        return real(function, numeric(value), numeric(other))
    return _reduced(function, value) if numeric(value).size else value


def _elementwise(function: Callable[..., Any], value: Value) -> Value:
    return real(function, numeric(value))


def _struct(*pairs: Value) -> dict[str, Value]:
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_elementwise, function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    **dict.fromkeys(_STAMPS, lambda *_: None),
    "pi": lambda: np.pi,
    "eps": lambda: np.finfo(float).eps,
    "size": _size,
    "numel": lambda value: np.prod(_shape(value)),
    "length": lambda value: max(_shape(value)) if all(_shape(value)) else 0,
    "isempty": lambda value: not all(_shape(value)),
    "isfield": lambda value, name: isinstance(value, dict) and name in value,
    "find": _find,
    "repmat": _repmat,
    "sum": partial(_reduced, np.add),
    "any": partial(_reduced, np.logical_or),
    "all": partial(_reduced, np.logical_and),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "struct": _struct,
    "idx_dcline": lambda: {name: np.array([[k]], float) for name, k in _DC_LINE_COLUMNS.items()},
}


def call(name: str, arguments: list[Value]) -> Value:
    """The value of a function."""
    if name not in FUNCTIONS:
        raise InputError(f"{name!r} is not a variable, nor a function that case files may use")
    try:
        result = FUNCTIONS[name](*arguments)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name!r} is not supported with these arguments") from None
    if result is None or isinstance(result, dict):
        return result
    matrix = np.atleast_2d(result)
    return matrix.astype(float) if matrix.dtype.kind == "i" else matrix

"""MATLAB's values and operators.

A matrix is a two-dimensional array of floats or truth values, a cell array one of objects, and
a struct a dict. Text is a `str`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError

Value: TypeAlias = Any
LARGEST_MATRIX = 50_000_000

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def require_room(*shape: float) -> None:
    """Refuse to make a matrix past the size limit."""
    if not np.prod(np.maximum(shape, 1), dtype=float) <= LARGEST_MATRIX:
        raise InputError(f"a matrix would be larger than the limit of {LARGEST_MATRIX:,} entries")


def is_cell(value: Value) -> bool:
    """Whether the value is a cell array."""
    return isinstance(value, np.ndarray) and value.dtype == object


def numeric(value: Value) -> Floats:
    """The value as a matrix of floats."""
    if not isinstance(value, np.ndarray) or is_cell(value):
        raise InputError("numbers are needed here, not text, a cell array or a struct")
    return value.astype(float, copy=False)


def scalar(value: Value) -> float:
    """The value as one number."""
    if numeric(value).size != 1:
        raise InputError(f"one number is needed here, not a {describe(value.shape)} matrix")
    return float(value.item())


def is_true(value: Value) -> bool:
    """What `if` makes of the value."""
    return numeric(value).size > 0 and bool(value.all())


def describe(shape: Sequence[int]) -> str:
    """A shape as messages give it."""
    return "-by-".join(map(str, shape))


def boxed(value: Value) -> Value:
    """A cell array that holds only this value."""
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = value
    return cell


def real(function: Callable[..., Any], *operands: Floats) -> Value:
    """An elementwise function, refusing where MATLAB would go on with complex numbers."""
    try:
        require_room(*np.broadcast_shapes(*(operand.shape for operand in operands)))
    except InputError:
        raise
    except ValueError:
        sizes = " and ".join(describe(operand.shape) for operand in operands)
        raise InputError(f"the sizes {sizes} do not agree") from None
    result = function(*operands)
    may_be_complex = function in (np.power, np.sqrt, np.log, np.log10, np.arccos, np.arcsin)
    if may_be_complex and (np.isnan(result) & ~np.isnan(sum(operands))).any():
        raise InputError("the result is a complex number")
    return result


def operate(symbol: str, left: Value, others: Sequence[Value]) -> Value:
    """Apply an operator to a value and its other operands."""
    if symbol == "'":
        return left.T if isinstance(left, np.ndarray) else numeric(left)
    if symbol == ":":
        return _range(scalar(left), scalar(others[0]) if others[1:] else 1.0, scalar(others[-1]))
    left = numeric(left)
    if not others:
        return left if symbol == "+" else -left if symbol == "-" else left == 0
    right = numeric(others[0])
    if symbol in ("*", "/", "^"):
        scalars = {"*": 1 in (left.size, right.size), "/": right.size == 1}
        if not scalars.get(symbol, left.size == right.size == 1):
            raise InputError(f"{symbol!r} between matrices is not supported; '.{symbol}' is")
        symbol = "." + symbol
    return real(_ELEMENTWISE[symbol], left, right)


def _range(first: float, stride: float, last: float) -> Floats:
    # The allowance keeps the last point of 0:0.1:0.3.
    count = np.maximum(np.floor((last - first) / stride + 1e-10) + 1, 0) if stride else 0
    require_room(count)
    return first + stride * np.arange(count)[None, :]


def concatenate(parts: Sequence[Value], axis: int) -> Value:
    """Join values side by side (axis 1) or one above the other (axis 0); empty ones drop out."""
    parts = [part for part in parts if not isinstance(part, np.ndarray) or part.size]
    if len(parts) < 2:
        return parts[0] if parts else np.zeros((0, 0))
    if all(isinstance(part, str) for part in parts):
        require_room(sum(map(len, parts)))
        # The rows of a character matrix are only ever names, which a cell array holds as well.
        return "".join(parts) if axis else np.array(parts, dtype=object)[:, None]
    if any(map(is_cell, parts)):
        parts = [part if is_cell(part) else boxed(part) for part in parts]
    elif not all(isinstance(part, np.ndarray) for part in parts):
        raise InputError("a matrix mixes numbers with text")
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise InputError("the parts of a matrix do not fit together")
    require_room(sum(part.size for part in parts))
    return np.concatenate(parts, axis=axis)

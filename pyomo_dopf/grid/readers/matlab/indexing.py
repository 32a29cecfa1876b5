"""Reading, writing and deleting parts of a matrix. A subscript of None is a lone colon."""

from collections.abc import Sequence

import numpy as np

from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.readers.matlab.values import (
    LARGEST_MATRIX,
    Value,
    boxed,
    describe,
    is_cell,
    numeric,
    require_room,
)


def extents(array: Value, count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` subscripts."""
    if not isinstance(array, np.ndarray) or count not in (1, 2):
        raise InputError("only a matrix can be indexed, with one or two subscripts")
    return array.shape if count == 2 else (array.size,)


def _positions(subscript: Value, extent: int, may_grow: bool = False) -> Ints:
    if subscript is None:
        return np.arange(extent)
    numbers: Value = numeric(subscript).ravel(order="F")
    if subscript.dtype == bool:
        numbers = np.flatnonzero(numbers) + 1.0
    most = LARGEST_MATRIX if may_grow else extent
    bad = numbers[~((numbers >= 1) & (numbers <= most) & (numbers == np.round(numbers)))]
    if bad.size:
        raise InputError(f"index {bad[0]:g} is not a whole number from 1 to {most:,}")
    return numbers.astype(np.int64) - 1


def _all_positions(array: Value, subscripts: Sequence[Value], may_grow: bool = False) -> list[Ints]:
    sizes = extents(array, len(subscripts))
    positions = [_positions(*pair, may_grow) for pair in zip(subscripts, sizes, strict=True)]
    require_room(*map(len, positions))
    return positions


def select(array: Value, subscripts: Sequence[Value]) -> Value:
    """`array(subscripts)`."""
    positions = _all_positions(array, subscripts)
    if len(positions) == 2:
        return array[np.ix_(*positions)]
    chosen, index = array.T.flat[positions[0]], subscripts[0]
    if index is None:
        return chosen[:, None]
    if 1 in array.shape and 1 in index.shape and array.size > 1:
        return chosen[None, :] if len(array) == 1 else chosen[:, None]
    if index.dtype == bool:
        return chosen[None, :] if len(index) == 1 else chosen[:, None]
    return chosen.reshape(index.shape, order="F")


def assign(array: Value, subscripts: Sequence[Value], value: Value) -> Value:
    """`array(subscripts) = value`, in place unless the array must grow."""
    positions = _all_positions(array, subscripts, may_grow=True)
    if is_cell(array) or (is_cell(value) and not array.size):
        array, value = array.astype(object, copy=False), value if is_cell(value) else boxed(value)
    else:
        array, value = numeric(array), numeric(value)
    if len(positions) == 1:
        positions = _rows_and_columns(array, positions[0])
        where, shape = tuple(positions), (len(positions[0]),)
        fits = value.size == shape[0]
    else:
        if array.shape == (0, 0):
            positions = _spanning(positions, subscripts, value)
        where, shape = np.ix_(*positions), tuple(map(len, positions))  # type: ignore[assignment]
        fits = [n for n in shape if n != 1] == [n for n in value.shape if n != 1]
    if not fits and value.size != 1:
        raise InputError(f"cannot put {describe(value.shape)} values in {describe(shape)} places")
    short = [max(0, p.max(initial=-1) + 1 - n) for p, n in zip(positions, array.shape, strict=True)]
    if any(short):
        require_room(*np.add(array.shape, short))
        array = np.pad(array, [(0, extra) for extra in short])
    array[where] = value.reshape(shape if fits else 1, order="F").copy()
    return array


def _rows_and_columns(array: Value, flat: Ints) -> list[Ints]:
    if len(array) <= 1:
        return [np.zeros_like(flat), flat]
    if array.shape[1] == 1:
        return [flat, np.zeros_like(flat)]
    if flat.max(initial=-1) >= array.size:
        raise InputError(f"index {flat.max() + 1} is past the matrix's {array.size} entries")
    return [flat % len(array), flat // len(array)]


def _spanning(positions: list[Ints], subscripts: Sequence[Value], value: Value) -> list[Ints]:
    """In an empty matrix, a colon takes its extent from the value."""
    for axis, subscript in enumerate(subscripts):
        if subscript is None:
            one_line = subscripts[1 - axis] is not None and len(positions[1 - axis]) == 1
            positions[axis] = np.arange(value.size if one_line else value.shape[axis])
    return positions


def delete(array: Value, subscripts: Sequence[Value]) -> Value:
    """`array(subscripts) = []`."""
    positions = _all_positions(array, subscripts)
    if len(positions) == 1 and 1 in array.shape:
        return np.delete(array, positions[0], axis=int(len(array) == 1))
    if len(positions) == 2:
        for axis in (0, 1):
            if subscripts[1 - axis] is None:
                return np.delete(array, positions[axis], axis=axis)
    raise InputError("only whole rows or columns can be deleted")

"""Arrays in strict JSON, read back with their type, shape and every value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_TYPES: dict[str, Any] = {"float": float, "int": np.int64, "bool": bool, "text": object}
_TYPE_OF_KIND = {"f": "float", "i": "int", "u": "int", "b": "bool", "O": "text", "U": "text"}


def encode(array: NDArray[Any]) -> dict[str, Any]:
    """The array as plain values. NaN and the infinities become "nan", "inf" and "-inf"."""
    array = np.asarray(array)
    if array.dtype.kind == "c":
        return {**encode(np.stack([array.real, array.imag])), "type": "complex"}
    flat = array.ravel()
    values = flat.tolist()
    if array.dtype.kind == "f":
        for position in np.flatnonzero(~np.isfinite(flat)).tolist():
            values[position] = str(values[position])
    return {"type": _TYPE_OF_KIND[array.dtype.kind], "shape": list(array.shape), "values": values}


def decode(encoded: dict[str, Any]) -> NDArray[Any]:
    """The array that `encode` was given."""
    if encoded["type"] == "complex":
        real, imaginary = decode({**encoded, "type": "float"})
        return np.asarray(real + 1j * imaginary)
    return np.array(encoded["values"], dtype=_TYPES[encoded["type"]]).reshape(encoded["shape"])

"""Dataclasses and named tuples in strict JSON, read back as their annotations say.

A field that a file lacks takes its default, so a class may gain fields. It may not rename one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np

from pyomo_dopf.base.json_arrays import decode, encode

DAMAGE = (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)
"""What reading a damaged document raises."""

_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}
_INFINITIES = ("inf", "-inf")


class Codec(NamedTuple):
    """How a class that has a format of its own is written and read."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """The annotations of a dataclass or a named tuple; none for another class."""
    names = [f.name for f in fields(kind) if f.init] if is_dataclass(kind) else None
    names = names or getattr(kind, "_fields", [])
    return {name: get_type_hints(kind)[name] for name in names}


def written(value: Any, codecs: Mapping[type, Codec]) -> Any:
    """The value as strict JSON takes it. A mapping becomes a list of pairs."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        return encode(value)
    kind: Any = type(value)
    if kind in codecs:
        return codecs[kind].write(value)
    if names := _fields(kind):
        return {name: written(getattr(value, name), codecs) for name in names}
    if isinstance(value, tuple | list | Mapping):
        items = value.items() if isinstance(value, Mapping) else value
        return [written(item, codecs) for item in items]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def restored(kind: Any, saved: Any, codecs: Mapping[type, Codec], where: str) -> Any:
    """The value of that annotation which was `written`. A ValueError says `where` it is not."""
    origin, kinds = get_origin(kind), get_args(kind)
    if kind in codecs:
        return codecs[kind].read(saved)
    if origin in (Union, UnionType):
        return _one_of(kinds, saved, codecs, where)
    if origin is np.ndarray:
        return _array(np.dtype(get_args(kinds[1])[0]), saved, where)
    if origin is None and kind in _WORDS:
        return _scalar(kind, saved, where)
    if origin is None and (known := _fields(kind)):
        _require(isinstance(saved, dict), where, "an object")
        for name in saved.keys() - known.keys():
            raise ValueError(f"{where} has the unknown field {name!r}")
        return kind(**{k: restored(known[k], v, codecs, f"{where}.{k}") for k, v in saved.items()})
    if origin is None:
        raise NotImplementedError(f"{where}: {kind} has no form in JSON")
    _require(isinstance(saved, list), where, "a list")
    if issubclass(origin, Mapping):
        pair: Any = tuple.__class_getitem__(kinds)
        return dict(restored(pair, each, codecs, where) for each in saved)
    if origin is not tuple or kinds[-1] is ...:
        kinds = kinds[:1] * len(saved)
    _require(len(saved) == len(kinds), where, f"a list of {len(kinds)}")
    items = enumerate(zip(kinds, saved, strict=True))
    found = [restored(*each, codecs, f"{where}[{k}]") for k, each in items]
    return found if origin is list else tuple(found)


def _require(holds: bool, where: str, what: str) -> None:
    if not holds:
        raise ValueError(f"{where} is not {what}")


def _one_of(kinds: tuple[Any, ...], saved: Any, codecs: Mapping[type, Codec], where: str) -> Any:
    if saved is None and NoneType in kinds:
        return None
    *others, last = (kind for kind in kinds if kind is not NoneType)
    for kind in others:
        try:
            return restored(kind, saved, codecs, where)
        except DAMAGE:
            continue
    return restored(last, saved, codecs, where)


def _scalar(kind: type, saved: Any, where: str) -> Any:
    if kind is float and saved in _INFINITIES:
        return float(saved)
    is_number = kind in (int, float) and type(saved) in (int, float)
    _require((is_number or type(saved) is kind) and kind(saved) == saved, where, _WORDS[kind])
    return kind(saved)


def _array(dtype: np.dtype[Any], saved: Any, where: str) -> Any:
    try:
        array = decode(saved)
    except DAMAGE as error:
        raise ValueError(f"{where} is not an array: {error}") from None
    _require(np.can_cast(array.dtype, dtype), where, f"an array of {dtype}")
    _require(array.dtype != float or not np.isnan(array).any(), where, "free of NaN")
    return array.astype(dtype)


def tagged(data: Any) -> Any:
    """Data of no known shape, with a tag on what JSON would change. An odd object becomes text."""
    if isinstance(data, np.generic | np.ndarray):
        data = data.tolist()
    if isinstance(data, Mapping):
        if all(isinstance(key, str) and key != "$" for key in data):
            return {key: tagged(item) for key, item in data.items()}
        return {"$": ["dict", [tagged(list(pair)) for pair in data.items()]]}
    if isinstance(data, list | tuple):
        items = [tagged(item) for item in data]
        return items if isinstance(data, list) else {"$": ["tuple", items]}
    if isinstance(data, float) and not math.isfinite(data):
        return {"$": ["float", str(data)]}
    return data if isinstance(data, str | int | float | None) else str(data)


def untagged(saved: Any) -> Any:
    """The data that `tagged` was given."""
    if isinstance(saved, list):
        return [untagged(item) for item in saved]
    if not isinstance(saved, dict):
        return saved
    if "$" in saved:
        tag, content = saved["$"]
        return {"dict": dict, "tuple": tuple, "float": float}[tag](untagged(content))
    return {key: untagged(item) for key, item in saved.items()}

"""Egret's elements of one type, read an attribute at a time, and its cost curves."""

import copy
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, Self

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import Cost
from pyomo_dopf.grid.readers.matpower_costs import HIGHEST_DEGREE, piecewise, polynomial

_WHOLE = re.compile(r"(-?\d{1,15})(?:\.0)?", re.ASCII)
_IMMUTABLE = frozenset({float, int, str, bool, type(None)})
_PLAIN_NUMBERS = frozenset({float, int, bool})


def copied(data: Any) -> Any:
    """A deep copy, several times faster than `copy.deepcopy` on what JSON can hold."""
    if type(data) is dict:
        if _IMMUTABLE.issuperset(map(type, data.values())):
            return data.copy()
        return {k: v if type(v) in _IMMUTABLE else copied(v) for k, v in data.items()}
    if type(data) in (list, tuple):
        return type(data)([v if type(v) in _IMMUTABLE else copied(v) for v in data])
    return copy.deepcopy(data)


def series(values: Any) -> dict[str, Any]:
    """Values by period, as Egret holds them."""
    return {"data_type": "time_series", "values": np.asarray(values).tolist()}


def is_series(value: Any) -> bool:
    """Whether an attribute has a value a period."""
    return isinstance(value, dict) and str(value.get("data_type")) == "time_series"


def _is_list(values: Any) -> bool:
    return isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim > 0)


def numbering(labels: list[Any]) -> list[int]:
    """The labels as integers, if that keeps them apart; otherwise 1, 2, ... as they appear."""
    distinct = dict.fromkeys(labels)
    whole = {label: int(m[1]) for label in distinct if (m := _WHOLE.fullmatch(str(label)))}
    if len(set(whole.values())) < len(distinct):
        whole = {label: number for number, label in enumerate(distinct, 1)}
    return [whole[label] for label in labels]


def _number(value: Any, what: str) -> float:
    if type(value) is float:
        return value
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"its {what} is {value!r:.40}, not a number")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"its {what} is too large") from None


class Elements:
    """The elements of one type, at one period if their attributes are time series."""

    def __init__(self, data: Mapping[str, Any], kind: str, period: int | None = None) -> None:
        table = data["elements"].get(kind, {})
        if not isinstance(table, Mapping):
            raise InputError(f"its {kind} elements are not a dict by name")
        self.kind, self.period = kind, period
        self.names = [str(name) for name in table]
        self.rows = list(table.values())
        for row, element in enumerate(self.rows):
            if type(element) is not dict and not isinstance(element, Mapping):
                raise self.error(row, "it is not a dict of attributes")

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, row: int, cause: object) -> InputError:
        """The error that names an element."""
        return InputError(f"{self.kind} {self.names[row]!r}: {cause}")

    def note(self, rows: Any, remark: str) -> list[str]:
        """The remark on the marked elements, if there are any."""
        names = listing(self.names[row] for row in np.flatnonzero(rows))
        return [f"{self.kind} {names}: {remark}"] if np.any(rows) else []

    def take(self, rows: Bools) -> Self:
        """The marked elements."""
        part, kept = copy.copy(self), np.flatnonzero(rows).tolist()
        part.names, part.rows = [self.names[k] for k in kept], [self.rows[k] for k in kept]
        return part

    def has(self, key: str) -> Bools:
        """Which elements state an attribute."""
        return np.array([value is not None for value in self.values(key)], dtype=bool)

    def identity(self) -> dict[str, Any]:
        """The `id` and `name` columns of a table."""
        return {"id": numbering(self.names), "name": self.names}

    def values(self, key: str) -> list[Any]:
        """An attribute of each element; None where it is missing."""
        values = [element.get(key) for element in self.rows]
        if _IMMUTABLE.issuperset(map(type, values)):
            return values
        for row, value in enumerate(values):
            if is_series(value):
                values[row] = self.at_period(row, key)
        return values

    def varies(self, *keys: str) -> bool:
        """Whether any element has a time series for one of these attributes."""
        return any(is_series(element.get(key)) for element in self.rows for key in keys)

    def by_period(self, row: int, key: str, periods: int) -> Any:
        """An element's attribute in each period."""
        value = self.rows[row].get(key)
        if not is_series(value):
            return [value] * periods
        values = value.get("values")
        if not _is_list(values) or len(values) != periods:
            raise self.error(row, f"its time series {key} needs {periods} values")
        return values

    def over_time(self, key: str, periods: int, default: float | None = None) -> Floats:
        """A numeric attribute as for `numbers`, with a row an element and a column a period."""
        table = np.empty((len(self), periods))
        for row, element in enumerate(self.rows):
            if not is_series(element.get(key)):
                table[row] = self._checked(row, key, element.get(key), default)
                continue
            values = self.by_period(row, key, periods)
            if set(map(type, values)) <= {float, np.float64} and not math.isnan(sum(values)):
                table[row] = values
            else:
                table[row] = [self._checked(row, key, value, default) for value in values]
        return table

    def at_period(self, row: int, key: str) -> Any:
        """The value of a time series in this period."""
        values = self.rows[row][key].get("values")
        if not _is_list(values) or len(values) <= (self.period or 0):
            raise self.error(row, f"its time series {key} lacks values")
        if self.period is None and len(values) > 1:
            raise self.error(
                row,
                f"its {key} is a time series of {len(values)} periods, "
                "and the system's time_keys does not list as many",
            )
        return values[self.period or 0]

    def numbers(self, key: str, default: float | None = None, lists_too: bool = False) -> Floats:
        """A numeric attribute, which every element must have unless there is a default.

        With `lists_too` a list counts as missing, as do start-up costs that go by the time off.
        """
        values = self.values(key)
        if lists_too:
            values = [None if isinstance(value, list | tuple) else value for value in values]
        given = [default if value is None else value for value in values]
        if _PLAIN_NUMBERS.issuperset(map(type, given)):
            with suppress(OverflowError):
                if not np.isnan(numbers := np.array(given, dtype=float)).any():
                    return numbers
        return np.array(
            [self._checked(row, key, v, default) for row, v in enumerate(values)], float
        )

    def _checked(self, row: int, key: str, value: Any, default: float | None) -> float:
        if value is None and default is None:
            raise self.error(row, f"it has no {key}")
        try:
            number = _number(default if value is None else value, key)
        except InputError as error:
            raise self.error(row, error) from None
        if math.isnan(number):
            raise self.error(row, f"its {key} is NaN")
        return number

    def in_service(self) -> Bools:
        """Which elements are in service, and not on a planned outage."""
        flags = np.array(
            [element.get("in_service", True) is not None for element in self.rows], bool
        )
        return (
            flags & (self.numbers("in_service", 1) != 0) & (self.numbers("planned_outage", 0) == 0)
        )

    def positions(self, key: str, row_of_bus: Mapping[str, int]) -> Ints:
        """The row of the bus that an attribute names."""
        buses = self.values(key)
        rows = np.array([row_of_bus.get(str(bus), -1) for bus in buses], dtype=np.int64)
        for row in np.flatnonzero(rows < 0)[:1].tolist():
            unknown = f"its {key} is unknown bus {buses[row]!r:.40}"
            raise self.error(row, f"it has no {key}" if buses[row] is None else unknown)
        return rows

    def curves(self, key: str, base_mva: float, price: Any = 1.0, idle: Any = 0.0) -> list[Any]:
        """Each element's curve as a `Cost`, times its `price` and plus its `idle` cost."""
        costs = []
        terms = np.broadcast_arrays(price, idle, np.zeros(len(self)))[:2]
        for row, curve in enumerate(self.values(key)):
            try:
                costs.append(_cost(curve, base_mva, *(float(term[row]) for term in terms)))
            except InputError as error:
                raise self.error(row, f"{key}: {error}") from None
        return costs


def _cost(curve: Any, base_mva: float, price: float, idle: float) -> Cost | None:
    if curve is None:
        return None
    if not isinstance(curve, Mapping):
        return polynomial([idle, price * _number(curve, "value")], base_mva)
    shape = str(curve.get("cost_curve_type", curve.get("fuel_curve_type", "piecewise")))
    values = curve.get("values")
    if shape == "polynomial" and isinstance(values, Mapping):
        # JSON turns the powers into text.
        powers = {str(power): power for power in range(HIGHEST_DEGREE + 1)}
        terms = [idle] + [0.0] * HIGHEST_DEGREE
        for power, term in values.items():
            if str(power) not in powers:
                raise InputError(f"its power {power!r:.40} is not from 0 to {HIGHEST_DEGREE}")
            terms[powers[str(power)]] += price * _number(term, "coefficient")
        return polynomial(terms, base_mva)
    if shape != "piecewise":
        raise InputError("it is neither piecewise, nor a polynomial with its values in a dict")
    try:
        points = [(_number(p, "power"), _number(c, "value")) for p, c in values]  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise InputError("its values are not (MW, value) pairs of numbers") from None
    return piecewise([p for p, _ in points], [price * c + idle for _, c in points], base_mva)

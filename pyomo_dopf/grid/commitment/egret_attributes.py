"""The attributes of Egret's elements of one type, by period."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.commitment.unit import FREE
from pyomo_dopf.grid.readers.egret_elements import Elements, is_series


class Attributes(Elements):
    """Each attribute is read once for all elements."""

    def __init__(self, data: Mapping[str, Any], kind: str, periods: int) -> None:
        super().__init__(data, kind, 0)
        self.periods = periods
        self._read: dict[tuple[str, float], Floats] = {}

    def get(self, key: str, row: int, default: float) -> Floats:
        """An element's number in each period."""
        if (key, default) not in self._read:
            self._read[key, default] = self.over_time(key, self.periods, default)
        return self._read[key, default][row]

    def amount(self, key: str, row: int, default: float | None = None) -> Floats:
        """One that is not negative, and is finite unless its default is not. None needs it."""
        values = self.get(key, row, -np.inf if default is None else default)
        if default is None and values.min() == -np.inf:
            raise self.error(row, f"it has no {key}")
        if values.min() < 0 or (values.max() == np.inf and default != np.inf):
            raise self.error(row, f"its {key} must be finite and not negative")
        return values

    def steady(self, key: str, row: int) -> Any:
        """An attribute of any type that must hold throughout; None if it is missing."""
        if not is_series(value := self.rows[row].get(key)):
            return value
        values = self.by_period(row, key, self.periods)
        if any(repr(each) != repr(values[0]) for each in values):
            raise self.error(row, f"its {key} changes over time, which is not modelled")
        return values[0]

    def number(self, key: str, row: int, default: float) -> float:
        """A number that must hold throughout."""
        values = self.get(key, row, default)
        if is_series(self.rows[row].get(key)) and np.any(values != values[0]):
            raise self.error(row, f"its {key} changes over time, which is not modelled")
        return float(values[0])

    def states(self, key: str, row: int) -> Ints:
        """1, 0 or `FREE` in each period."""
        fixed = self.get(key, row, FREE)
        if not ((fixed == FREE) | (fixed == 0) | (fixed == 1)).all():
            raise self.error(row, f"its {key} must be 0, 1 or None")
        return fixed.astype(np.int64)

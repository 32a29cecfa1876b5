"""What the readers of other tools' JSON share. Each restates its format as Egret's model data."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.commitment.egret_data import REMARKS
from pyomo_dopf.grid.commitment.egret_penalties import STATED_ONLY
from pyomo_dopf.grid.readers.egret_elements import series

_BASE_MVA = 100.0
_MOST_PERIODS = 100_000


class Entry:
    """One JSON object, whose errors and remarks name it. It remembers which keys were read."""

    def __init__(self, fields: Any, kind: str = "", name: str = "", parent: "Entry | None" = None):
        self.fields, self.kind, self.name = fields, kind, name
        self.periods: int = parent.periods if parent else 1
        self.family: list[Entry] = parent.family if parent else []
        self.family.append(self)
        self.read: set[str] = set()
        self.remarks: list[str] = []
        if not isinstance(fields, Mapping):
            raise self.error("it is not a JSON object")

    def error(self, cause: str) -> InputError:
        """The error that names it."""
        label = f"{self.kind} {self.name!r}" if self.name else self.kind
        return InputError(f"{label}: {cause}" if label else cause)

    def has(self, key: str) -> bool:
        """Whether it states a value."""
        return self.fields.get(key) is not None

    def get(self, key: str, default: Any = None) -> Any:
        """A value, which it must have unless there is a default."""
        self.read.add(key)
        value = self.fields.get(key)
        if value is None and default is None:
            raise self.error(f"it has no {key!r}")
        return default if value is None else value

    def listed(self, key: str, default: Any = None) -> list[Any]:
        """A value that is a list."""
        if not isinstance(values := self.get(key, default), list):
            raise self.error(f"its {key!r} must be a list")
        return values

    def members(self, key: str, kind: str, default: Any = None) -> list["Entry"]:
        """The objects in one of its sections."""
        table = Entry(self.get(key, default), key).fields
        return [Entry(table[name], kind, str(name), self) for name in table]

    def figures(self, key: str, default: float | None = None, value: Any = None) -> Floats:
        """A number for each period, or a single one if they are all the same."""
        value = self.get(key, default) if value is None else value
        values = value if isinstance(value, list) else [value]
        numeric = all(isinstance(v, int | float) and abs(v) < 1e300 for v in values)
        if not numeric or (values is value and len(values) != self.periods):
            listed = f", or a list of {self.periods} numbers" * (self.periods > 1)
            raise self.error(f"its {key!r} must be a number{listed}")
        return np.array(values if len(set(values)) > 1 else values[:1], dtype=float)

    def number(self, key: str, default: float | None = None) -> float:
        """A number that holds throughout."""
        if len(values := self.figures(key, default)) > 1:
            raise self.error(f"its {key!r} changes over time, which is not modelled")
        return float(values[0])

    def count_periods(self, count: float) -> int:
        """Take this as the number of periods."""
        if not (1 <= count <= _MOST_PERIODS and count == int(count)):
            cause = f"its horizon is {count:g} periods, not a whole number up to {_MOST_PERIODS}"
            raise self.error(cause)
        self.periods = int(count)
        return self.periods

    def notes(self) -> list[str]:
        """The remarks on all objects of the file, and one for each key that was not read."""
        names = defaultdict(list)
        for entry in self.family:
            unread = (key for key in entry.fields if key not in entry.read and entry.has(key))
            for remark in (*entry.remarks, *(f"{key!r:.60} is not used" for key in unread)):
                names[entry.kind, remark].append(entry.name)
        labels = (
            f"{kind} {listing(dict.fromkeys(own))}".strip() for (kind, _), own in names.items()
        )
        return [
            f"{label}: {remark}" if label else remark
            for label, (_, remark) in zip(labels, names, strict=True)
        ]


def timed(values: Any) -> Any:
    """An attribute: the only value, or else a time series."""
    return series(values) if len(values) > 1 else np.asarray(values).tolist()[0]


def curve(power: Any, cost: Any) -> dict[str, Any]:
    """A cost curve through points, of which those at one power count once."""
    points = dict(zip(map(float, power), map(float, cost), strict=True))
    return {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": [*points.items()]}


def model_data(
    case: Entry, minutes: float, system: dict[str, Any], **elements: Any
) -> dict[str, Any]:
    """Egret's data for a case that has been read in full."""
    notes = case.notes()
    usual = {
        "baseMVA": _BASE_MVA,
        "time_keys": [str(t + 1) for t in range(case.periods)],
        "time_period_length_minutes": minutes,
        "reference_bus": next(iter(elements["bus"]), None),
        "reference_bus_angle": 0.0,
        STATED_ONLY: True,
    }
    return {"system": usual | system | ({REMARKS: notes} if notes else {}), "elements": elements}

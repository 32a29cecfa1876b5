"""Indexed variables, by element and by period."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from pyomo.core import Var
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network

T = TypeVar("T")


def add_variables(
    block: Any, name: str, index: Ints | list[Any], lower: Floats | float, upper: Floats | float
) -> list[Any]:
    """Declare an indexed variable with bounds, and return its members in order."""
    check_alone()
    keys = index.tolist() if isinstance(index, np.ndarray) else index
    block.add_component(name, Var(keys))
    declared = members(block.component(name))
    bounds = (np.broadcast_to(side, len(keys)).tolist() for side in (lower, upper))
    for member, low, high in zip(declared, *bounds, strict=True):
        member._lb, member._ub = low, high
    return declared


def members(component: Any) -> list[Any]:
    """Those of an indexed component as it was declared, sooner than its `values` gives them."""
    return list(component._data.values())


def values(variables: Iterable[Any]) -> Floats:
    """The variables' values. One that no solve has set is at its point nearest 0."""
    return np.array(
        [
            min(max(0.0, v.lb or 0.0), v.ub if v.ub is not None else np.inf)
            if v._value is None
            else v._value
            for v in variables
        ],
        dtype=float,
    )


def set_values(variables: Iterable[Any], numbers: Floats) -> None:
    """Give the variables these values, except those that are fixed."""
    fresh = StaleFlagManager.get_flag(0)
    for variable, number in zip(variables, numbers.tolist(), strict=True):
        if not variable._fixed:  # As `set_value` does, in a third of the time.
            variable._value, variable._stale = number, fresh


@dataclass(frozen=True)
class Periods:
    """The periods of a problem, from 0. Components end in a period only if it is `indexed`.

    A list of members has the first period's, then the second's. An array has a column a period.
    """

    count: int = 1
    hours: float = 1.0
    indexed: bool = False

    @classmethod
    def of(cls, net: Network) -> "Periods":
        """Those of a network's horizon, or its only one."""
        return cls(net.series.periods, net.period_hours, net.horizon is not None)

    @property
    def weight(self) -> float:
        """What a period's $/h count for: costs are in $ over a horizon, and else stay in $/h."""
        return self.hours if self.indexed else 1.0

    def key(self, element: Any, period: int) -> Any:
        """The index of an element's member in a period."""
        if not self.indexed:
            return element
        return (*element, period) if isinstance(element, tuple) else (element, period)

    def keys(self, elements: Ints | list[Any]) -> list[Any]:
        """The index of a component over these elements."""
        listed = elements.tolist() if isinstance(elements, np.ndarray) else elements
        if not self.indexed:
            return listed
        return [self.key(each, t) for t in range(self.count) for each in listed]

    def index(self, keys: list[Any]) -> Ints:
        """The element and the period of each of a component's keys, as two columns."""
        given = np.array(keys, dtype=np.int64).reshape(-1, 1 + self.indexed)
        return np.column_stack([given[:, 0], given[:, -1] * self.indexed])

    def flat(self, figures: Any, count: int) -> Any:
        """One figure for all, one an element, or one an element and period, as one a member."""
        given = np.asarray(figures)
        table = given if given.ndim == 2 else given.reshape(-1, 1)
        return np.broadcast_to(table, (count, self.count)).ravel(order="F")

    def table(self, figures: Floats) -> Floats:
        """The members' figures as an array."""
        return figures.reshape(self.count, -1).T

    def split(self, members: list[T]) -> list[list[T]]:
        """The members of each period."""
        width = len(members) // self.count
        return [members[t * width : (t + 1) * width] for t in range(self.count)]

    def declare(self, block: Any, name: str, ids: Ints, lower: Any, upper: Any) -> list[Any]:
        """Declare a variable for each element and period, with bounds as for `flat`."""
        bounds = (self.flat(side, len(ids)) for side in (lower, upper))
        return add_variables(block, name, self.keys(ids), *bounds)

    def read(self, component: Any, ids: Ints) -> Floats:
        """The values of a variable over these elements."""
        if not len(ids):
            return np.zeros((0, self.count))
        return self.table(values(component.values()))

    def checked(self, period: object) -> int:
        """A period that a user gave; None stands for the only one."""
        if period is None and self.count == 1:
            return 0
        if not isinstance(period, Integral) or not 0 <= int(period) < self.count:
            raise InputError(f"the period must be from 0 to {self.count - 1}, not {period!r}")
        return int(period)

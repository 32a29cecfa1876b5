"""Real power that enters the buses, as a linear function of a block's variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix


@dataclass(frozen=True, eq=False)
class Supply:
    """In period t, `at_bus @ by_period[t] + fixed` enters the buses. Supplies add up."""

    at_bus: Matrix
    by_period: list[list[Any]]
    fixed: Floats
    cost: Any = 0.0

    @classmethod
    def at(cls, buses: int, rows: Ints, by_period: list[list[Any]], cost: Any = 0.0) -> "Supply":
        """Variables that each enter one of so many buses."""
        return cls(placement(buses, rows), by_period, np.zeros(buses), cost)

    @cached_property
    def variables(self) -> list[Any]:
        """Those of all periods, one period after another."""
        return [variable for period in self.by_period for variable in period]

    def __add__(self, other: "Supply") -> "Supply":
        if not other.at_bus.shape[1]:
            return self
        return Supply(
            sparse.hstack([self.at_bus, other.at_bus], format="csr"),
            [a + b for a, b in zip(self.by_period, other.by_period, strict=True)],
            self.fixed + other.fixed,
            self.cost + other.cost,
        )


def placement(buses: int, rows: Ints, weights: Floats | float = 1.0) -> Matrix:
    """The matrix that puts each column, times its weight, at one of so many buses."""
    count = len(rows)
    if not count:
        return sparse.csr_array((buses, 0))
    entries = np.full(count, weights, dtype=float), rows, np.arange(count + 1)
    return sparse.csc_array(entries, shape=(buses, count)).tocsr()

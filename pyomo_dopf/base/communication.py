"""What processes may say to each other. One process is the plain case, not a special one."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from pyomo_dopf.base.arrays import Floats

T = TypeVar("T")


class Communicator:
    """Collective operations of a single process; `algorithms.mpi` overrides them for many.

    Every process must make the same calls in the same order.
    """

    rank = 0
    size = 1

    def sum(self, values: Floats) -> Floats:
        """The elementwise sum over the processes."""
        return values

    def max(self, values: Floats) -> Floats:
        """The elementwise maximum over the processes."""
        return values

    def gather(self, items: Iterable[T]) -> list[T]:
        """Every process's items, in rank order, on every process."""
        return list(items)

    def total(self, value: float) -> float:
        """The sum of one number over the processes."""
        return float(self.sum(np.array([value], dtype=float))[0])

    def largest(self, value: float) -> float:
        """The maximum of one number over the processes."""
        return float(self.max(np.array([value], dtype=float))[0])

    def share(self, items: list[T]) -> list[T]:
        """The run of items that falls to this process."""
        count = len(items)
        return items[self.rank * count // self.size : (self.rank + 1) * count // self.size]


SERIAL = Communicator()

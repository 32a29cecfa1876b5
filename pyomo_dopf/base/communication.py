"""What processes may say to each other. One process is the plain case, not a special one."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from pyomo_dopf.base.arrays import Floats

T = TypeVar("T")


class Communicator:
    """The messages of a single process; `algorithms.run.mpi` overrides them for many.

    Every process must make the same calls in the same order. If it is `private`, the methods send
    nothing of an area but what is at its border.
    """

    rank = 0
    size = 1
    private = False

    @property
    def reports(self) -> bool:
        """Whether this process prints and writes: the first one, or each that is private."""
        return self.private or self.rank == 0

    def about(self, meaning: str) -> "Communicator":
        """The same processes, for a message that an audit lists under this meaning."""
        return self

    def sum(self, values: Floats) -> Floats:
        """The elementwise sum over the processes."""
        return values

    def max(self, values: Floats) -> Floats:
        """The elementwise maximum over the processes."""
        return values

    def gather(self, items: Iterable[T]) -> list[T]:
        """Every process's items, in rank order, on every process."""
        return list(items)

    def exchange(self, parts: Mapping[int, Floats]) -> dict[int, Floats]:
        """Send each part to the process of that rank alone, which sends one of its shape back."""
        return dict(parts)

    def collect(self, items: Iterable[T]) -> list[T]:
        """For what describes an area: as `gather`, but a private process keeps to its own."""
        return list(items) if self.private else self.gather(items)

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

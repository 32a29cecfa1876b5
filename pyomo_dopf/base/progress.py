"""What an iterative solve reports as it goes, and when it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from numpy.typing import NDArray

from pyomo_dopf.base.status import Status

State: TypeAlias = dict[str, NDArray[Any]]
"""The arrays from which a driver can go on where it stopped."""
PART = "part"
"""In a State that may not be whole: its rank, the count of ranks, and which solve it is of."""


@dataclass(frozen=True)
class Progress:
    """One iteration: a row of the history, and what a callback receives.

    `primal` is the worst violation of what the driver relaxes, `dual` its distance from
    optimality, `penalty` the typical ADMM penalty or the barrier weight, and `rows` the lazy
    rows added so far.
    """

    iteration: int
    seconds: float
    objective: float
    primal: float
    dual: float = 0.0
    penalty: float = 0.0
    rows: int = 0

    def __str__(self) -> str:
        return (
            f"iteration {self.iteration:>5}  cost {self.objective:>14,.2f}  "
            f"primal {self.primal:.1e}  dual {self.dual:.1e}  rows {self.rows:>4}  "
            f"{self.seconds:.1f} s"
        )


Callback: TypeAlias = Callable[[Progress], object]
"""Called after each iteration. Returning True ends the solve as `interrupted`."""


@dataclass(frozen=True)
class Outcome:
    """How a driver ended.

    `objective` is NaN if it never had a point. For an infeasible model, `conflict` lists the
    (constraint component, index) pairs that cannot hold together, the weightiest first. `model`
    is the Pyomo model that was solved.

    `feasible` says that the point was checked to meet all constraints. `bound` is a cost that no
    point can beat, if one is known. `fallbacks` says, in order, where one method took over from
    another.
    """

    status: Status
    message: str = ""
    objective: float = float("nan")
    history: tuple[Progress, ...] = field(default=(), repr=False)
    state: State = field(default_factory=dict, repr=False)
    conflict: tuple[tuple[Any, Any], ...] = field(default=(), repr=False)
    model: Any = field(default=None, repr=False)
    feasible: bool = False
    bound: float | None = None
    fallbacks: tuple[str, ...] = ()

    @property
    def iterations(self) -> int:
        """The number of the last iteration."""
        return self.history[-1].iteration if self.history else 0

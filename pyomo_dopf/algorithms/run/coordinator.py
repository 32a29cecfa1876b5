"""What a way of coordinating agents must offer to the loop."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import Status

Multipliers: TypeAlias = tuple[Floats, list[Floats]]
"""Weights on the links, and on each agent's rows. A positive one leans on the lower bound."""


class Stop(Exception):
    """Raised by a Coordinator, on every process at once, when it cannot go on.

    Where a Referee holds the problem, a verdict here is only a suspicion.
    """

    def __init__(self, status: Status, message: str = "") -> None:
        super().__init__(message)
        self.status, self.message = status, message


@dataclass(frozen=True)
class Residuals:
    """An iterate's figures, the same on every process.

    `primal` is the worst violation of a link in its own units, and `dual` the worst disagreement
    on a price as a share of a typical price. `ratio` is above 1 if the primal side lags.
    """

    objective: float
    primal: float
    dual: float
    converged: bool = False
    ratio: float = 1.0
    penalty: float = 0.0
    rows: int = 0


class Coordinator(ABC):
    """The mathematics of one method. Limits, lazy rows, checkpoints and verdicts are the loop's.

    On a Structure, each step leaves its points and duals with the agents. Every process makes
    the same calls, and must get the same answers.
    """

    stalled = False
    """Whether the steps have stopped gaining, so that a rougher answer will have to do."""

    def start(self, state: State | None, resumed: bool) -> None:  # noqa: B027
        """Begin afresh, or from what `state` gave: for this very problem, if `resumed`."""

    @abstractmethod
    def step(self) -> Residuals:
        """Take one iteration."""

    def state(self) -> State:
        """What `start` needs to go on, beside the lazy rows."""
        return {}

    def lazy_tolerance(self) -> float | None:
        """The violation past which lazy rows should join now; None if none should."""
        return None

    def rows_added(self) -> None:  # noqa: B027
        """Take in the rows and links that the problem has gained."""

    def rejected(self) -> None:  # noqa: B027
        """Learn that the last step claimed convergence, but its answer was not proved."""

    def limit(self) -> tuple[Status, str] | None:
        """The status and message of a limit of its own, if the last step ended at one."""
        return None

    def farkas_guesses(self) -> Iterable[Multipliers]:
        """Weights from the last step that may prove the problem infeasible."""
        return ()

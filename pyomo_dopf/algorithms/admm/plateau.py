"""A penalty rule that hastens the prices across a plateau, and gives up on one with no end."""

import numpy as np

from pyomo_dopf.algorithms.admm.link_balance import LinkBalancing
from pyomo_dopf.algorithms.admm.splitting import Iterate
from pyomo_dopf.algorithms.run.coordinator import Residuals, Stop
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import Status

_INTERVAL = 5
_LEVEL = 0.25
"""A mismatch that stays within this share of itself is on a plateau."""
_LAG = 5.0
_HASTE = 3.0
_HOPELESS_GROWTH, _HOPELESS_ITERATIONS = 100.0, 80


class PlateauBalancing(LinkBalancing):
    """`LinkBalancing`, which also stiffens the entries whose prices climb to no effect.

    While a limit holds the blocks apart, their mismatch stays level until the prices have reached
    the next offer. If there is none, it stays level for good; a rule that `gives_up` then stops
    the solve. That is a suspicion, and no proof that the problem is infeasible.
    """

    def __init__(self, gives_up: bool) -> None:
        super().__init__(_INTERVAL)
        self.gives_up, self._is_stuck = gives_up, False
        # The mismatch, the mean penalty and the iteration at which the plateau began.
        self._plateau = np.zeros(3)

    def update(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        level, penalty, since = self._plateau
        is_level = abs(residuals.primal - level) < _LEVEL * level
        self._is_stuck = bool(is_level and residuals.ratio > _LAG)
        weight = super().update(iterate, residuals)
        # Between two changes of the penalties, a failed extrapolation may leave the plateau.
        if weight is None:
            return None
        if not is_level:
            self._plateau = np.array([residuals.primal, residuals.penalty, iterate.number])
        elif (
            self.gives_up
            and residuals.penalty > _HOPELESS_GROWTH * penalty
            and iterate.number > since + _HOPELESS_ITERATIONS
        ):
            raise Stop(Status.FAILED, "the links stopped coming closer")
        return weight

    def secured(self, weight: Floats, iterate: Iterate, move: Floats) -> Floats:
        climbs = np.abs(move[1]) > _LAG * iterate.weight * np.abs(move[0])
        return np.where(self._is_stuck & climbs, _HASTE * weight, weight)

    def state(self) -> State:
        return super().state() | {"plateau": self._plateau}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._plateau = state.get("plateau", self._plateau)

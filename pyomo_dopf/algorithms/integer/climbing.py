"""ADMM's penalties for linear programs whose prices may lie decades apart."""

import numpy as np

from pyomo_dopf.algorithms.admm.link_balance import LinkBalancing
from pyomo_dopf.algorithms.admm.splitting import Iterate
from pyomo_dopf.algorithms.run.coordinator import Residuals
from pyomo_dopf.base.arrays import Floats

_INTERVAL = 5
# A term is stuck if an interval moves it by this share of its mismatch, and that is this large.
_STUCK, _APART = 0.3, 1e-5
# The factors on the penalty of a stuck term and on all that close, and the most of all together.
_CLIMB, _CLOSING, _STIFFEST = 10.0, 3.0, 1e8


class Climbing(LinkBalancing):
    """A price may have to climb far, as to that of shedding, before any term moves.

    So the penalty of a term that is stuck grows tenfold. Once the agents' prices differ by less
    than `discord`, all penalties rise, to close the links.
    """

    def __init__(self, discord: float) -> None:
        super().__init__(_INTERVAL)
        self.discord, self._closing = discord, False

    def update(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        self._closing = residuals.dual < self.discord
        return super().update(iterate, residuals)

    def secured(self, weight: Floats, iterate: Iterate, move: Floats) -> Floats:
        assert self.usual is not None
        apart = np.abs(iterate.step)
        is_stuck = (np.abs(move[0]) < _STUCK * apart) & (apart > _APART)
        factor = np.where(is_stuck, _CLIMB, _CLOSING * self._closing)
        return np.maximum(weight, np.minimum(factor * iterate.weight, _STIFFEST * self.usual))

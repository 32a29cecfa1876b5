"""What the steps between neighbours share: ADMM's blocks and state, and the weights' upkeep."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.algorithms.admm.block_splitting import BlockSplitting
from pyomo_dopf.algorithms.admm.penalty import FixedPenalty
from pyomo_dopf.algorithms.admm.splitting import Acceleration, Admm, Iterate
from pyomo_dopf.algorithms.neighbours.lag import Lag
from pyomo_dopf.algorithms.run.coordinator import Residuals
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State

_MOST_FACTOR = 5.0
# The range of a weight, in first weights.
_LOWEST, _HIGHEST = 1e-3, 1e6


@dataclass(frozen=True, eq=False)
class Border:
    """What an agent knows of each of its links, once it has heard from the others in it.

    Attributes:
        value: Its own term.
        mismatch: What the link's terms lack, in all. For a copy, the original less the copy.
        price: The link's multiplier, before this exchange.
        weight: Its penalty.
        share: Its part of the mismatch: a half, between two agents of equal weight.
    """

    value: Floats
    mismatch: Floats
    price: Floats
    weight: Floats
    share: Floats


class Exchange(Admm):
    """Each agent minimises `cost - price·y + weight/2 ‖y - centre‖²` over its link terms `y`.

    A subclass says how these three move, entry by entry. The blocks see only `centre + price /
    weight`, which is ADMM's state `s`. So the result of one step can start another, and a link
    that is an inequality gets its slack from ADMM's projection.
    """

    splitting: BlockSplitting

    def __init__(self, splitting: BlockSplitting, monitor: Monitor) -> None:
        super().__init__(splitting, monitor, FixedPenalty(), Acceleration())
        self._lag = Lag()

    @abstractmethod
    def move(self, border: Border, weight: Floats) -> tuple[Floats, Floats]:
        """The centre and the price of the next solve, which has this `weight`."""

    @abstractmethod
    def factor(self, lag: Floats) -> Floats:
        """What each weight is multiplied by, after an interval with this `Lag`."""

    def start(self, state: State | None, resumed: bool) -> None:
        super().start(state, resumed)
        if state and resumed:
            self._lag.restore(state)

    def state(self) -> State:
        return super().state() | self._lag.state()

    def advance(self, iterate: Iterate, residuals: Residuals) -> Floats:
        blocks, share = self.splitting, self.splitting.share
        mismatch, marginal = blocks.by_link(iterate.step, share * iterate.prices)[:, blocks.link_of]
        price = marginal - share * iterate.weight * mismatch
        border = Border(iterate.x, mismatch, price, iterate.weight, share)
        lag = self._lag.measure(iterate.x + share * mismatch, marginal, iterate.weight)
        if lag is not None and not blocks.options.rho:
            blocks.set_weight(self._weights(lag))
        centre, price = self.move(border, blocks.weight)
        return centre + price / blocks.weight

    def _weights(self, lag: Floats) -> Floats:
        blocks, first = self.splitting, self.splitting.first_weight
        factor = np.clip(self.factor(lag), 1 / _MOST_FACTOR, _MOST_FACTOR)
        return np.clip(blocks.weight * factor, _LOWEST * first, _HIGHEST * first)

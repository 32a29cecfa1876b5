"""What a fix that lost teaches of how the other agents follow a move."""

import numpy as np

from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State

# In typical prices: the penalty that holds a link, and a change of its price that tells no slope.
_PINNED, _REPRICED = 1e4, 0.02
# A smaller move of a link's term, in per unit, counts as this one.
_MOVED = 0.01
_STIFFENING = 4.0


class Slopes:
    """Each link's change of price for a move of its terms, as the penalty of the next release."""

    def __init__(self, structure: Structure, price: float) -> None:
        self.structure, self.price = structure, price
        self._slopes, self._used = np.zeros(0), np.zeros(0)

    def _padded(self, by_link: Floats) -> Floats:
        return np.pad(by_link, (0, len(self.structure.links) - len(by_link)))

    def penalties(self, least: float) -> Floats:
        """At least so many typical prices."""
        self._used = self._padded(self._slopes).clip(min(least, _PINNED) * self.price)
        return self._used

    def _moves(self, origin: State, chosen: State) -> Floats:
        structure = self.structure
        moves = [
            np.abs(matrix @ (chosen[f"x:{agent.name}"] - origin[f"x:{agent.name}"]))
            for agent, matrix in zip(structure.agents, structure.matrices, strict=True)
        ]
        return structure.sums.max(np.max(moves, axis=0), "how far a choice moved the links' terms")

    def _raise(self, moves: Floats, slopes: Floats, is_told: np.ndarray) -> None:
        slopes = np.maximum(slopes, _STIFFENING * self._padded(self._used))
        slopes = slopes.clip(max=_PINNED * self.price)
        self._slopes = np.where(is_told & (moves > _MOVED / 10), slopes, self._padded(self._slopes))

    def learn(self, origin: State, chosen: State) -> None:
        """From the prices that the links now have, after a fix of the chosen point."""
        change = np.abs(self.structure.multipliers()[0] - self._padded(origin["prices"]))
        moves = self._moves(origin, chosen)
        self._raise(moves, change / moves.clip(min=_MOVED), change > _REPRICED * self.price)

    def stiffen(self, origin: State, chosen: State) -> None:
        """Against a choice that has lost before."""
        moves = self._moves(origin, chosen)
        self._raise(moves, 0 * moves, moves > _MOVED)

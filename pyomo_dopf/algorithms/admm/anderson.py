"""Safeguarded Anderson acceleration."""

import numpy as np

from pyomo_dopf.algorithms.admm.splitting import Acceleration, Iterate
from pyomo_dopf.base.arrays import Floats

_REGULARISATION = 1e-8
_REJECTED_GROWTH = 1.5
_STRAIGHT = 0.02
_LONGEST_STRIDE = 1024.0


class Anderson(Acceleration):
    """Extrapolates from the last `memory` steps, and goes back if that made things worse.

    With linear costs the iterates drift along a straight line, where past steps teach nothing.
    There it doubles the stride instead, unless `drifts` says that the map cannot drift.
    """

    def __init__(self, memory: int = 20, drifts: bool = True) -> None:
        self.memory, self.drifts = memory, drifts
        self.reset()

    def reset(self) -> None:
        self._forget()
        self._stride = 1.0
        self._last: tuple[Floats, Floats, float] | None = None
        self._bold = False

    def _forget(self) -> None:
        self._moves: list[Floats] = []
        self._changes: list[Floats] = []
        self._gram = np.zeros((0, 0))

    def next(self, iterate: Iterate) -> Floats:
        plain, step = iterate.s + iterate.step, np.sqrt(iterate.weight) * iterate.step
        last = self._last
        change = step if last is None else step - last[1]
        changes = np.array([*self._changes, change])
        sums = iterate.comm.sum(np.concatenate([changes @ change, changes @ step, [step @ step]]))
        products, pull, size = sums[: len(changes)], sums[len(changes) : -1], np.sqrt(sums[-1])
        if last is not None and self._bold and size > _REJECTED_GROWTH * last[2]:
            self.reset()
            return last[0]
        self._last, self._bold = (plain, step, size), last is not None
        if last is None:
            return plain
        if products[-1] <= (_STRAIGHT * size * self.drifts) ** 2:
            self._forget()
            self._stride = min(2 * self._stride, _LONGEST_STRIDE)
            return iterate.s + self._stride * iterate.step
        if self._stride > 1:
            # The drift has ended; a difference across its long stride would mislead.
            self._stride, self._bold = 1.0, False
            return plain
        gram = np.block([[self._gram, products[:-1, None]], [products]])
        moves = np.array([*self._moves, plain - last[0]])
        damping = _REGULARISATION * np.diag(gram.diagonal())
        mix = np.linalg.solve(gram + damping, pull)
        first = int(len(gram) >= self.memory)
        self._moves, self._changes = list(moves[first:]), list(changes[first:])
        self._gram = gram[first:, first:]
        return plain - mix @ moves

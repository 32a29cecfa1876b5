"""Safeguarded Anderson acceleration."""

import math
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm.splitting import Acceleration, Iterate
from pyomo_dopf.base.arrays import Floats

_REGULARISATION = 1e-8
_REJECTED_GROWTH = 1.5
_STRAIGHT = 0.02
_LONGEST_STRIDE = 1024.0


class History:
    """The last changes of the step and of the state, in the penalties' metric, and their algebra.

    With `damping`, a change is that of `step - damping * s`. Anderson's method then seeks an
    implicit Euler step, which crosses a drift 1 / damping steps at a time.
    """

    def __init__(self, damping: float = 0.0) -> None:
        self.damping = damping

    def start(self, iterate: Iterate, memory: int) -> None:
        """Begin at an iterate, with room for `memory` changes."""
        self._root, self._gram = np.sqrt(iterate.weight), np.zeros((memory, memory))
        self._last = np.array([iterate.s, self._root * iterate.step])
        self._past: Any = np.empty((2, memory, len(iterate.s)))

    def remember(self, iterate: Iterate, count: int, newest: int) -> tuple[Floats, Floats]:
        """Store the change since the last iterate in the place `newest`, of `count` in use.

        Returns the plain next state, and this process's sums: of each change times the newest and
        times the step, in turn, and last of the step's square.
        """
        step, move = self._root * iterate.step, self._root * (iterate.s - self._last[0])
        change = step - self._last[1] - self.damping * move
        self._past[:, newest], self._last = (change, change + move), np.array([iterate.s, step])
        products = self._past[0, :count] @ np.column_stack([change, step])
        return iterate.s + iterate.step, np.append(products, step @ step)

    def extrapolate(self, plain: Floats, sums: Floats, count: int, newest: int) -> Floats:
        """The plain state, less the mix of past moves whose changes come nearest to the step."""
        gram = self._gram[:count, :count]
        gram[newest] = gram[:, newest] = sums[:-1:2]
        shift = np.diag(_REGULARISATION * gram.diagonal() + 1e-300)
        return (
            plain - np.linalg.solve(gram + shift, sums[1::2]) @ self._past[1, :count] / self._root
        )


class Anderson(Acceleration):
    """Extrapolates from the last `memory` steps, and goes back if that made things worse.

    With linear costs the iterates drift along a straight line, where past steps teach nothing.
    There it doubles the stride instead, unless `drifts` says that the map cannot drift.
    """

    def __init__(self, memory: int = 20, drifts: bool = True) -> None:
        self.memory, self.drifts, self._history = memory, drifts, History()
        self.reset()

    def reset(self) -> None:
        self._stored, self._size, self._stride = -1, math.inf, 1.0

    def next(self, iterate: Iterate) -> Floats:
        self._stored += 1
        if not self._stored:
            self._history.start(iterate, self.memory)
            self._plain = iterate.s + iterate.step
            return self._plain
        count, newest = min(self._stored, self.memory), (self._stored - 1) % self.memory
        plain, sums = self._history.remember(iterate, count, newest)
        # Of one length throughout, lest a check of the traffic take it for a vector by generator.
        told = np.zeros(2 * self.memory + 1)
        told[: len(sums)] = sums
        sums = iterate.comm.about("inner products of the last steps").sum(told)[: len(sums)]
        if not sums[-1] <= _REJECTED_GROWTH**2 * self._size:
            self.reset()
            return self._plain
        self._size, self._plain = sums[-1], plain
        if self.drifts and sums[2 * newest] <= _STRAIGHT**2 * self._size:
            self._stored, self._stride = 0, min(2 * self._stride, _LONGEST_STRIDE)
            return iterate.s + self._stride * iterate.step
        if self._stride > 1:
            # The drift has ended; a difference across its long stride would mislead.
            self._stored, self._stride = 0, 1.0
            return plain
        return self._history.extrapolate(plain, sums, count, newest)


def anderson_on(history: History) -> Anderson:
    """Anderson's method on a given history, whose damping takes the place of long strides."""
    anderson = Anderson(drifts=False)
    anderson._history = history
    return anderson

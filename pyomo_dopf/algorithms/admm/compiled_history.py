"""Anderson's history in single precision and compiled loops, for long vectors."""

import math
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm.anderson import History
from pyomo_dopf.algorithms.admm.splitting import Iterate
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.native.compiled import Threads, kernel

_REGULARISATION = 1e-7
# Sums are taken a stretch at a time, so that they fit the cache and do not depend on the threads.
_STRETCH = 1024


class CompiledHistory(History):
    """`History`'s algebra, with one pass over the vectors for each of its two halves.

    An iteration of component ADMM takes 0.08 ms with it against 0.14 on case118_ieee, and 0.48
    against 0.69 on case1354_pegase. The iterations are as many, to 1%.
    """

    def __init__(self, damping: float, threads: Threads | None = None) -> None:
        super().__init__(damping)
        self.threads = threads or Threads()
        self._past = np.zeros(0)

    def start(self, iterate: Iterate, memory: int) -> None:
        shape = -(-len(iterate.s) // _STRETCH), 2, memory, _STRETCH
        if self._past.shape != shape:
            self._past = np.zeros(shape, dtype=np.float32)
            self._gram, self._mix = np.zeros((memory, memory)), np.zeros(memory)
        self._sums, self._root = np.zeros((shape[0], 2 * memory + 1)), np.sqrt(iterate.weight)
        self._last = np.array([iterate.s, self._root * iterate.step])

    def remember(self, iterate: Iterate, count: int, newest: int) -> tuple[Floats, Floats]:
        stretches, plain = len(self._past), np.empty(len(iterate.s))
        vectors = iterate.s, iterate.x, iterate.z, self._root, self._last, plain
        self.threads.run(
            _remember, stretches, *vectors, self._past, count, newest, self.damping, self._sums
        )
        return plain, self._sums[0] if stretches == 1 else self._sums.sum(axis=0)

    def extrapolate(self, plain: Floats, sums: Floats, count: int, newest: int) -> Floats:
        _fit(self._gram, sums, count, newest, self._mix)
        s, past = np.empty(len(plain)), self._past
        self.threads.run(_extrapolate, len(past), plain, self._root, past, count, self._mix, s)
        return s


@kernel
def _remember(
    start: int,
    stop: int,
    s: Floats,
    x: Floats,
    z: Floats,
    root: Floats,
    last: Floats,
    plain: Floats,
    past: Any,
    count: int,
    newest: int,
    damping: float,
    sums: Floats,
) -> None:
    """Store the newest change of the damped step, and the move that goes with it.

    A stretch's sums are each stored change times the newest, and times the step; then the step's
    square.
    """
    for stretch in range(start, stop):
        first = np.uint64(stretch * _STRETCH)
        length = np.uint64(min(_STRETCH, len(s) - stretch * _STRETCH))
        size = 0.0
        for k in range(length):
            i = first + k
            step, move = root[i] * (z[i] - x[i]), root[i] * (s[i] - last[0, i])
            change = step - last[1, i] - damping * move
            past[stretch, 0, newest, k], past[stretch, 1, newest, k] = change, change + move
            last[0, i], last[1, i], plain[i] = s[i], step, s[i] + z[i] - x[i]
            size += step * step
        sums[stretch, -1] = size
        for j in range(count):
            with_newest = with_step = 0.0
            for k in range(length):
                change = np.float64(past[stretch, 0, j, k])
                with_newest += change * past[stretch, 0, newest, k]
                with_step += change * last[1, first + k]
            sums[stretch, 2 * j], sums[stretch, 2 * j + 1] = with_newest, with_step


@kernel
def _fit(gram: Floats, sums: Floats, count: int, newest: int, mix: Floats) -> None:
    """The mix of stored changes that is nearest the step, by Cholesky's factors."""
    factor = np.zeros((count, count))
    for j in range(count):
        gram[j, newest] = gram[newest, j] = sums[2 * j]
    for j in range(count):
        for k in range(j + 1):
            rest = gram[j, k]
            for i in range(k):
                rest -= factor[j, i] * factor[k, i]
            if k < j:
                factor[j, k] = rest * factor[k, k]
            else:  # The diagonal is kept inverted.
                factor[j, j] = 1 / math.sqrt(max(rest, 0.0) + _REGULARISATION * gram[j, j] + 1e-300)
        rest = sums[2 * j + 1]
        for i in range(j):
            rest -= factor[j, i] * mix[i]
        mix[j] = rest * factor[j, j]
    for j in range(count - 1, -1, -1):
        mix[j] *= factor[j, j]
        for i in range(j):
            mix[i] -= factor[j, i] * mix[j]


@kernel
def _extrapolate(
    start: int,
    stop: int,
    plain: Floats,
    root: Floats,
    past: Any,
    count: int,
    mix: Floats,
    s: Floats,
) -> None:
    for stretch in range(start, stop):
        first = np.uint64(stretch * _STRETCH)
        length = np.uint64(min(_STRETCH, len(s) - stretch * _STRETCH))
        for k in range(length):
            s[first + k] = 0.0
        for j in range(count):
            share = mix[j]
            for k in range(length):
                s[first + k] += share * past[stretch, 1, j, k]
        for k in range(length):
            s[first + k] = plain[first + k] - s[first + k] / root[first + k]

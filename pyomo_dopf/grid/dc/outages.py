"""Single-branch outages: which split the grid, and how the others shift its flows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors

CHUNK = 256
# Factors are kept between screenings up to this many (160 MB), and computed afresh beyond.
_KEPT_FACTORS = 20_000_000
_PAIRS_AT_ONCE = 50_000


def bridges(count: int, first: Ints, second: Ints) -> Bools:
    """The edges, among `count` nodes, whose loss would leave their ends unconnected."""
    edges: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for edge, (a, b) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        edges[a].append((b, edge))
        edges[b].append((a, edge))
    depth, lowest = [-1] * count, [0] * count
    found = np.zeros(len(first), dtype=bool)
    for root in range(count):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        path = [(root, -1, iter(edges[root]))]
        while path:
            node, entry, onward = path[-1]
            for other, edge in onward:
                if depth[other] < 0:
                    depth[other] = lowest[other] = len(path)
                    path.append((other, edge, iter(edges[other])))
                    break
                if edge != entry:
                    lowest[node] = min(lowest[node], depth[other])
            else:
                path.pop()
                if path:
                    found[entry] = lowest[node] == depth[node]
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])
    return found


@dataclass(frozen=True, eq=False)
class Worst:
    """For each branch and period, the largest flow in size after an outage, and that outage.

    Where no outage passes the screening level, `flow` is the one before and `outage` is -1.
    """

    flow: Floats
    outage: Ints


class Screen:
    """Finds the outages that push flows past a level, a chunk of outages at a time.

    `factors(outages)` gives each branch's gain in flow for a unit of each outage's size.
    """

    def __init__(self, factors: Callable[[Ints], Floats], outages: Ints) -> None:
        self.factors, self.outages = factors, outages
        self._kept: dict[int, Floats] = {}

    def _chunks(self) -> Iterator[tuple[Ints, Floats]]:
        for first in range(0, len(self.outages), CHUNK):
            outages = self.outages[first : first + CHUNK]
            factors = self._kept.get(first)
            if factors is None:
                factors = self.factors(outages)
                if (len(self._kept) + 1) * factors.size <= _KEPT_FACTORS:
                    self._kept[first] = factors
            yield outages, factors

    def pairs(
        self, flows: Floats, sizes: Floats, level: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Batches of (branch, outage, flows after it by period) that may pass a branch's level."""
        headroom = level - np.abs(flows).max(axis=1, initial=0.0)
        peak = np.abs(sizes).max(axis=1, initial=0.0)
        for outages, factors in self._chunks():
            branches, columns = np.nonzero(np.abs(factors) * peak[outages] > headroom[:, None])
            for first in range(0, len(branches), _PAIRS_AT_ONCE):
                m, q = (a[first : first + _PAIRS_AT_ONCE] for a in (branches, columns))
                yield m, outages[q], flows[m] + factors[m, q, None] * sizes[outages[q]]

    def worst(self, flows: Floats, sizes: Floats, level: Floats) -> Worst:
        """The worst outages beyond `level`. Flows and sizes have a column a period."""
        found = Worst(flows.copy(), np.full(flows.shape, -1))
        record = np.repeat(level[:, None], flows.shape[1], axis=1)
        for branches, outages, after in self.pairs(flows, sizes, level):
            size = np.abs(after)
            watched, starts = np.unique(branches, return_index=True)
            record[watched] = np.maximum(record[watched], np.maximum.reduceat(size, starts))
            pair, period = np.nonzero(size >= record[branches])
            found.flow[branches[pair], period] = after[pair, period]
            found.outage[branches[pair], period] = outages[pair]
        return found


class OutageFactors:
    """Line outage distribution factors: the share of a lost branch's flow that another gains."""

    def __init__(self, shift_factors: ShiftFactors, incidence: Matrix, susceptance: Floats) -> None:
        self.shift_factors, self.incidence, self.susceptance = shift_factors, incidence, susceptance

    def _transfers(self, outages: Ints) -> Floats:
        """The flows of a unit sent between the ends of each of the given branches."""
        angles = self.shift_factors.angles(dense(self.incidence[outages]).T)
        return self.susceptance[:, None] * (self.incidence @ angles)

    def bypass(self, outages: Ints) -> Floats:
        """The share of a transfer between each branch's ends that takes other paths."""
        chunks = np.array_split(outages, len(outages) // CHUNK + 1)
        return 1 - np.concatenate([self._transfers(c)[c, np.arange(len(c))] for c in chunks])

    def __call__(self, outages: Ints) -> Floats:
        """The factors, branches by outages. No outage may split the grid."""
        own = outages, np.arange(len(outages))
        transfers = self._transfers(outages)
        factors = transfers / (1 - transfers[own])
        factors[own] = -1.0
        return factors

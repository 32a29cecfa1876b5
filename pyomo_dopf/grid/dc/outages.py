"""Single-branch outages: which split the grid, and how the others shift its flows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.grid.dc.shift_factors import batch_width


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


def chunks(items: Ints, branches: int = 5000) -> Iterator[Ints]:
    """The items, a batch at a time, for a grid of so many branches."""
    width = batch_width(branches)
    return (items[first : first + width] for first in range(0, len(items), width))


class Factors(Protocol):
    """What each branch gains in flow for a unit of each outage's size."""

    def columns(self, outages: Ints) -> Floats:
        """All branches by some outages."""

    def rows(self, branches: Ints, outages: Ints) -> Floats:
        """A few branches by many outages."""


class Angles(Protocol):
    """A grid's angles for each column of injections, such as `ShiftFactors`."""

    def angles(self, injections: Floats) -> Floats: ...


class OutageFactors:
    """Line outage distribution factors: the share of a lost branch's flow that another gains.

    An outage is a branch's position. None may split the grid.
    """

    def __init__(self, grid: Angles, incidence: Matrix, susceptance: Floats) -> None:
        self.grid, self.incidence, self.susceptance = grid, incidence, susceptance
        buses = np.arange(incidence.shape[1])
        self._ends = [((sign * incidence > 0) @ buses).astype(np.int64) for sign in (1, -1)]
        self._bypass = np.full(len(susceptance), np.nan)

    def _across(self, branches: Ints) -> Floats:
        """The angle across every branch, for a unit sent between the ends of each given one."""
        sent = np.zeros((self.incidence.shape[1], len(branches)), order="F")
        for end, sign in zip(self._ends, (1.0, -1.0), strict=True):
            sent[end[branches], np.arange(len(branches))] += sign
        return np.asarray(self.incidence @ self.grid.angles(sent))

    def bypass(self, outages: Ints) -> Floats:
        """The share of a transfer between each branch's ends that takes other paths."""
        for chunk in chunks(np.unique(outages[np.isnan(self._bypass[outages])])):
            self.columns(chunk)
        return self._bypass[outages]

    def columns(self, outages: Ints) -> Floats:
        own = outages, np.arange(len(outages))
        factors = self._across(outages)
        factors *= self.susceptance[:, None]
        self._bypass[outages] = 1 - factors[own]
        factors /= self._bypass[outages]
        factors[own] = -1.0
        return factors

    def rows(self, branches: Ints, outages: Ints) -> Floats:
        # The susceptance matrix is symmetric, so a row too takes one solve.
        transfers = self.susceptance[branches, None] * self._across(branches)[outages].T
        return np.where(branches[:, None] == outages, -1.0, transfers / self.bypass(outages))


@dataclass(frozen=True, eq=False)
class BorderFactors:
    """Outages elsewhere, felt through a border: `from_border @ to_border`."""

    from_border: Floats
    to_border: Floats

    def columns(self, outages: Ints) -> Floats:
        return self.from_border @ self.to_border[:, outages]

    def rows(self, branches: Ints, outages: Ints) -> Floats:
        return (self.from_border[branches] @ self.to_border)[:, outages]


def entries(factors: Factors, branches: Ints, outages: Ints) -> Floats:
    """The factor of each pair of a branch and an outage."""
    found = np.zeros(len(branches))
    for chunk in chunks(np.unique(outages)):
        pairs = np.flatnonzero(np.isin(outages, chunk))
        column = np.searchsorted(chunk, outages[pairs])
        found[pairs] = factors.columns(chunk)[branches[pairs], column]
    return found

"""Injections: single powers with bounds and a convex cost, as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.network import Cost, PiecewiseCost

Segment = tuple[float, float, float, float]
"""Where a stretch of a curve ends, then its constant, linear and quadratic coefficients."""


@dataclass(frozen=True)
class Injection:
    """A power on one link. A second link may be `tied` to it, as `gain * power + offset`."""

    link: int
    lower: float
    upper: float
    cost: Cost | None = None
    tied: int = -1
    gain: float = 0.0
    offset: float = 0.0
    tied_cost: Cost | None = None

    def segments(self) -> list[Segment]:
        """Both links' costs as one curve of the power, which ends at the upper bound."""
        curve = _stretches(self.cost)
        if self.tied_cost is not None:
            curve = _added(curve, _rescaled(_stretches(self.tied_cost), self.gain))
        inside = [stretch for stretch in curve if stretch[0] >= self.lower]
        last = next(k for k, stretch in enumerate(inside) if stretch[0] >= self.upper)
        return [*inside[:last], (self.upper, *inside[last][1:])]


def _stretches(cost: Cost | None) -> list[Segment]:
    if cost is None:
        return [(np.inf, 0.0, 0.0, 0.0)]
    if not isinstance(cost, PiecewiseCost):
        return [(np.inf, *costs.quadratic(cost))]
    rows = zip([*cost.power[1:-1], np.inf], cost.power, cost.cost, costs.slopes(cost), strict=False)
    return [(end, paid - slope * power, slope, 0.0) for end, power, paid, slope in rows]


def _rescaled(curve: list[Segment], gain: float) -> list[Segment]:
    """The curve of `gain * power`."""
    ends = [*sorted(stretch[0] / gain for stretch in curve[:-1]), np.inf]
    ordered = zip(ends, curve if gain > 0 else curve[::-1], strict=True)
    return [(end, c0, c1 * gain, c2 * gain**2) for end, (_, c0, c1, c2) in ordered]


def _added(first: list[Segment], second: list[Segment]) -> list[Segment]:
    total = []
    for end in sorted({stretch[0] for stretch in (*first, *second)}):
        a, b = (next(each for each in curve if each[0] >= end) for curve in (first, second))
        total.append((end, a[1] + b[1], a[2] + b[2], a[3] + b[3]))
    return total


@dataclass(frozen=True, eq=False)
class Injections:
    """A row of `links` has an injection's link, its tied link or -1, and its first and last row
    of `segments`. A row of `terms` has its lower bound, gain and offset.
    """

    links: Ints
    terms: Floats
    segments: Floats

    @classmethod
    def of(cls, injections: Iterable[Injection]) -> "Injections":
        """The arrays of these injections."""
        links, terms = [], []
        segments: list[Segment] = []
        for each in injections:
            first = len(segments)
            segments += each.segments()
            links.append((each.link, each.tied, first, len(segments) - 1))
            terms.append((each.lower, each.gain, each.offset))
        return cls(
            np.array(links, dtype=np.int64).reshape(-1, 4),
            np.array(terms, dtype=float).reshape(-1, 3),
            np.array(segments, dtype=float).reshape(-1, 4),
        )

    def renumbered(self, number: Ints) -> "Injections":
        """The injections whose links have a `number` that is not negative, under those numbers."""
        kept = number[self.links[:, 0]] >= 0
        links = self.links[kept]
        links[:, :2] = np.where(links[:, :2] >= 0, number[links[:, :2]], -1)
        return Injections(links, self.terms[kept], self.segments)

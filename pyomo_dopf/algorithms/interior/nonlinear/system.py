"""The Newton system of nonlinear blocks, with the inertia that makes its direction descend.

A block alone may be singular, as an area that can turn all its angles. So each holds its link
values u by a spring, `u + give v = s`, and reports how the spring's force v answers s. The border
system then finds the s for which each force is the links' change of price, and the links hold. The
springs cancel, so the direction is that of the whole system. So is the inertia: it is the sum of
the blocks' and the border's.
"""

from collections.abc import Sequence

import numpy as np

from pyomo_dopf.algorithms.interior.nonlinear.point import SmoothPoint
from pyomo_dopf.algorithms.run.coordinator import Stop
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.native.ldl import Indefinite

# How far a spring gives, for a unit of force. From 1e-2 to 1e-6, grids take the same steps.
_GIVE = 1e-4
# On the diagonal, for free variables and for repeated rows or links.
_REGULAR, _REGULAR_LINKS = 1e-9, 1e-12
# The shift that corrects the inertia: the first, its growth, the share that carries over, the most.
_FIRST_SHIFT, _GROWTH, _CARRIED, _MOST_SHIFT = 1e-4, 8.0, 0.25, 1e20
# Above this barrier weight, a solve is accurate enough without refinement.
_ROUGH = 1e-6
_GOLDEN = 0.618034


class SmoothSystem:
    """Factors at the point last measured, and directions from it. Every process has the border."""

    def __init__(self, point: SmoothPoint) -> None:
        self.point, self.comm, self.shift = point, point.comm, 0.0
        used = self.comm.about("which links each block has").gather(b.used for b in point.blocks)
        counts = self.comm.about("the number of blocks").gather([len(point.blocks)])
        self._first_block, links = sum(counts[: self.comm.rank]), point.links
        for block in point.blocks:
            block.arrange(point.rows.w.movable[block.rows])
        self._link_of = np.concatenate(used)
        self._springs = springs = len(self._link_of)
        starts = np.cumsum([0, *map(len, used)])
        places = [np.array(np.tril_indices(len(u))) + k for u, k in zip(used, starts, strict=False)]
        places.append(np.array([springs + self._link_of, np.arange(springs)]))
        self._border = Indefinite(springs + len(links), np.hstack(places))
        self._give = _GIVE * links.w.unit**2
        # With one shift for all, twin generators would move alike and never leave their saddle.
        columns = np.concatenate([np.arange(block.size) for block in point.blocks])
        self._uneven = 1 + columns * _GOLDEN % 1

    def factorise(self, mu: float) -> None:
        """Factorise, with as small a shift of the Hessian as gives the inertia of a minimum."""
        point, squares = self.point, np.maximum(self.point.x.unit, np.abs(self.point.x.value)) ** 2
        curvature, compliance = point.x.curvature() + _REGULAR / squares, point.rows.compliance()
        self._refinements = 0 if mu > _ROUGH else 3
        for block in point.blocks:
            block.fill(compliance[block.rows])
        compliance = compliance + _REGULAR * point.rows.w.unit**2
        self.shift = _CARRIED * self.shift if self.shift > 10 * _REGULAR else 0.0
        while not self._descends(curvature + self.shift * self._uneven / squares, compliance):
            self.shift = max(_GROWTH * self.shift, _FIRST_SHIFT)
            if self.shift > _MOST_SHIFT:
                raise Stop(Status.FAILED, "the Newton step broke down")

    def _descends(self, curvature: Floats, compliance: Floats) -> bool:
        """Factorise. True if the whole has as many negative eigenvalues as rows and links."""
        blocks, links = self.point.blocks, self.point.links
        given = ((curvature[b.columns], compliance[b.rows], self._give) for b in blocks)
        own = sum(block.factorise(*each) for block, each in zip(blocks, given, strict=True))
        surplus = self.comm.about("the surplus of negative pivots").total(own)
        slackness = links.compliance()
        if np.isnan(surplus) or not len(links):
            return surplus == 0
        halves = [_half(block.stiffness()) for block in blocks]
        halves = self.comm.about("the Newton matrix on the links").gather(halves)
        self._border.fill(np.concatenate([*halves, np.ones(self._springs)]))
        softness = np.where(links.bounded, _REGULAR_LINKS, 1e30) * links.w.unit**2
        gives = self._give * np.bincount(self._link_of, minlength=len(links))
        diagonal = np.append(np.zeros(self._springs), gives - slackness - softness)
        return surplus + self._border.factorise(diagonal) == len(links)

    def direct(self, targets: Sequence[Floats | float], mu: float) -> Floats:
        """As `NewtonSystem.direct`."""
        point, blocks = self.point, self.point.blocks
        force, right, wanted = point.right_sides(targets, mu)
        refinements = self._refinements
        sides = [(force[block.columns], right[block.rows]) for block in blocks]
        s, price_change = [np.zeros(len(block.used)) for block in blocks], np.zeros(0)
        if len(point.links):
            own = [
                b.solve(*side, rest, refinements)[2]
                for b, side, rest in zip(blocks, sides, s, strict=True)
            ]
            forces = self.comm.about("the Newton right-hand side on the links").gather(own)
            found = self._border.solve(np.concatenate([*(-each for each in forces), wanted]))
            *ends, negated = np.split(found, np.cumsum([len(each) for each in forces]))
            s, price_change = ends[self._first_block :][: len(blocks)], -negated
        move, change = np.zeros(len(force)), np.zeros(len(right))
        for block, side, end in zip(blocks, sides, s, strict=True):
            move[block.columns], change[block.rows], _ = block.solve(*side, end, refinements)
        return point.direct(move, change, point.links.bounded * price_change)


def _half(matrix: Floats) -> Floats:
    """The lower triangle of a symmetric matrix, as `Indefinite` takes it."""
    row, column = np.tril_indices(len(matrix))
    return (matrix[row, column] + matrix[column, row]) * np.where(row == column, 0.25, 0.5)

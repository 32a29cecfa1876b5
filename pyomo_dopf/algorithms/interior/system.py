"""The Newton system at a barrier point, with its linear algebra split by block.

A barrier smooths each block's bounds, so its link values are a smooth function of the link prices.
Each block reports its link values and their derivative by the prices. The sums of both give one
small dense system, whose solution is the change in the prices. Every process solves it.
"""

from collections.abc import Sequence

import numpy as np

from pyomo_dopf.algorithms.interior.block import Block
from pyomo_dopf.algorithms.interior.point import BarrierPoint
from pyomo_dopf.algorithms.interior.proximal import Proximal
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.native.cholesky import Cholesky, square, symmetric


class NewtonSystem:
    """Factors at the point last measured, and directions from it.

    The blocks take turns, whatever `workers` is: sparse factors cannot pass between threads.
    """

    def __init__(self, point: BarrierPoint, proximal: Proximal) -> None:
        self.point, self.comm, self._proximal = point, point.comm, proximal
        self._sizes = point.x.unit + np.abs(point.x.value)
        self._curvature = point.x.curvature() + proximal.primal / self._sizes**2
        self._compliance = point.rows.compliance() + proximal.dual * point.rows.w.unit**2
        self._count = len(point.links)

    def _response(self, block: Block, total: Floats | None = None) -> Floats:
        return block.factorise(self._curvature[block.columns], self._compliance[block.rows], total)

    def responses(self) -> list[Floats]:
        """How each agent's link values answer the link prices, over all links."""
        found = [square(self._count) for _ in self.point.blocks]
        for block, whole in zip(self.point.blocks, found, strict=True):
            whole[np.ix_(block.used, block.used)] = symmetric(self._response(block))
        return found

    def factorise(self) -> None:
        """Factorise the blocks, and then the links' system."""
        point, total = self.point, square(self._count)
        for block in point.blocks:
            response = self._response(block, total)
            if response is not total:
                total[np.ix_(block.used, block.used)] += response
        if self.comm.size > 1:
            half = np.tril_indices(self._count)
            total[half] = self.comm.about("the Newton matrix on the links").sum(total[half])
        # A link with no bound gets no price, however it moves.
        softness = np.where(point.links.bounded, self._proximal.dual, 1e30) * point.links.w.unit**2
        np.fill_diagonal(total, total.diagonal() + point.links.compliance() + softness)
        self._factors = Cholesky(total)

    def direct(self, targets: Sequence[Floats | float], mu: float) -> Floats:
        """Find the direction that takes each box to its targets of slack times multiplier.

        `mu` is the barrier weight aimed at. Returns the longest primal and dual steps along it.
        """
        point, blocks = self.point, self.point.blocks
        force, right, wanted = point.right_sides(targets, mu)
        proposed = [block.propose(force[block.columns], right[block.rows]) for block in blocks]
        unpriced = point.summed("the Newton right-hand side on the links", proposed)
        price_change = point.links.bounded * self._factors.solve(wanted - unpriced)
        move, change = np.zeros(len(force)), np.zeros(len(right))
        for block in blocks:
            move[block.columns], change[block.rows] = block.follow(price_change)
        return point.direct(move, change, price_change)

    def squared_lengths(self) -> Floats:
        """Those of the last direction, in natural units: of the variables, and of the duals."""
        point, (move, change, price_change) = self.point, self.point.direction
        parts = move / self._sizes, change * point.rows.w.unit, price_change * point.links.w.unit
        variables, rows, links = (part @ part for part in parts)
        summed = self.comm.about("the length of the Newton step").sum(np.array([variables, rows]))
        return summed + np.array([0.0, links])

"""A point inside all bounds, and its distance from the optimum. Costs are in `units.cost`."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyomo_dopf.algorithms.interior.block import Block
from pyomo_dopf.algorithms.interior.box import Box, Rows, is_movable
from pyomo_dopf.algorithms.interior.iterate import Iterate
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, link_units, row_squares, row_units
from pyomo_dopf.base.arrays import Floats, excess, largest

COLD = 1.0
"""The least barrier weight of a cold start."""
# The prices are worth a test as a Farkas ray if they rule out points this many times further out.
_REACH = 1e3


@dataclass(frozen=True)
class Distance:
    """How far the point is from optimal, the same on every process.

    `violation` is in the rows' own units, `primal` and `dual` in their natural ones. `terms` adds
    up the sizes of the cost's terms, and `extent` is the largest variable, in generous units.
    """

    cost: float
    constant: float
    terms: float
    gap: float
    mu: float
    violation: float
    primal: float
    dual: float
    extent: float
    looks_infeasible: bool = False


class BarrierPoint(Iterate):
    """The iterate of convex quadratic blocks.

    With `mu` it starts from the agents' points and duals, at that barrier weight; else cold.
    """

    blocks: list[Block]

    def __init__(self, structure: Structure, units: Units, mu: float | None = None) -> None:
        self.structure, self.comm, self.units = structure, structure.comm, units
        self.cost_unit = units.cost
        programs = [agent.program for agent in structure.agents]
        bounds = np.hstack([[program.lower, program.upper] for program in programs])
        unit, self._generous = np.concatenate(units.columns), np.concatenate(units.generous)
        self._linear = np.concatenate([program.linear for program in programs]) / units.cost
        self._constant = sum(program.constant for program in programs) / units.cost
        movable = is_movable(bounds[0], bounds[1], unit)
        ends = np.cumsum([0, *(agent.size for agent in structure.agents)]).tolist()
        self.blocks = [
            Block(agent, slice(*span), movable[slice(*span)], unit[slice(*span)], units.cost)
            for agent, span in zip(structure.agents, pairwise(ends), strict=True)
        ]
        self.rows, self.links = Rows(), Rows()
        self._shaped = -1, -1
        if mu is None:
            self.x = Box.cold(bounds, unit, self._linear, COLD)
            mu = self._mean_stake()
            self.x.z *= mu
            self.take_rows(mu)
            return
        prices, local = structure.multipliers()
        near = np.concatenate(structure.points)
        self._shape_blocks()
        pull = self._pull(prices / units.cost, [each / units.cost for each in local])
        self.x = Box.warm(bounds, unit, near, self._gradient(near) - pull, mu)
        self.take_rows(mu, warm=True)

    def _mean_stake(self) -> float:
        """What a variable would cost, on the mean, to move to its nearer bound; at least `COLD`."""
        stakes = np.abs(self._linear) * np.where(self.x.barred, self.x.slack, np.inf).min(axis=0)
        stakes = stakes[np.isfinite(stakes)]
        own = np.array([stakes.sum(), len(stakes)])
        total, count = self.comm.about("the mean cost of moving a variable to its bound").sum(own)
        return max(COLD, float(total / max(count, 1)))

    def _shape_blocks(self) -> None:
        structure = self.structure
        shape = len(structure.links), sum(len(agent.rows) for agent in structure.agents)
        if shape != self._shaped:
            for block, matrix in zip(self.blocks, structure.matrices, strict=True):
                block.take_rows(matrix)
        self._shaped = shape

    def new_violation(self) -> float:
        """The worst violation, in natural units, of the rows that the structure has gained."""
        found = [excess(values, *bounds) / unit for bounds, unit, values in self._new_rows()]
        return self.comm.about("the worst violation of new rows").largest(max(map(largest, found)))

    def _new_rows(self) -> list[tuple[Floats, Floats, Floats]]:
        """The bounds, units and values of each block's new rows, and last of the new links."""
        structure, found = self.structure, []
        points = [self.x.value[block.columns] for block in self.blocks]
        for block, x, unit in zip(self.blocks, points, self.units.columns, strict=True):
            rows, first = block.agent.rows, len(block.rows)
            if first == len(rows):
                found.append((np.zeros((2, 0)), np.zeros(0), np.zeros(0)))
                continue
            matrix, bounds = block.agent.matrix[first:], np.array([rows.lower, rows.upper])
            found.append((bounds[:, first:], row_units(row_squares(matrix, unit)), matrix @ x))
        first, bounds = len(self.links), np.array([structure.links.lower, structure.links.upper])
        values = sum(m[first:] @ x for m, x in zip(structure.matrices, points, strict=True))
        unit = link_units(structure, self.units.columns, first)
        summed = self.comm.about("the values of new links").sum(np.asarray(values))
        return [*found, (bounds[:, first:], unit, summed)]

    def take_rows(self, mu: float, warm: bool = False) -> None:
        """Bring in the rows and links that the structure has gained, at the barrier weight `mu`."""
        *local, shared = self._new_rows()
        prices, duals = self.structure.multipliers() if warm else (None, [None] * len(local))
        for block, new, own in zip(self.blocks, local, duals, strict=True):
            if count := len(new[1]):
                block.rows = np.append(block.rows, len(self.rows) + np.arange(count))
                self.rows.append(*new, mu, None if own is None else own / self.units.cost)
        self.links.append(*shared, mu, None if prices is None else prices / self.units.cost)
        self._shape_blocks()

    def retreat(self, share: float) -> None:
        """Go part of the way back to the start, to make room for a change in the problem."""
        for part in (self.x, self.rows, self.links):
            part.retreat(share, COLD)

    def _gradient(self, x: Floats) -> Floats:
        gradient = self._linear.copy()
        for block in self.blocks:
            if block.hessian.nnz:
                gradient[block.columns] += block.hessian @ x[block.columns]
        return gradient

    def _pull(self, prices: Floats, duals: list[Floats]) -> Floats:
        """What the links' prices and each block's duals pay for a unit of each variable."""
        pull = np.concatenate([block.links.weighted(prices[block.used]) for block in self.blocks])
        for block, own in zip(self.blocks, duals, strict=True):
            if len(own):
                pull[block.columns] += block.agent.matrix.T @ own
        return pull

    def measure(self) -> Distance:
        """Evaluate the present point, and hand it to the agents."""
        x, rows, links, values = self.x, self.rows, self.links, np.zeros(len(self.rows))
        for block in self.blocks:
            agent = block.agent
            agent.x, agent.duals = x.value[block.columns], self.units.cost * rows.y[block.rows]
            if len(block.rows):
                values[block.rows] = agent.matrix @ agent.x
        self.structure.duals = self.units.cost * links.y
        gradient = self._gradient(x.value)
        pull = self._pull(links.y, [rows.y[block.rows] for block in self.blocks])
        self.reduced_costs = gradient - pull
        terms = (self._linear + gradient) / 2 * x.value
        pairs = np.count_nonzero(x.barred) + np.count_nonzero(rows.w.barred)
        # Farkas: weighted by the prices, the rows cannot add up to zero anywhere within the bounds.
        least = x.least(-pull, _REACH) + rows.w.least(rows.y, _REACH)
        gap = x.gap() + rows.w.gap()
        sums = np.array([terms.sum(), self._constant, np.abs(terms).sum(), gap, pairs, least])
        on_links = [block.links.times(block.agent.x) for block in self.blocks]
        total = self.summed("the links' values, the cost and the sums of the gap", on_links, sums)
        cost, constant, size, gap, pairs, least = total[len(links) :].tolist()
        misses = np.concatenate([rows.set_values(values), links.set_values(total[: len(links)])])
        worst = (
            largest(misses),
            largest(misses / np.concatenate([rows.w.unit, links.w.unit])),
            max(
                x.dual_residual(self.reduced_costs),
                *(r.w.dual_residual(r.y) for r in (rows, links)),
            ),
            largest(np.abs(x.value) / self._generous),
        )
        self.pairs = max(pairs + np.count_nonzero(links.w.barred), 1)
        gap += links.w.gap()
        distances = self.comm.about("the worst residuals").max(np.array(worst))
        violation, primal, dual, extent = distances.tolist()
        return Distance(
            cost=cost + constant,
            constant=constant,
            terms=size,
            gap=gap,
            mu=gap / self.pairs,
            violation=violation,
            primal=primal,
            dual=dual,
            extent=extent,
            looks_infeasible=least + links.w.least(links.y, _REACH) > 0,
        )

    def duals_ahead(self, length: float) -> tuple[Floats, list[Floats]]:
        """The links' prices and each agent's duals, this much further along the last direction."""
        rows = self.rows.ahead(length)
        return self.links.ahead(length), [rows[block.rows] for block in self.blocks]

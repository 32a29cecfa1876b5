"""The iterate of smooth nonlinear blocks, and its distance from a local optimum."""

from typing import NamedTuple

import numpy as np

from pyomo_dopf.algorithms.interior.box import Box, Rows
from pyomo_dopf.algorithms.interior.iterate import Iterate
from pyomo_dopf.algorithms.interior.nonlinear.block import SmoothBlock
from pyomo_dopf.algorithms.interior.point import Distance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, link_units
from pyomo_dopf.base.arrays import Floats, excess, largest

# At a barrier weight of 1, a variable starts this share of its range or unit inside its bounds.
_INSIDE = 0.1
# The same for the w of a row with linear terms, and of one with none, such as a rating.
_ROW_DEPTH, _CURVED_DEPTH = 0.05, 0.5


class Trial(NamedTuple):
    """The cost at a point, and the sum of its rows' mismatches in their units."""

    cost: float
    mismatch: float


class SmoothPoint(Iterate):
    """Call `place` first. Every `measure` must follow a `trial` of the same point."""

    key = "smooth"
    blocks: list[SmoothBlock]

    def __init__(self, structure: Structure, units: Units) -> None:
        self.structure, self.comm, self.cost_unit = structure, structure.comm, units.cost
        self.blocks, first = [], (0, 0)
        for agent, links, unit in zip(
            structure.agents, structure.matrices, units.columns, strict=True
        ):
            self.blocks.append(block := SmoothBlock(agent, links, unit, first))
            first = block.columns.stop, block.rows.stop
        self._link_units = link_units(structure, units.columns)
        self._constant = sum(agent.program.constant for agent in structure.agents)
        self._generous = self._kept(units.generous, 1.0)

    def _kept(self, by_agent: list[Floats], of_lifted: float = 0.0) -> Floats:
        pairs = zip(by_agent, self.blocks, strict=True)
        return np.concatenate(
            [block.reduction.of_columns(values, of_lifted) for values, block in pairs]
        )

    def place(self, mu: float) -> None:
        """Start near the agents' points and duals: the nearer, the less the barrier weight `mu`."""
        structure, blocks = self.structure, self.blocks
        bounds = np.hstack([block.bounds for block in blocks])
        unit = np.concatenate([block.unit for block in blocks])
        slope = self._kept([agent.program.linear for agent in structure.agents])
        price = np.abs(slope) * unit / self.cost_unit
        width = (bounds[1] - bounds[0]) / unit
        depth = np.sqrt(mu) * _INSIDE * np.minimum(width, 1.0)
        # A last resort, such as shed load, starts where the barrier holds it.
        depth = np.where(np.isinf(width), np.minimum(depth, mu / price), depth)
        self.x = Box(bounds, unit, self._kept(structure.points), mu, depth)
        self.rows, self.links = Rows(), Rows()
        for block in blocks:
            block.reduction.start_lifted(self.x.value[block.columns])
            self._place_rows(block, mu)
        ends = np.array([structure.links.lower, structure.links.upper])
        self.links.append(ends, self._link_units, self._evaluate(self.x.value)[1], mu)
        prices = structure.multipliers()[0] / self.cost_unit
        self.links.y = np.where(self.links.w.movable, self.links.y, self.links.bounded * prices)

    def _place_rows(self, block: SmoothBlock, mu: float) -> None:
        """A row's unit is its largest linear term, or if it has none the sum of all its terms."""
        reduction, functions = block.reduction, block.functions
        size = functions.magnitudes(self.x.value[block.columns])[:-1]
        size += np.abs(reduction.bounds).min(axis=0)
        is_curved = block.linear_units == 0
        unit = np.where(is_curved, np.where(size > 0, size, 1.0), block.linear_units)
        depth = np.sqrt(mu) * np.where(is_curved, _CURVED_DEPTH, _ROW_DEPTH)
        box = Box(reduction.bounds, unit, functions.value[:-1], mu, depth)
        duals = reduction.of_rows(block.agent.all_duals()) / self.cost_unit
        self.rows.extend(box, duals, np.ones(block.height, dtype=bool))

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats, float]:
        """The values of its rows and of the links, and the cost."""
        found = [block.functions.values(x[block.columns]) for block in self.blocks]
        cost = self._constant + sum(values[-1] for values in found)
        on_links = [block.links @ x[block.columns] for block in self.blocks]
        total = self.summed("the links' values and the cost", on_links, [cost])
        own = np.concatenate([values[:-1] for values in found])
        return own, total[:-1], total[-1] / self.cost_unit

    def stride(self) -> float:
        """The longest move of a variable with an open side in a full step, over its size."""
        x = self.x
        moves = np.abs(x.ahead(1.0) - x.value) / (x.unit + np.abs(x.value))
        own = max(largest(moves[np.isinf(x.bounds[1] - x.bounds[0])]), 1.0)
        return self.comm.about("the longest relative move of a variable").largest(own)

    def trial(self, length: float = 0.0) -> Trial:
        """Evaluate the point that a primal step of this length would reach."""
        self._values = self._evaluate(self.x.ahead(length) if length else self.x.value)
        values, on_links, cost = self._values
        own = self.comm.about("the total violation").total(self.rows.mismatch(values, length))
        return Trial(cost, own + self.links.mismatch(on_links, length))

    def advance(self, primal: float, dual: float) -> None:
        # An equality's multiplier that runs ahead of the point spoils the Hessian.
        held_back = self.rows.ahead(min(primal, dual))
        super().advance(primal, dual)
        self.rows.y = np.where(self.rows.w.movable, self.rows.y, held_back)

    def measure(self) -> Distance:
        """Differentiate at the present point, and hand it to the agents."""
        x, rows, links, (values, on_links, cost) = self.x, self.rows, self.links, self._values
        rows.w.relieve(values)
        gradient, pull, terms = np.zeros((3, len(x)))
        for block in self.blocks:
            own, duals = block.columns, (rows.y[block.rows], links.y[block.used])
            gradient[own] = block.differentiate(duals[0], 1 / self.cost_unit)
            pull[own], terms[own] = block.pull(*duals)
            block.hand_over(x.value[own], duals[0], self.cost_unit)
        self.structure.duals = self.cost_unit * links.y
        self.reduced_costs = gradient - pull
        rows.set_values(values)
        links.set_values(on_links)
        outside = np.append(
            excess(values, *rows.w.bounds), links.bounded * excess(on_links, *links.w.bounds)
        )
        sums = (
            self._constant / self.cost_unit,
            np.abs(gradient * x.value).sum(),
            x.gap() + rows.w.gap(),
            np.count_nonzero(x.barred) + np.count_nonzero(rows.w.barred),
        )
        ranks = self.comm.about("the fixed cost, the cost's size, the gap and the count of bounds")
        constant, size, gap, pairs = ranks.sum(np.array(sums)).tolist()
        self.pairs, gap = max(pairs + np.count_nonzero(links.w.barred), 1), gap + links.w.gap()
        # Across a short line, the terms of a slope are so large that rounding leaves some of it.
        scale = 1 + x.unit * (terms + np.abs(gradient)) / 10
        worst = (
            largest(outside),
            largest(outside / np.append(rows.w.unit, links.w.unit)),
            max(x.dual_residual(self.reduced_costs, scale), links.w.dual_residual(links.y)),
            largest(np.abs(x.value) / self._generous),
        )
        distances = self.comm.about("the worst residuals").max(np.array(worst)).tolist()
        return Distance(cost, constant, size, gap, gap / self.pairs, *distances)

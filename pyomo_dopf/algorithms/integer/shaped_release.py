"""A release whose penalty is the other blocks' own curvature.

ADMM charges every departure from the agreed link values alike. Here a block pays little where the
others can follow it cheaply, and much where they cannot. The curvature is that of the barrier at a
weight large enough to smooth over the kinks of their costs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.integer.cycle import ANY_GAP, Ending
from pyomo_dopf.algorithms.integer.integer_choice import presolved
from pyomo_dopf.algorithms.interior.block import joining_rows
from pyomo_dopf.algorithms.interior.point import BarrierPoint
from pyomo_dopf.algorithms.interior.proximal import Proximal
from pyomo_dopf.algorithms.interior.system import NewtonSystem
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.matrices import independent_parts
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

# In typical prices: the barrier weight, the largest penalty, and one that is too small to matter.
_SMOOTHING, _STIFFEST, _RESOLUTION = 0.1, 1e4, 3e-3
# Where the others follow more easily than this, a block pays only the price.
_FREELY = 1e3
# A link whose slack gives this many times more than the blocks do is far from binding.
_SLACK = 10.0
# Choices that break lazy rows by more than this are made again, with those rows.
_BROKEN = 0.05
_MOST_PASSES = 3


@dataclass(frozen=True)
class ShapedRelease:
    """Releases around the agents' points and the links' prices.

    Each agent's search ends at the relative `gap`, or after `seconds`, and keeps to its region.
    """

    structure: Structure
    monitor: Monitor
    solver_of: Callable[[Program], CyclingSolver]
    units: Units
    regions: Sequence[tuple[Floats, Floats] | None]
    gap: float
    seconds: float = np.inf

    def __call__(
        self,
        programs: Sequence[Program | None],
        others: list[Program],
        starts: list[Floats | None],
        stiffness: float,
    ) -> Ending:
        """Let each agent choose its integers in `programs`, taking the rest to move as in `others`.

        An agent with no program waits. The agents' points become their choices. The ending has
        the whole cost that they expect.
        """
        structure, comm = self.structure, self.structure.comm
        agreed = [(agent.x, agent.duals) for agent in structure.agents]
        reserved = 2 / 3 * self.monitor.remaining
        for _ in range(_MOST_PASSES):
            for agent, (x, duals) in zip(structure.agents, agreed, strict=True):
                agent.x, agent.duals = x, duals
            found, costs = zip(*self._choose(programs, others, starts, stiffness), strict=True)
            failed = (each.status for each in found if each.x is None)
            for status in comm.about("how a search failed").gather(failed):
                return Ending(status)
            for agent, each in zip(structure.agents, found, strict=True):
                agent.x = each.x
            expected, apart = comm.about("the cost").total(sum(costs)), structure.mismatch()
            broken = structure.add_violated(_BROKEN)[1]
            stop = self.monitor.record(expected, max(apart, broken), rows=structure.lazy_count)
            # Under a time limit, a further pass must leave enough for the fix.
            clock = comm.about("whether time is short")
            if stop or not broken or clock.largest(self.monitor.remaining < reserved):
                break
        return Ending(stop or Status.SOLVED, expected)

    def _choose(
        self,
        programs: Sequence[Program | None],
        others: list[Program],
        starts: list[Floats | None],
        stiffness: float,
    ) -> list[tuple[Solution, float]]:
        structure, links = self.structure, self.structure.links
        agreed = [(agent.x, agent.duals) for agent in structure.agents]
        values = structure.link_values()
        prices = structure.multipliers()[0]
        with structure.restated([presolved(program) for program in others]):
            point = BarrierPoint(structure, self.units, _SMOOTHING)
            responses = NewtonSystem(point, Proximal()).responses()
        told = structure.comm.about("how link values follow the prices, links by links")
        total, compliance = told.sum(np.sum(responses, axis=0)), point.links.compliance()
        binding = (compliance <= _SLACK * total.diagonal()) | (links.lower >= links.upper)

        def choose(number: int, freely: float = _FREELY) -> tuple[Solution, float]:
            agent, matrix = structure.agents[number], sparse.csr_array(structure.matrices[number])
            agent.x, agent.duals = agreed[number]
            if (program := programs[number]) is None:
                return Solution(Status.SOLVED, agent.x), agent.program.cost(agent.x)
            own = np.diff(matrix.indptr) > 0
            used, slack = np.flatnonzero(own & binding), np.flatnonzero(own & ~binding)
            theirs = (total - responses[number] + np.diag(compliance))[np.ix_(used, used)]
            group = _groups(matrix[used], agent.matrix[np.flatnonzero(joining_rows(agent))])
            axes, compliances = _principal_axes(theirs, group)
            felt = compliances <= freely
            axes, price = axes[felt], self.units.cost
            weight = stiffness * price / compliances[felt].clip(1 / _STIFFEST, _FREELY)
            paid = prices[used] @ matrix[used]
            # The constant is such that the gap is a share of the block's own cost.
            constant = program.constant + paid @ agent.x
            priced = replace(program, linear=program.linear - paid, constant=constant)
            solver = self.solver_of(agent.with_rows(priced))
            solver.add_outputs(axes @ matrix[used])
            centre = solver.outputs @ agent.x
            solver.set_penalty(weight, centre)
            solver.start, solver.region = starts[number], self.regions[number]
            solver.mip_gap, solver.resolution = self.gap, _RESOLUTION * price
            # Where it can, a block keeps the slack links as the others now leave them.
            rest = (values - matrix @ agent.x)[slack]
            kept = solver.add_rows(
                matrix[slack], links.lower[slack] - rest, links.upper[slack] - rest
            )
            # A choice is of no use without the time to complete it.
            found = solver.solve(min(self.monitor.remaining / 3, self.seconds))
            if found.x is None and found.status is Status.TIME_LIMIT:
                solver.mip_gap = ANY_GAP
                found = solver.solve(self.monitor.remaining)
            if found.status is Status.INFEASIBLE and len(kept):
                solver.set_row_bounds(kept, np.full(len(kept), -np.inf), np.full(len(kept), np.inf))
                found = solver.solve(self.monitor.remaining)
            # Along an axis with no penalty, the rounding of large prices is enough for a ray.
            if found.status in (Status.FAILED, Status.UNBOUNDED) and not felt.all():
                return choose(number, np.inf)
            if found.x is None:
                return found, np.nan
            away = solver.outputs @ found.x - centre
            return found, found.objective + away @ (weight * away) / 2

        return structure.each(choose, range(len(programs)))


def _groups(links: Matrix, long_rows: Matrix) -> Ints:
    """A label for each link. Those that share variables, directly or by long rows, share it."""
    rows = sparse.vstack([links, sparse.csr_array(long_rows)], format="csr") != 0
    return independent_parts(rows.T)[: links.shape[0]]


def _principal_axes(response: Floats, group: Ints) -> tuple[Matrix, Floats]:
    """The eigenvectors, as rows, and eigenvalues of each group's part of a matrix."""
    axes, compliances = np.zeros(response.shape), np.zeros(len(group))
    for label in np.unique(group):
        members = np.flatnonzero(group == label)
        square = np.ix_(members, members)
        compliances[members], vectors = np.linalg.eigh(np.nan_to_num(response[square]))
        axes[square] = vectors.T
    return sparse.csr_array(axes), compliances

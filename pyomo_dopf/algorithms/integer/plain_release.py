"""One block's choice of its integers, from the links' prices and agreed values alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.integer.cycle import ANY_GAP, Ending
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import Program

# In typical prices: a penalty that is too small to matter.
_RESOLUTION = 3e-3
# A link with this much room, in per unit, is far from binding. It keeps this share of its penalty.
_ROOM, _LOOSE = 0.05, 0.01
# Choices that break lazy rows by more than this are made again, with those rows.
_BROKEN = 0.05
_MOST_PASSES = 3


@dataclass(frozen=True)
class Search:
    """An agent's program, with the region, start, gap and seconds of its search."""

    program: Program
    region: tuple[Floats, Floats] | None
    start: Floats | None
    gap: float
    seconds: float = np.inf


@dataclass(frozen=True)
class PlainRelease:
    """Releases around the agents' points, with a penalty on each link."""

    structure: Structure
    monitor: Monitor
    solver_of: Callable[[Program], CyclingSolver]
    price: float

    def __call__(self, searches: list[Search | None], penalties: Callable[[], Floats]) -> Ending:
        """Move each agent that has a search to its choice. The ending has the cost expected."""
        structure, comm = self.structure, self.structure.comm
        agreed, reserved = structure.points, 2 / 3 * self.monitor.remaining
        for _ in range(_MOST_PASSES):
            values, links = structure.link_values(agreed), structure.links
            is_loose = np.minimum(values - links.lower, links.upper - values) > _ROOM
            weight = penalties() * np.where(is_loose, _LOOSE, 1.0)
            found = structure.each(
                lambda k, weight=weight: self._choose(k, searches[k], agreed[k], weight),  # type: ignore[misc]
                range(len(searches)),
            )
            failed = (each.status for each in found if each.x is None)
            for status in comm.about("how a search failed").gather(failed):
                return Ending(status)
            for agent, each in zip(structure.agents, found, strict=True):
                assert each.x is not None
                agent.x = each.x
            expected = comm.about("the cost").total(sum(each.objective for each in found))
            apart, broken = structure.mismatch(), structure.add_violated(_BROKEN)[1]
            stop = self.monitor.record(
                structure.sign * expected, max(apart, broken), rows=structure.lazy_count
            )
            # Under a time limit, a further pass must leave enough for the fix.
            clock = comm.about("whether time is short")
            if stop or not broken or clock.largest(self.monitor.remaining < reserved):
                break
        return Ending(stop or Status.SOLVED, expected)

    def _choose(self, number: int, search: Search | None, x: Floats, weight: Floats) -> Solution:
        """Its objective has what the agent pays for leaving `x`."""
        agent = self.structure.agents[number]
        if search is None:
            return Solution(Status.SOLVED, x, objective=agent.program.cost(x))
        matrix, program = sparse.csr_array(self.structure.matrices[number]), search.program
        used, paid = (
            np.flatnonzero(np.diff(matrix.indptr)),
            self.structure.multipliers()[0] @ matrix,
        )
        # The constant is such that the gap is a share of the block's own cost.
        priced = replace(
            program, linear=program.linear - paid, constant=program.constant + paid @ x
        )
        solver = self.solver_of(agent.with_rows(priced))
        solver.add_outputs(matrix[used])
        solver.set_penalty(weight[used], solver.outputs @ x)
        solver.start, solver.region = search.start, search.region
        solver.mip_gap, solver.resolution = search.gap, _RESOLUTION * self.price
        # A choice is of no use without the time to complete it.
        found = solver.solve(min(self.monitor.remaining / 3, search.seconds))
        if found.x is None and found.status is Status.TIME_LIMIT:
            solver.mip_gap = ANY_GAP
            found = solver.solve(self.monitor.remaining)
        if found.x is None:
            return found
        away = solver.outputs @ (found.x - x)
        return replace(found, objective=found.objective + away @ (weight[used] * away) / 2)

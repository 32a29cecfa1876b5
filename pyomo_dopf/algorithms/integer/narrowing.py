"""Most integers of a large relaxation stay whole, so most of ADMM's iterations can hold them."""

import numpy as np

from pyomo_dopf.algorithms.integer.doubt import FEW
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.base import BlockSolver
from pyomo_dopf.solvers.program import Program

# The whole relaxation is solved in the first iterations, and then once in so many.
_FIRST_LOOKS, _BETWEEN_LOOKS = 3, 5
_WHOLE = 1e-4


class Narrowing:
    """Between looks at a whole relaxation, holds the integers that the last two left whole.

    Attributes:
        is_on: Whether the solvers now hold any. It is the same on every process.
        must_look: Set to have the next iteration look.
    """

    def __init__(
        self, structure: Structure, programs: list[Program], solvers: list[BlockSolver]
    ) -> None:
        self._parts = list(zip(structure.agents, programs, solvers, strict=True))
        self._looks: list[list[Floats]] = [[] for _ in programs]
        free = max(int(np.sum(p.integer & (p.lower < p.upper))) for p in programs)
        self._pays = bool(structure.comm.about("whether a block is large").largest(free > FEW))
        self.is_on = self.must_look = False

    def prepare(self, count: int) -> None:
        """Set the bounds for the iteration that follows so many."""
        is_due = count < _FIRST_LOOKS or not count % _BETWEEN_LOOKS or self.must_look
        narrow = self._pays and not is_due
        for (agent, program, solver), looks in zip(self._parts, self._looks, strict=True):
            if not self.is_on:
                looks[:] = *looks[-1:], agent.x
            if narrow != self.is_on:
                whole = agent.x.round()
                is_held = program.integer & (np.abs(looks - whole).max(axis=0) < _WHOLE) & narrow
                bounds = np.where(is_held, whole, [program.lower, program.upper])
                solver.set_bounds(np.arange(agent.size), *bounds)
        self.is_on, self.must_look = narrow, False

"""Which of an agent's integers are worth a search: those that its relaxation leaves in doubt."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.interior.block import joining_rows
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.matrices import independent_parts

FEW = 300
"""So few integers are searched together."""
# An integer nearer than this to a whole value is settled.
_SETTLED = 0.02
# Of so many integers, an unfinished relaxation leaves at most this share in doubt.
_MANY, _MOST_IN_DOUBT = 2000, 0.2
# A last resort costs this many typical prices, and is idle below this value.
_DEAR, _IDLE = 5.0, 1e-4


class Doubt:
    """The regions around a relaxed point, the `guide`.

    A part is a set of variables that only long rows join to the rest, such as a unit's. An
    interior point stands the further from a whole value the less a change would cost, so that
    distance ranks the parts.
    """

    def __init__(self, agent: Agent, guide: Floats, price: float) -> None:
        self.program, self.guide, self._price = agent.program, guide, price
        self.open: Bools = self.program.integer & (self.program.lower < self.program.upper)
        self._is_long = joining_rows(agent)[: len(self.program.row_lower)]

    @cached_property
    def _short_rows(self) -> Matrix:
        return sparse.csr_array(self.program.matrix)[~self._is_long]

    @cached_property
    def _part(self) -> Ints:
        return independent_parts(self._short_rows)

    def region(self, width: int, start: Floats | None = None) -> tuple[Floats, Floats]:
        """The bounds of a search, which hold `start`.

        At width 0 the doubtful integers are free, at 1 their whole parts, and then twice as many
        parts for each step.
        """
        program = self.program
        if width and start is not None and self.open.sum() <= FEW:
            return program.lower, program.upper
        held = (self.guide if start is None else start).round()
        distance = self.open * np.abs(self.guide - held)
        least = _SETTLED
        if self.open.sum() > _MANY:
            least = max(least, float(np.quantile(distance[self.open], 1 - _MOST_IN_DOUBT)))
        free = distance >= least
        if width:
            score = np.full(self._part.max() + 1, -1.0)
            np.maximum.at(score, self._part[self.open], distance[self.open])
            count = max(np.count_nonzero(score >= least), 1) * 2 ** (width - 1)
            free = np.isin(self._part, np.argsort(-score, kind="stable")[:count])
        lower, upper = np.where(self.open & ~free, held, [program.lower, program.upper])
        used = self.guide if start is None else np.maximum(self.guide, start)
        return lower, np.where(self._last_resorts & (used < lower + _IDLE), lower, upper)

    @cached_property
    def _last_resorts(self) -> Bools:
        """Dear variables of long equalities alone, if they are so many that rows are dense."""
        program, size = self.program, len(self.guide)
        balances = sparse.csr_array(program.matrix)[program.row_lower >= program.row_upper]
        found = (program.linear > _DEAR * self._price) & ~program.integer
        found &= np.bincount(balances.indices, minlength=size) > 0
        found &= np.bincount(self._short_rows.indices, minlength=size) == 0
        return found & (found.sum() > _MANY)

"""A run of similar convex solves, each on the few columns and rows that the last left in doubt."""

import time
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, excess
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.registry import make_solver

# A column is held at its bound if its reduced cost is this share of its terms, and is wrongly
# held at this share of the other sign.
_MARGIN, _WRONG = 0.02, 1e-6
# A column is at a bound, a row has room, and a row is broken, at these distances.
_AT_BOUND, _ROOM, _BROKEN = 1e-6, 0.05, 1e-8
_MOST_PASSES = 4
# Fewer columns are solved at once.
_FEW = 600


@dataclass
class LastSolve:
    """A point, its duals and reduced costs, and what was ever left out wrongly."""

    x: Floats = field(default_factory=lambda: np.zeros(0))
    duals: Floats = field(default_factory=lambda: np.zeros(0))
    costs: Floats = field(default_factory=lambda: np.zeros(0))
    columns: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    rows: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))


class Sifting(BlockSolver):
    """Solves by Clarabel, and then checks what it left out, so the answer is the whole program's.

    `last` is of the same columns and bounds, and of these rows or the first of them. It is updated.
    """

    def __init__(self, program: Program, last: LastSolve) -> None:
        super().__init__(program)
        self.last = last
        self._whole: BlockSolver | None = None

    def _solve(self, time_limit: float) -> Solution:
        last, deadline = self.last, time.perf_counter() + time_limit
        self._matrix, new = sparse.csr_array(self.matrix), len(self.row_lower) - len(last.duals)
        found = None
        if len(last.x) == self.size > _FEW and new >= 0:
            last.duals = np.pad(last.duals, (0, new))
            last.rows = np.pad(last.rows, (0, new), constant_values=True)
            found = self._sifted(deadline)
        else:
            last.columns, last.rows = np.zeros(self.size, bool), np.zeros(len(self.row_lower), bool)
        if found is None:
            found = self._solve_whole(deadline - time.perf_counter())
        if found.x is not None and found.duals is not None and self.size > _FEW:
            last.x, last.duals = found.x, found.duals
            last.costs = self._reduced_costs(found.x, found.duals)
        return found

    def _solve_whole(self, seconds: float) -> Solution:
        if self._whole is None or self.changed - {"weight"}:
            self._whole = make_solver(self.current(), "clarabel")
            return self._solve_by(self._whole, seconds)
        self._whole.set_penalty(self.weight, self.target)
        return self._whole.solve(seconds)

    def _reduced_costs(self, x: Floats, duals: Floats) -> Floats:
        """As shares of their terms."""
        own = self.linear + self.program.quadratic @ x
        pull = self.outputs.T @ (self._weight_matrix() @ (self.outputs @ x - self.target))
        terms = np.abs(own) + np.abs(pull) + abs(self._matrix).T @ np.abs(duals)
        shares: Floats = (own + pull - self._matrix.T @ duals) / terms.clip(min=1e-300)
        return shares

    def _sifted(self, deadline: float) -> Solution | None:
        """None if the whole program must be solved."""
        last, costs = self.last, self.last.costs
        side = 1 * ((last.x - self.lower < _AT_BOUND) & (costs > _MARGIN))
        side -= (self.upper - last.x < _AT_BOUND) & (costs < -_MARGIN)
        values = self._matrix @ last.x
        is_tight = np.minimum(values - self.row_lower, self.row_upper - values) < _ROOM
        for _ in range(_MOST_PASSES):
            side[last.columns] = 0
            x = np.select([side > 0, side < 0], [self.lower, self.upper], 0.0)
            is_open = np.diff(self._matrix[:, side == 0].indptr) > 0
            rows = (is_tight | last.rows) & is_open
            found = self._solve_part(x, side == 0, rows, deadline - time.perf_counter())
            if found.status is not Status.SOLVED or found.x is None or found.duals is None:
                return None
            # A row whose columns are all held has not moved, so its dual still fits it.
            x[side == 0], duals = found.x, last.duals * ~is_open
            duals[rows] = found.duals
            wrong = side * self._reduced_costs(x, duals) < -_WRONG
            broken = ~rows & (excess(self._matrix @ x, self.row_lower, self.row_upper) > _BROKEN)
            if not (wrong.any() or broken.any()):
                return self._answer(Status.SOLVED, x, duals, message=found.message)
            last.columns |= wrong | (abs(self._matrix).T @ (broken & ~is_open) > 0)
            last.rows |= broken
        return None

    def _solve_part(self, x: Floats, free: Bools, rows: Bools, seconds: float) -> Solution:
        program, matrix, outputs = (
            self.current(),
            self._matrix[rows],
            sparse.csr_array(self.outputs),
        )
        part = replace(
            program,
            columns=Columns([]),
            linear=(program.linear + program.quadratic @ x)[free],
            quadratic=program.quadratic[free][:, free],
            lower=self.lower[free],
            upper=self.upper[free],
            integer=self.integer[free],
            matrix=matrix[:, free],
            row_lower=self.row_lower[rows] - matrix @ x,
            row_upper=self.row_upper[rows] - matrix @ x,
        )
        solver = make_solver(part, "clarabel")
        solver.should_stop = self.should_stop
        solver.add_outputs(outputs[:, free])
        solver.set_penalty(self.weight, self.target - outputs @ x)
        return solver.solve(seconds)

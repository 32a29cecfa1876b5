"""A compiled block together with the lazy rows that it has taken in."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.components import cost_terms, stated_constraints
from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint, refresh_families
from pyomo_dopf.algorithms.problem.row_set import RowSet, publish_duals
from pyomo_dopf.base.arrays import Floats, Ints, largest
from pyomo_dopf.base.matrices import independent_parts, spread, stack
from pyomo_dopf.base.progress import State
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program, compile_program

# The most entries of a row within a part, the parts that a spanning row joins, and their share.
_SHORT_ROW, _MANY_PARTS, _FEW = 6, 3, 0.05


class Agent:
    """One block as arrays: its program, its rows so far, its last point and its solver."""

    def __init__(self, name: str, program: Program, lazy: Sequence[LazyConstraint] = ()) -> None:
        self.name, self.program, self.size = name, program, len(program.linear)
        self.rows = RowSet(program.constraints, program.row_lower, program.row_upper, list(lazy))
        self.matrix = program.matrix
        self.x = program.values() if program.variables else np.zeros(self.size)
        self.duals: Floats | None = None
        self.nonlinear_duals: Floats | None = None
        self.solution: Solution | None = None
        self.solver: BlockSolver | None = None
        self.fallbacks: dict[str, None] = {}
        self.family_columns = [program.columns.of(each.family.variables) for each in lazy]

    @classmethod
    def compile(
        cls,
        name: str,
        constraints: Iterable[Any],
        cost: Any,
        lazy: list[LazyConstraint],
        variables: Iterable[Any] = (),
    ) -> "Agent":
        """The agent of some constraints and a cost. `variables` get the first columns."""
        watched = [variable for each in lazy for variable in each.family.variables]
        return cls(name, compile_program(constraints, cost, [*variables, *watched]), lazy)

    @classmethod
    def of(cls, block: Any) -> "Agent":
        """The whole block as one agent, whose cost is the sum of its objectives."""
        lazy, cost = refresh_families(block), quicksum(cost_terms(block)[0])
        return cls.compile(block.name, stated_constraints(block), cost, lazy)

    @cached_property
    def spanning_rows(self) -> Ints:
        """The few stated inequalities that alone join many parts, as a reserve joins units."""
        program, matrix = self.program, sparse.csr_array(self.program.matrix)
        is_short = np.diff(matrix.indptr) <= _SHORT_ROW
        doubted = np.flatnonzero(~is_short & (program.row_lower < program.row_upper))
        if not len(doubted):
            return doubted
        part, rows = independent_parts(matrix[is_short]), matrix[doubted]
        # A part of one variable, such as a slack, is as quickly left in the row.
        is_real = (np.bincount(part) > 1)[part[rows.indices]]
        met = sparse.csr_array((1.0 * is_real, part[rows.indices], rows.indptr))
        met.sum_duplicates()
        spanning = doubted[(met != 0).sum(axis=1) >= _MANY_PARTS]
        return spanning if len(spanning) <= _FEW * len(is_short) else spanning[:0]

    def attach(self, solver: BlockSolver) -> BlockSolver:
        """Take a solver of the agent's program, which from now on gets every row that it takes."""
        self.solver = solver
        if self.rows.lazy_count:
            self._pass_rows(len(self.program.constraints))
        return solver

    def _pass_rows(self, first: int) -> None:
        if self.solver is not None:
            rows = self.rows
            self.solver.add_rows(self.matrix[first:], rows.lower[first:], rows.upper[first:])

    def add_rows(self, family: int, keys: Ints) -> None:
        """Take in some rows of one family."""
        if len(keys):
            first = len(self.rows)
            wide = spread(self.rows.take(family, keys), self.family_columns[family], self.size)
            self.matrix = stack([self.matrix, wide])
            self._pass_rows(first)

    def with_rows(self, program: Program) -> Program:
        """One of its programs, with all the rows that it holds."""
        rows = self.rows
        return replace(program, matrix=self.matrix, row_lower=rows.lower, row_upper=rows.upper)

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of all its rows."""
        stated = len(self.program.constraints)
        self.program = replace(self.program, row_lower=lower[:stated], row_upper=upper[:stated])
        self.rows.lower, self.rows.upper = lower, upper
        if self.solver is not None:
            self.solver.set_row_bounds(np.arange(len(lower)), lower, upper)

    def start_rows(self, state: State | None = None) -> None:
        """Take in the rows of an earlier solve, or those that the families start with."""
        saved = None if state is None else state.get(f"rows:{self.name}")
        for family, keys in self.rows.starting_rows(saved):
            self.add_rows(family, keys)

    def saved_rows(self) -> State:
        """What `start_rows` needs to come back to the present rows."""
        return {f"rows:{self.name}": self.rows.saved()} if self.rows.lazy else {}

    def add_violated(self, tol: float) -> tuple[int, float]:
        """Take in the rows violated at `x`; return their number and the worst violation."""
        count, worst = 0, 0.0
        for family, columns in enumerate(self.family_columns):
            keys, amounts = self.rows.violated(family, self.x[columns], tol)
            self.add_rows(family, keys)
            count, worst = count + len(keys), max(worst, largest(amounts))
        return count, worst

    def solve(self, time_limit: float) -> Solution:
        """Solve with the attached solver, keeping the point and the duals if there are any."""
        assert self.solver is not None
        solution = self.solver.solve(time_limit)
        if solution.fallback:
            self.fallbacks[solution.fallback] = None
        if solution.x is not None:
            self.adopt(solution)
        return solution

    def adopt(self, solution: Solution) -> None:
        """Take a solution's point and duals."""
        assert solution.x is not None
        self.solution, self.x = solution, solution.x
        self.duals, self.nonlinear_duals = solution.duals, solution.nonlinear_duals

    def all_duals(self) -> Floats:
        """Those of its rows and then of its nonlinear constraints; 0 where there is none yet."""
        linear, curved = np.zeros(len(self.rows)), np.zeros(len(self.program.nonlinear_constraints))
        for whole, known in ((linear, self.duals), (curved, self.nonlinear_duals)):
            if known is not None:
                whole[: len(known)] = known
        return np.append(linear, curved)

    def take_duals(self, known: dict[int, float], sign: float) -> bool:
        """Start from these duals, by each constraint's `id`. True if all of its own are there."""
        stated = self.program.constraints + self.program.nonlinear_constraints
        held = sign * np.array(list(map(known.get, map(id, stated))), dtype=float)
        cut = len(self.program.constraints)
        self.duals, self.nonlinear_duals = np.split(np.nan_to_num(held), [cut])
        return not np.isnan(held).any()

    def publish(self, sign: float = 1.0) -> None:
        """Write the last point and duals into the Pyomo model."""
        self.program.load(self.x)
        duals = self.duals
        if duals is not None:
            duals = sign * np.pad(duals, (0, len(self.rows) - len(duals)))
        self.rows.publish(duals)
        if self.nonlinear_duals is not None:
            publish_duals(self.program.nonlinear_constraints, sign * self.nonlinear_duals)

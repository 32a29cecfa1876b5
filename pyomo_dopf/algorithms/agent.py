"""A compiled block together with the lazy rows that it has taken in."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, SOSConstraint, Suffix, quicksum

from pyomo_dopf.algorithms.lazy_rows import LazyConstraint, lazy_constraints
from pyomo_dopf.base.arrays import Floats, Ints, Matrix, largest
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import spread, stack
from pyomo_dopf.base.progress import State
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program, compile_program
from pyomo_dopf.solvers.registry import make_solver

# A row whose weight in a proof of infeasibility is below this share of the largest is noise.
CONFLICT_SHARE = 1e-3


def stated_constraints(block: Any, descend: bool = True) -> Iterator[Any]:
    """A block's active constraints, without the lazy ones."""
    for special in block.component_objects(SOSConstraint, active=True, descend_into=descend):
        raise InputError(f"{special.name}: SOS constraints are not supported")
    for component in block.component_objects(Constraint, active=True, descend_into=descend):
        if not isinstance(component, LazyConstraint):
            yield from (constraint for constraint in component.values() if constraint.active)


def cost_terms(block: Any) -> tuple[list[Any], float]:
    """A block's active objectives as expressions to minimise, and -1 if they were maximised."""
    objectives = list(block.component_data_objects(Objective, active=True))
    terms = [goal.expr if goal.is_minimizing() else -goal.expr for goal in objectives]
    maximised = objectives and not any(goal.is_minimizing() for goal in objectives)
    return terms, -1.0 if maximised else 1.0


def dual_suffix(block: Any) -> Any:
    """The model's `dual` suffix, if it has one that takes duals in."""
    suffix = block.model().component("dual")
    return suffix if isinstance(suffix, Suffix) and suffix.import_enabled() else None


def _publish_duals(rows: list[Any], duals: Floats) -> None:
    pairs = zip(rows, duals.tolist(), strict=False)
    stated = [pair for pair in pairs if pair[0] is not None and not pair[0].is_variable_type()]
    suffix = dual_suffix(stated[0][0].parent_block()) if stated else None
    if suffix is not None:
        suffix.update(stated)


class RowSet:
    """Bounded rows: the stated constraints, then lazy ones in the order of their coming.

    Among links, None stands for another process's constraint, and a variable for its copies'.
    """

    def __init__(
        self, constraints: list[Any], lower: Floats, upper: Floats, lazy: list[LazyConstraint]
    ) -> None:
        self.constraints = constraints
        self.lower, self.upper = lower, upper
        self.lazy = lazy
        self.family_of = np.full(len(lower), -1)
        self.key_of = np.full(len(lower), -1)

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def lazy_count(self) -> int:
        """How many lazy rows it holds."""
        return len(self) - len(self.constraints)

    def keys(self, family: int) -> Ints:
        """The keys of the rows taken from one family."""
        return self.key_of[self.family_of == family]

    def take(self, family: int, keys: Ints) -> Matrix:
        """Append a family's rows, and return their coefficients on its variables."""
        source = self.lazy[family].family
        matrix, offset = source.rows(keys)
        lower, upper = source.bounds(keys)
        self.lower = np.concatenate([self.lower, lower - offset])
        self.upper = np.concatenate([self.upper, upper - offset])
        self.family_of = np.concatenate([self.family_of, np.full(len(keys), family)])
        self.key_of = np.concatenate([self.key_of, keys])
        return matrix

    def saved(self) -> Ints:
        """The lazy rows as (family, key) pairs, for `starting_rows`."""
        return np.column_stack([self.family_of, self.key_of])[len(self.constraints) :]

    def starting_rows(self, saved: Ints | None) -> Iterator[tuple[int, Ints]]:
        """The (family, keys) batches to start with: the saved ones in order, else the known."""
        if saved is None:
            for family, lazy in enumerate(self.lazy):
                yield family, np.union1d(lazy.family.initial(), lazy.added)
            return
        pairs = saved.reshape(-1, 2).astype(np.int64)
        for batch in (
            np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else ()
        ):
            family, keys = int(batch[0, 0]), batch[:, 1]
            try:
                self.lazy[family].family.bounds(keys)
            except IndexError as error:
                raise InputError("the warm start is from another model") from error
            yield family, keys

    def publish(self, duals: Floats | None) -> None:
        """Hand the lazy constraints their rows and duals, and the `dual` suffix its share."""
        for family, lazy in enumerate(self.lazy):
            rows = self.family_of == family
            lazy.added = self.key_of[rows]
            lazy.duals = np.full(rows.sum(), np.nan) if duals is None else duals[rows]
        if duals is not None:
            _publish_duals(self.constraints, duals)

    def weighted(self, weights: Floats) -> list[tuple[float, Any, Any]]:
        """(weight, component, index) for each row of a non-zero weight."""
        found = []
        for row in np.flatnonzero(weights).tolist():
            if row < len(self.constraints):
                if self.constraints[row] is None:
                    continue
                source = self.constraints[row].parent_component(), self.constraints[row].index()
            else:
                source = self.lazy[self.family_of[row]], int(self.key_of[row])
            found.append((abs(float(weights[row])), *source))
        return found


def conflict_of(
    weighted: list[tuple[float, Any, Any]], comm: Communicator = SERIAL
) -> tuple[tuple[Any, Any], ...]:
    """The rows that carry a proof of infeasibility, the weightiest first."""
    ranked = sorted(weighted, key=lambda row: -row[0])
    least = CONFLICT_SHARE * comm.largest(ranked[0][0] if ranked else 0.0)
    return tuple(row[1:] for row in ranked if row[0] >= least)


class Agent:
    """One block as arrays: its program, its rows so far, its last point and its solver."""

    def __init__(
        self,
        name: str,
        constraints: Iterable[Any],
        cost: Any,
        lazy: list[LazyConstraint],
        variables: Iterable[Any] = (),
    ) -> None:
        self.name = name
        watched = [variable for each in lazy for variable in each.family.variables]
        self.program: Program = compile_program(constraints, cost, [*variables, *watched])
        program = self.program
        self.size = len(program.columns)
        self.rows = RowSet(program.constraints, program.row_lower, program.row_upper, lazy)
        self.matrix = program.matrix
        self.x = program.values()
        self.duals: Floats | None = None
        self.solution: Solution | None = None
        self.solver: BlockSolver | None = None
        self._family_columns = [program.columns.of(each.family.variables) for each in lazy]

    @classmethod
    def of(cls, block: Any) -> "Agent":
        """The whole block as one agent, whose cost is the sum of its objectives."""
        cost = quicksum(cost_terms(block)[0])
        return cls(block.name, stated_constraints(block), cost, lazy_constraints(block))

    def attach(
        self, name: str | None, options: Mapping[str, Any] | None = None, penalised: bool = False
    ) -> BlockSolver:
        """Give the agent a persistent solver, which from now on gets every row that it takes."""
        self.solver = make_solver(self.program, name, options, penalised)
        if self.rows.lazy_count:
            self._pass_rows(len(self.program.constraints))
        return self.solver

    def _pass_rows(self, first: int) -> None:
        if self.solver is not None:
            rows = self.rows
            self.solver.add_rows(self.matrix[first:], rows.lower[first:], rows.upper[first:])

    def add_rows(self, family: int, keys: Ints) -> None:
        """Take in some rows of one family."""
        if len(keys):
            first = len(self.rows)
            wide = spread(self.rows.take(family, keys), self._family_columns[family], self.size)
            self.matrix = stack([self.matrix, wide])
            self._pass_rows(first)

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
        for family, lazy in enumerate(self.rows.lazy):
            point = self.x[self._family_columns[family]]
            keys, amounts = lazy.family.violated(point, tol, self.rows.keys(family))
            self.add_rows(family, keys)
            count, worst = count + len(keys), max(worst, largest(amounts))
        return count, worst

    def solve(self, time_limit: float) -> Solution:
        """Solve with the attached solver, keeping the point and the duals if there are any."""
        assert self.solver is not None
        solution = self.solver.solve(time_limit)
        if solution.x is not None:
            self.solution, self.x, self.duals = solution, solution.x, solution.duals
        return solution

    def publish(self, sign: float = 1.0) -> None:
        """Write the last point and duals into the Pyomo model."""
        self.program.load(self.x)
        duals = self.duals
        if duals is not None:
            duals = sign * np.pad(duals, (0, len(self.rows) - len(duals)))
        self.rows.publish(duals)
        curved = self.program.nonlinear_constraints
        if curved and self.solution is not None and self.solution.nonlinear_duals is not None:
            _publish_duals(curved, sign * self.solution.nonlinear_duals)

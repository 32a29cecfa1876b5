"""Pyomo constraints and an objective, compiled once into arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.repn.standard_repn import generate_standard_repn
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.matrices import factor_definite


class Columns:
    """Numbers Pyomo variables in the order in which they are met."""

    def __init__(self, variables: Iterable[Any] = ()) -> None:
        self.variables: list[Any] = []
        self._number: dict[int, int] = {}
        self.of(variables)

    def __len__(self) -> int:
        return len(self.variables)

    def of(self, variables: Iterable[Any]) -> Ints:
        """The variables' columns; those not met before get the next ones."""
        found = []
        for variable in variables:
            column = self._number.setdefault(id(variable), len(self.variables))
            if column == len(self.variables):
                self.variables.append(variable)
            found.append(column)
        return np.array(found, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `constant + linear·x + ½ x·quadratic·x` over bounds on x and on `matrix @ x`.

    `constraints` are the Pyomo constraints behind the rows. What arrays cannot hold stays an
    expression: `nonlinear_constraints`, and `nonlinear_cost` (None if there is none).
    """

    columns: Columns
    lower: Floats
    upper: Floats
    integer: Bools
    constant: float
    linear: Floats
    quadratic: Matrix
    constraints: list[Any]
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    nonlinear_constraints: list[Any]
    nonlinear_cost: Any

    @property
    def variables(self) -> list[Any]:
        """The Pyomo variable of each column."""
        return self.columns.variables

    @property
    def is_nonlinear(self) -> bool:
        """Whether it needs a solver of general nonlinear programs."""
        if self.nonlinear_constraints or self.nonlinear_cost is not None:
            return True
        return not _is_convex(self.quadratic)

    def cost(self, x: Floats) -> float:
        """The objective at x, less any `nonlinear_cost`."""
        return float(self.constant + self.linear @ x + x @ (self.quadratic @ x) / 2)

    def relaxed(self) -> "Program":
        """The program with no integer variables."""
        return replace(self, integer=np.zeros_like(self.integer))

    def values(self) -> Floats:
        """The values that the variables have now; the point nearest 0 for those with none."""
        held = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        return np.clip(held, self.lower, self.upper)

    def load(self, x: Floats) -> None:
        """Give the Pyomo variables these values."""
        for variable, number in zip(self.variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)


def _is_convex(quadratic: Matrix) -> bool:
    diagonal = quadratic.diagonal()
    if quadratic.nnz == np.count_nonzero(diagonal):
        return bool(np.all(diagonal >= 0))
    shift = 1e-9 * abs(quadratic).max() * sparse.eye_array(len(diagonal))
    return factor_definite(quadratic + shift) is not None


def as_bounds(pairs: list[Any]) -> tuple[Floats, Floats]:
    """Pyomo's (lower, upper) pairs as two arrays, with None as infinite."""
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def compile_program(
    constraints: Iterable[Any], objective: Any = 0.0, variables: Iterable[Any] = ()
) -> Program:
    """Compile constraints and an expression to minimise. `variables` get the first columns."""
    columns = Columns(variables)
    linear_rows, nonlinear_rows, row_bounds = [], [], []
    used: list[Any] = []
    entries: list[float] = []
    starts = [0]
    for constraint in constraints:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        form = generate_standard_repn(body, quadratic=False)
        if form.nonlinear_expr is not None:
            columns.of((*form.linear_vars, *form.nonlinear_vars))
            nonlinear_rows.append(constraint)
            continue
        linear_rows.append(constraint)
        used += form.linear_vars
        entries += form.linear_coefs
        starts.append(len(used))
        shift = value(form.constant)
        row_bounds.append(tuple(None if end is None else end - shift for end in (low, high)))
    row_columns = columns.of(used)

    cost = generate_standard_repn(objective, quadratic=True)
    cost_columns = columns.of(cost.linear_vars)
    first, second = (columns.of(pair[k] for pair in cost.quadratic_vars) for k in (0, 1))
    columns.of(cost.nonlinear_vars)
    size = len(columns)
    half = sparse.csr_array(
        (np.array(cost.quadratic_coefs, dtype=float), (first, second)), shape=(size, size)
    )
    lower, upper = as_bounds(
        [(v.value, v.value) if v.fixed else v.bounds for v in columns.variables]
    )
    row_lower, row_upper = as_bounds(row_bounds)
    linear = np.zeros(size)
    np.add.at(linear, cost_columns, np.array(cost.linear_coefs, dtype=float))
    return Program(
        columns=columns,
        lower=lower,
        upper=upper,
        integer=np.array([not (v.fixed or v.is_continuous()) for v in columns.variables], bool),
        constant=float(value(cost.constant)),
        linear=linear,
        quadratic=sparse.csr_array(half + half.T),
        constraints=linear_rows,
        matrix=sparse.csr_array(
            (np.array(entries, dtype=float), row_columns, starts), shape=(len(linear_rows), size)
        ),
        row_lower=row_lower,
        row_upper=row_upper,
        nonlinear_constraints=nonlinear_rows,
        nonlinear_cost=cost.nonlinear_expr,
    )

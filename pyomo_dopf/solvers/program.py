"""Pyomo constraints and an objective, compiled once into arrays."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.repn.standard_repn import generate_standard_repn
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Matrix
from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.base.matrices import factor_definite
from pyomo_dopf.solvers.bounds import column_bounds, row_bounds
from pyomo_dopf.solvers.constraint_rows import Columns, ConstraintRows, SmoothPart
from pyomo_dopf.solvers.refusals import NOT_FINITE, UNREADABLE, refusal
from pyomo_dopf.solvers.smooth.reading import NotSmooth, Reading
from pyomo_dopf.solvers.smooth.sums import Sums


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `constant + linear·x + ½ x·quadratic·x` over bounds on x and on `matrix @ x`.

    `constraints` are the Pyomo constraints behind the rows. What a matrix cannot hold stays an
    expression: `nonlinear_constraints`, and `nonlinear_cost` (None if there is none). If all of
    that is smooth, `smooth` has it too.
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
    smooth: SmoothPart | None = None

    @property
    def variables(self) -> list[Any]:
        """The Pyomo variable of each column."""
        return self.columns.variables

    @property
    def is_smooth(self) -> bool:
        """Whether it is continuous, with two derivatives that arrays can give."""
        is_quadratic = not self.nonlinear_constraints and self.nonlinear_cost is None
        return (is_quadratic or self.smooth is not None) and not self.integer.any()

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


def _with_cost(part: SmoothPart | None, cost: Any, columns: Columns) -> SmoothPart | None:
    part = part or SmoothPart(Sums.zeros(0), np.zeros(0), np.zeros(0), Sums.zeros(1))
    try:
        return replace(part, cost=Reading([cost]).rows(np.ones(1, dtype=bool), columns.of))
    except (NotSmooth, *UNREADABLE):
        return None


@collector_paused()
def compile_program(
    constraints: Iterable[Any], objective: Any = 0.0, variables: Iterable[Any] = ()
) -> Program:
    """Compile constraints and an expression to minimise. `variables` get the first columns."""
    check_alone()
    columns = Columns(variables)
    rows = ConstraintRows(columns)
    rows.take(list(constraints))
    coefficients, smooth = np.array(rows.entries, dtype=float), rows.smooth
    if not (finite := np.isfinite(coefficients)).all():
        raise refusal(rows.linear[bisect_right(rows.starts, np.argmin(finite)) - 1], NOT_FINITE)
    row_columns = columns.of(rows.used)

    try:
        cost = generate_standard_repn(objective, quadratic=True)
        numbers = np.array([cost.constant, *cost.linear_coefs, *cost.quadratic_coefs], dtype=float)
    except UNREADABLE as error:
        raise refusal(objective, error) from None
    if not np.isfinite(numbers).all():
        raise refusal(objective, NOT_FINITE)
    slopes, curvatures = np.split(numbers[1:], [len(cost.linear_coefs)])
    cost_columns = columns.of(cost.linear_vars)
    first, second = (columns.of(pair[k] for pair in cost.quadratic_vars) for k in (0, 1))
    columns.of(cost.nonlinear_vars)
    if cost.nonlinear_expr is not None and (smooth or not rows.nonlinear):
        smooth = _with_cost(smooth, cost.nonlinear_expr, columns)
    check_alone()
    size = len(columns)
    half = sparse.csr_array((curvatures, (first, second)), shape=(size, size))
    lower, upper, integer = column_bounds(columns.variables)
    row_lower, row_upper = row_bounds(rows.linear, rows.ends, rows.constants)
    linear = np.zeros(size)
    np.add.at(linear, cost_columns, slopes)
    return Program(
        columns=columns,
        lower=lower,
        upper=upper,
        integer=integer,
        constant=float(numbers[0]),
        linear=linear,
        quadratic=sparse.csr_array(half + half.T),
        constraints=rows.linear,
        matrix=sparse.csr_array(
            (coefficients, row_columns, rows.starts), shape=(len(rows.linear), size)
        ),
        row_lower=row_lower,
        row_upper=row_upper,
        nonlinear_constraints=rows.nonlinear,
        nonlinear_cost=cost.nonlinear_expr,
        smooth=smooth,
    )

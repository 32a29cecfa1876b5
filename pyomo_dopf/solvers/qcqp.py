"""A Pyomo block whose cost and constraints are at most quadratic, as one list of products."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.deadline import check_alone, checking
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.solvers.bounds import column_bounds, row_bounds
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.refusals import NOT_FINITE, UNREADABLE, refusal

ONE = -1
"""The column of the constant 1, which follows the variables."""

_Terms = list[tuple[int, int, float]]


@dataclass(frozen=True, eq=False)
class Qcqp:
    """Minimise row 0, with the next `equalities` rows at 0 and the others at most 0.

    A row is the sum of its terms `coefficient * w[first] * w[second]`, where w is the variables
    followed by 1. `sources` has, for each row, its constraint, or its variable if it is a bound,
    and `signs` is -1 where the row states a lower bound.
    """

    variables: list[Any]
    sources: list[Any]
    signs: Floats
    equalities: int
    row: Ints
    first: Ints
    second: Ints
    coefficient: Floats

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.variables)

    @property
    def inequalities(self) -> int:
        """The number of rows that are at most 0."""
        return len(self.sources) - 1 - self.equalities

    def rows(self, x: Floats) -> Floats:
        """Every row's value at x."""
        w = np.append(x, 1.0)
        terms = self.coefficient * w[self.first] * w[self.second]
        return np.bincount(self.row, terms, len(self.sources)).astype(float)

    def form(self, weights: Floats) -> Floats:
        """The symmetric matrix M for which `w·M·w` is the weighted sum of the rows."""
        order, terms = self.size + 1, weights[self.row] * self.coefficient / 2
        half = np.bincount(self._places, terms, order * order).reshape(order, order)
        return (half + half.T).astype(float, copy=False)

    @cached_property
    def _places(self) -> Ints:
        order = self.size + 1
        return self.first % order * order + self.second % order

    def constraint_duals(self, multipliers: Floats) -> list[tuple[Any, float]]:
        """Each constraint with its dual as Pyomo has it, given the rows' multipliers."""
        duals: dict[int, tuple[Any, float]] = {}
        for source, dual in zip(self.sources[1:], (-self.signs * multipliers)[1:], strict=True):
            if not source.is_variable_type():
                duals[id(source)] = source, duals.get(id(source), (None, 0.0))[1] + float(dual)
        return list(duals.values())

    def values(self) -> Floats:
        """The values that the variables have now; 0 for those with none."""
        return np.array([variable.value or 0.0 for variable in self.variables], dtype=float)

    def load(self, x: Floats) -> None:
        """Give the Pyomo variables these values."""
        for variable, number in zip(self.variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)


def compile_qcqp(
    constraints: Iterable[Any],
    objective: Any = 0.0,
    variables: Iterable[Any] = (),
    bounds: bool = True,
) -> Qcqp:
    """Compile constraints and an expression to minimise. `variables` get the first columns.

    Their bounds become rows too, unless `bounds` is off.
    """
    columns = Columns(variables)
    constant, cost = _terms(objective, columns, objective)
    cost.insert(0, (ONE, ONE, constant))
    sources, bodies, pairs, constants = list(constraints), [], [], []
    for constraint in checking(sources):
        try:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        except UNREADABLE as error:
            raise refusal(constraint, error) from None
        constant, terms = _terms(body, columns, constraint)
        bodies.append(terms)
        pairs.append((low, high))
        constants.append(constant)
    row_lower, row_upper = row_bounds(sources, pairs, constants)
    bounded = columns.variables if bounds else []
    lower, upper, integer = column_bounds(bounded)
    if integer.any():
        name = columns.variables[int(np.argmax(integer))].name
        raise InputError(f"{name} is an integer variable, which this solver cannot take")
    ranges = zip(
        sources + bounded,
        bodies + [[(column, ONE, 1.0)] for column in range(len(bounded))],
        row_lower.tolist() + lower.tolist(),
        row_upper.tolist() + upper.tolist(),
        strict=True,
    )

    sides = [
        (source, *side)
        for source, terms, *ends in checking(ranges)
        for side in _sides(terms, *ends)
    ]
    rows = [(objective, cost, 1.0)]
    for wanted in (True, False):
        rows += [(source, terms, sign) for source, terms, sign, equal in sides if equal == wanted]
    table = np.array(
        [(r, *term) for r, (_, terms, _) in checking(enumerate(rows)) for term in terms]
    )
    check_alone()
    row, first, second = np.ascontiguousarray(table[:, :3].T, dtype=np.int64)
    if not (finite := np.isfinite(table[:, 3])).all():
        raise refusal(rows[row[np.argmin(finite)]][0], NOT_FINITE)
    return Qcqp(
        variables=columns.variables,
        sources=[source for source, _, _ in rows],
        signs=np.array([sign for _, _, sign in rows]),
        equalities=sum(equal for *_, equal in sides),
        row=row,
        first=first,
        second=second,
        coefficient=table[:, 3].copy(),
    )


def _terms(expression: Any, columns: Columns, owner: Any) -> tuple[float, _Terms]:
    """The constant of an expression, and its other terms."""
    try:
        form = generate_standard_repn(expression, quadratic=True)
        constant = float(form.constant)
    except UNREADABLE as error:
        raise refusal(owner, error) from None
    if form.nonlinear_expr is not None:
        raise refusal(owner, "is not quadratic, which this solver cannot take")
    single = columns.of(form.linear_vars).tolist()
    paired = columns.of(v for pair in form.quadratic_vars for v in pair).tolist()
    return constant, [
        *zip(single, [ONE] * len(single), form.linear_coefs, strict=True),
        *zip(paired[::2], paired[1::2], form.quadratic_coefs, strict=True),
    ]


def _sides(terms: _Terms, low: float, high: float) -> Iterator[tuple[_Terms, float, bool]]:
    """The rows that state `low <= terms <= high`, each as (terms, sign, is an equality)."""
    # A constant within its bounds would leave a barrier no interior, or a row no gradient.
    if not terms and low <= 0 <= high:
        return
    if low == high:
        yield [*terms, (ONE, ONE, -low)], 1.0, True
        return
    if high < np.inf:
        yield [*terms, (ONE, ONE, -high)], 1.0, False
    if low > -np.inf:
        yield [*((i, j, -c) for i, j, c in terms), (ONE, ONE, low)], -1.0, False

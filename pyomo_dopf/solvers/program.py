"""Pyomo constraints and an objective, compiled once into arrays."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import Reals
from pyomo.core.expr import LinearExpression
from pyomo.repn.standard_repn import generate_standard_repn
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import factor_definite
from pyomo_dopf.solvers.fixed_parts import folded, worth
from pyomo_dopf.solvers.refusals import NOT_FINITE, UNREADABLE, refusal
from pyomo_dopf.solvers.smooth.reading import NotSmooth, Reading
from pyomo_dopf.solvers.smooth.sums import Sums

INFINITE = 1e19
"""A bound of this size or more is no bound."""
_NUMBERS = (float, int)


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
        variables, number = list(variables), self._number
        ids = list(map(id, variables))
        with suppress(KeyError):
            return np.fromiter(map(number.__getitem__, ids), np.int64, len(ids))
        for key, variable in zip(ids, variables, strict=True):
            if key not in number:
                number[key] = len(number)
                self.variables.append(variable)
        return np.fromiter(map(number.__getitem__, ids), np.int64, len(ids))


@dataclass(frozen=True, eq=False)
class SmoothPart:
    """A program's nonlinear constraints as arrays, and its nonlinear cost as one row."""

    rows: Sums
    lower: Floats
    upper: Floats
    cost: Sums

    def numbers(self) -> list[Floats]:
        """All its data."""
        return [self.lower, self.upper, *self.rows.numbers(), *self.cost.numbers()]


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


def widened(lower: Floats, upper: Floats, far: float = INFINITE) -> tuple[Floats, Floats]:
    """Copies of the bounds, with lower ones from `-far` and upper ones from `far` infinite."""
    return (
        np.where(np.less_equal(lower, -far), -np.inf, lower),
        np.where(np.greater_equal(upper, far), np.inf, upper),
    )


def as_bounds(pairs: list[Any]) -> tuple[Floats, Floats]:
    """Pyomo's (lower, upper) pairs as two arrays, with None and all from 1e19 as infinite."""
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return widened(np.fmax(lower, -np.inf), np.fmin(upper, np.inf))


def _refuse_unless(sound: Bools, parts: list[Any], fault: str) -> None:
    if not sound.all():
        raise refusal(parts[int(np.argmin(sound))], fault)


def _reachable(lower: Floats, upper: Floats, parts: list[Any]) -> tuple[Floats, Floats]:
    _refuse_unless(
        (lower < INFINITE) & (upper > -INFINITE),
        parts,
        f"must reach {INFINITE:g} or more in size, which counts as infinite; use larger units",
    )
    return lower, upper


def row_bounds(
    constraints: list[Any], pairs: list[Any], constants: list[float]
) -> tuple[Floats, Floats]:
    """The bounds of the constraints, less the constants of their bodies."""
    shift = np.array(constants, dtype=float)
    _refuse_unless(~np.isnan(shift), constraints, NOT_FINITE)
    lower, upper = (end - np.where(np.isinf(end), 0.0, shift) for end in as_bounds(pairs))
    return _reachable(*widened(lower, upper), constraints)


def _ends(lower: Any, upper: Any) -> tuple[float, float] | None:
    """The values of two bounds; None leaves them to Pyomo, to convert or to refuse."""
    low = -math.inf if lower is None else worth(lower)
    high = math.inf if upper is None else low if upper is lower else worth(upper)
    is_plain = isinstance(low, _NUMBERS) and isinstance(high, _NUMBERS)
    return (low, high) if is_plain and low < math.inf and high > -math.inf else None


def column_bounds(variables: list[Any]) -> tuple[Floats, Floats, Bools]:
    """The variables' lower and upper bounds, and which of them are integer."""
    pairs, integer = [], []
    is_whole: dict[int, bool] = {}
    try:
        for variable in variables:
            if variable.fixed:
                pairs.append((_fixed_value(variable),) * 2)
                integer.append(False)
                continue
            domain = variable.domain
            if id(domain) not in is_whole:
                is_whole[id(domain)] = _is_integer(variable)
            pairs.append((domain is Reals and _ends(variable._lb, variable._ub)) or variable.bounds)
            integer.append(is_whole[id(domain)])
    except InputError:
        raise
    except UNREADABLE as error:
        raise refusal(variable, error) from None
    lower, upper = _reachable(*as_bounds(pairs), variables)
    whole = np.array(integer, dtype=bool)
    lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-6) + 0.0, np.floor(upper[whole] + 1e-6)
    return lower, upper, whole


def _fixed_value(variable: Any) -> Any:
    number = variable.value
    if number is None or number != number:
        raise InputError(
            f"variable {variable.name} is fixed, but its value is {number}; "
            "give it a number, or unfix it"
        )
    return number


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(
            f"variable {variable.name} has a domain that is neither an interval nor a range of "
            "consecutive integers; write a stepped one as first + step * k for an integer k, and "
            "a finite set with one binary variable a value"
        )
    return True


def _smooth_rows(constraints: list[Any], columns: Columns) -> tuple[list[Any], SmoothPart] | None:
    """The nonlinear ones among some constraints, read together; None unless all are smooth."""
    try:
        stated = [constraint.to_bounded_expression() for constraint in constraints]
        may_bend = [type(body) is not LinearExpression for _, body, _ in stated]
        reading = Reading([body for _, body, _ in compress(stated, may_bend)])
        is_bent = reading.sums.degree() > 1
        pairs = [_ends(low, high) for low, _, high in compress(compress(stated, may_bend), is_bent)]
    except (NotSmooth, *UNREADABLE):
        return None
    if None in pairs:
        return None
    bent = list(compress(compress(constraints, may_bend), is_bent))
    rows, (lower, upper) = reading.rows(is_bent, columns.of), as_bounds(pairs)
    return bent, SmoothPart(rows, lower, upper, Sums.zeros(1))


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
    columns = Columns(variables)
    linear_rows, ends, constants = [], [], []
    nonlinear_rows: list[Any] = []
    used: list[Any] = []
    entries: list[float] = []
    starts = [0]
    constraints, smooth, taken = list(constraints), None, set[int]()
    for number, constraint in enumerate(constraints):
        if id(constraint) in taken:
            continue
        try:
            low, body, high = constraint.to_bounded_expression()
            pair = _ends(low, high) or constraint.to_bounded_expression(evaluate_bounds=True)[::2]
            form = generate_standard_repn(folded(body), quadratic=False)
            constant = float(form.constant)
        except UNREADABLE as error:
            raise refusal(constraint, error) from None
        if form.nonlinear_expr is not None:
            if math.isnan(constant) or not math.isfinite(sum(form.linear_coefs)):
                raise refusal(constraint, NOT_FINITE)
            # One at a time, Pyomo takes five times as long over them.
            if not nonlinear_rows and (read := _smooth_rows(constraints[number:], columns)):
                (nonlinear_rows, smooth), taken = read, set(map(id, read[0]))
            if id(constraint) not in taken:
                columns.of((*form.linear_vars, *form.nonlinear_vars))
                nonlinear_rows.append(constraint)
                smooth = None
            continue
        linear_rows.append(constraint)
        used += form.linear_vars
        entries += form.linear_coefs
        starts.append(len(used))
        ends.append(pair)
        constants.append(constant)
    coefficients = np.array(entries, dtype=float)
    if not (finite := np.isfinite(coefficients)).all():
        raise refusal(linear_rows[bisect_right(starts, np.argmin(finite)) - 1], NOT_FINITE)
    row_columns = columns.of(used)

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
    if cost.nonlinear_expr is not None and (smooth or not nonlinear_rows):
        smooth = _with_cost(smooth, cost.nonlinear_expr, columns)
    size = len(columns)
    half = sparse.csr_array((curvatures, (first, second)), shape=(size, size))
    lower, upper, integer = column_bounds(columns.variables)
    row_lower, row_upper = row_bounds(linear_rows, ends, constants)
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
        constraints=linear_rows,
        matrix=sparse.csr_array(
            (coefficients, row_columns, starts), shape=(len(linear_rows), size)
        ),
        row_lower=row_lower,
        row_upper=row_upper,
        nonlinear_constraints=nonlinear_rows,
        nonlinear_cost=cost.nonlinear_expr,
        smooth=smooth,
    )

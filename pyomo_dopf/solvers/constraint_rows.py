"""Pyomo constraints, sorted into linear rows and nonlinear ones as they are read."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from pyomo.repn.standard_repn import generate_standard_repn

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.deadline import check_alone, checking
from pyomo_dopf.solvers.bounds import bound_values, plain_ends, widened
from pyomo_dopf.solvers.fixed_parts import folded
from pyomo_dopf.solvers.refusals import NOT_FINITE, UNREADABLE, refusal
from pyomo_dopf.solvers.smooth.reading import NotSmooth, Reading
from pyomo_dopf.solvers.smooth.sums import Sums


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


@dataclass(eq=False)
class ConstraintRows:
    """Constraints as they are compiled. Linear row k has the entries from `starts[k]` on."""

    columns: Columns
    linear: list[Any] = field(default_factory=list)
    ends: list[Any] = field(default_factory=list)
    constants: list[float] = field(default_factory=list)
    used: list[Any] = field(default_factory=list)
    entries: list[float] = field(default_factory=list)
    starts: list[int] = field(default_factory=lambda: [0])
    nonlinear: list[Any] = field(default_factory=list)
    smooth: SmoothPart | None = None

    def take(self, constraints: list[Any]) -> None:
        """Take them one at a time, up to the first that is nonlinear; then together if it can."""
        for number, constraint in checking(enumerate(constraints)):
            try:
                low, body, high = constraint.to_bounded_expression()
                pair = (
                    plain_ends(low, high)
                    or constraint.to_bounded_expression(evaluate_bounds=True)[::2]
                )
                form = generate_standard_repn(folded(body), quadratic=False)
                constant = float(form.constant)
            except UNREADABLE as error:
                raise refusal(constraint, error) from None
            if form.nonlinear_expr is None:
                self.linear.append(constraint)
                self.used += form.linear_vars
                self.entries += form.linear_coefs
                self.starts.append(len(self.used))
                self.ends.append(pair)
                self.constants.append(constant)
                continue
            if math.isnan(constant) or not math.isfinite(sum(form.linear_coefs)):
                raise refusal(constraint, NOT_FINITE)
            if not self.nonlinear and (left := self._together(constraints[number:])) is not None:
                return self.take(left)
            self.columns.of((*form.linear_vars, *form.nonlinear_vars))
            self.nonlinear.append(constraint)
            self.smooth = None
        return None

    def _together(self, constraints: list[Any]) -> list[Any] | None:
        """Take smooth rows in a fifth of the time. Returns those left; None if it takes none."""
        try:
            lows, bodies, highs = zip(
                *(each.to_bounded_expression() for each in checking(constraints)), strict=True
            )
            reading, ends = (
                Reading(bodies),
                np.array([bound_values(lows, -np.inf), bound_values(highs, np.inf)]),
            )
        except (NotSmooth, *UNREADABLE):
            return None
        check_alone()
        is_bent = reading.sums.degree() > 1
        if not (is_bent[0] and np.all((ends[0] < np.inf) & (ends[1] > -np.inf))):
            return None
        self.nonlinear, rows = (
            list(compress(constraints, is_bent)),
            reading.rows(is_bent, self.columns.of),
        )
        self.smooth = SmoothPart(rows, *widened(*ends[:, is_bent]), Sums.zeros(1))
        check_alone()
        linear = list(compress(constraints, ~is_bent))
        if (terms := reading.linear_terms(~is_bent)) is None:
            return linear
        self.linear += linear
        self.starts += (len(self.used) + np.cumsum(terms[2])).tolist()
        self.used += terms[0]
        self.entries += terms[1].tolist()
        self.ends += ends[:, ~is_bent].T.tolist()
        self.constants += reading.sums.constant[~is_bent].tolist()
        return []

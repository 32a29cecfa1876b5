"""The values of `Sums`, with exact first and second derivatives on a fixed pattern.

Slopes go up the expressions, from the variables. Weights come down, and each function adds its
second derivative times the products of its arguments' slopes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints, picked
from pyomo_dopf.solvers.smooth.functions import FUNCTIONS
from pyomo_dopf.solvers.smooth.sums import Calls, Sums


def matches(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Every pair of positions at which two arrays of whole numbers from 0 agree."""
    counts = np.bincount(second, minlength=first.max(initial=-1) + 1)
    repeats = counts[first]
    left = np.repeat(np.arange(len(first)), repeats)
    shift = (np.cumsum(counts) - counts)[first] - (np.cumsum(repeats) - repeats)
    return left, np.argsort(second, kind="stable")[np.arange(len(left)) + shift[left]]


def pairs_within(row: Ints) -> tuple[Ints, Ints]:
    """Every pair of entries of one row, once, and each entry with itself."""
    left, right = matches(row, row)
    return left[is_once := left <= right], right[is_once]


class Derivatives:
    """Rows over `size` variables. A column from `size` on stands for a row of `definitions`.

    Call `values`, and then at that point `jacobian`, and then `hessian`.

    Attributes:
        row, column: The places of the Jacobian's entries, by row and each place once.
        bent: The two columns of each of the Hessian's entries. Entries at one place add up, and
            each stands at its mirror image too, so one on the diagonal counts twice.
        through_definitions: After `hessian`, the weighted rows' slope by each defined variable.
    """

    row: Ints
    column: Ints

    def __init__(self, sums: Sums, size: int, definitions: Sums | None = None) -> None:
        self._inner = Derivatives(definitions, size) if definitions else None
        self._top = _Level(sums, size, self._inner)
        places, self._slot = np.unique(self._top.row * size + self._top.column, return_inverse=True)
        self.row, self.column = np.divmod(places, max(size, 1))
        inner = [self._inner.bent] if self._inner else []
        self.bent: Ints = np.hstack([np.zeros((2, 0), np.int64), *self._top.bent(), *inner])
        self.value, self.through_definitions = sums.constant, np.zeros(0)

    @property
    def defined(self) -> Floats:
        """The values of the defined variables."""
        return self._inner.value if self._inner else np.zeros(0)

    def values(self, x: Floats) -> Floats:
        """The rows' values."""
        self.value = self._top.values(np.append(x, self._inner.values(x)) if self._inner else x)
        return self.value

    def magnitudes(self, x: Floats) -> Floats:
        """For each row, the sum of its terms' sizes. It takes the place of `values`."""
        self.values(x)
        return self._top.magnitudes(np.append(x, self.defined))

    def jacobian(self) -> Floats:
        """The entries at `row` and `column`."""
        slopes = self._top.slopes(self._inner.jacobian() if self._inner else np.zeros(0))
        return _added(self._slot, slopes, len(self.row))

    def hessian(self, weights: Floats) -> list[Floats]:
        """The entries at `bent` for the weighted sum of the rows, in pieces."""
        self.through_definitions = np.zeros(len(self.defined))
        found = list(self._top.bends(weights, self.through_definitions))
        return found + self._inner.hessian(self.through_definitions) if self._inner else found


def _added(row: Ints, terms: Floats, count: int) -> Floats:
    return np.bincount(row, terms, count).astype(float, copy=False)


class _Level:
    """One `Sums`. It has a slope for each way in which a variable reaches a row."""

    row: Ints
    column: Ints

    def __init__(self, sums: Sums, size: int, inner: Derivatives | None) -> None:
        self._sums, self._calls = sums, [_Calls(each, size, inner) for each in sums.calls]
        self._is_one_each = np.array_equal(sums.row, np.arange(len(sums)))
        is_defined = sums.column >= size
        self._plain = sums.weight[~is_defined]
        rows, columns = [sums.row[~is_defined]], [sums.column[~is_defined]]
        self._defined = replace(
            sums,
            row=sums.row[is_defined],
            column=sums.column[is_defined] - size,
            weight=sums.weight[is_defined],
        )
        if inner and is_defined.any():
            term, self._entry = matches(self._defined.column, inner.row)
            self._factor = self._defined.weight[term]
            rows.append(self._defined.row[term])
            columns.append(inner.column[self._entry])
        for each in self._calls:
            rows += each.rows
            columns += [argument.column for argument in each.arguments]
        self.row, self.column = np.concatenate(rows), np.concatenate(columns)
        self.value, self.slope = sums.constant, self._plain

    def bent(self) -> Iterator[Ints]:
        for each in self._calls:
            yield from each.bent()

    def values(self, x: Floats) -> Floats:
        sums, count = self._sums, len(self._sums)
        self.value = sums.constant
        if len(sums.row):
            terms = sums.weight * picked(x, sums.column)
            self.value = self.value + (
                terms if self._is_one_each else _added(sums.row, terms, count)
            )
        for each in self._calls:
            self.value = self.value + _added(each.row, each.weight * each.values(x), count)
        return self.value

    def magnitudes(self, x: Floats) -> Floats:
        sums = self._sums
        terms = [(sums.row, sums.weight * x[sums.column])]
        terms += [(each.row, each.weight * each.value) for each in self._calls]
        return np.abs(sums.constant) + sum(_added(row, np.abs(t), len(sums)) for row, t in terms)

    def slopes(self, of_definitions: Floats) -> Floats:
        parts = (
            [self._factor * picked(of_definitions, self._entry)] if len(self._defined.row) else []
        )
        for each in self._calls:
            parts += each.slopes(of_definitions)
        if parts:
            self.slope = np.concatenate([self._plain, *parts])
        return self.slope

    @property
    def is_linear(self) -> bool:
        return not (self._calls or len(self._defined.row))

    def bends(self, weights: Floats, through: Floats) -> Iterator[Floats]:
        if len((defined := self._defined).row):
            through += np.bincount(
                defined.column, defined.weight * picked(weights, defined.row), len(through)
            )
        for each in self._calls:
            yield from each.bends(each.weight * picked(weights, each.row), through)


class _Calls:
    """One function, on all its arguments at once."""

    def __init__(self, calls: Calls, size: int, inner: Derivatives | None) -> None:
        self.row, self.weight, self._function = calls.row, calls.weight, FUNCTIONS[calls.function]
        self.arguments = [_Level(each, size, inner) for each in calls.arguments]
        self.rows: list[Ints] = [self.row[argument.row] for argument in self.arguments]
        self._pairs = []
        for first, second in self._function.bends:
            a, b = self.arguments[first], self.arguments[second]
            left, right = pairs_within(a.row) if a is b else matches(a.row, b.row)
            share = [np.where(left == right, 0.5, 1.0)] if a is b else []
            self._pairs.append((a, b, left, right, a.row[left], share))

    def bent(self) -> Iterator[Ints]:
        for a, b, left, right, *_ in self._pairs:
            yield np.array([a.column[left], b.column[right]])
        for argument in self.arguments:
            yield from argument.bent()

    def values(self, x: Floats) -> Floats:
        self.value = self._function.value(*(argument.values(x) for argument in self.arguments))
        return self.value

    def slopes(self, of_definitions: Floats) -> list[Floats]:
        found = self._function.derivatives(self.value, *(each.value for each in self.arguments))
        self._first, self._second = found[: len(self.arguments)], found[len(self.arguments) :]
        return [
            picked(self.weight * first, argument.row) * argument.slopes(of_definitions)
            for argument, first in zip(self.arguments, self._first, strict=True)
        ]

    def bends(self, weights: Floats, through: Floats) -> Iterator[Floats]:
        for (a, b, left, right, call, share), second in zip(self._pairs, self._second, strict=True):
            entries = picked(weights * second, call)
            for factor in (picked(a.slope, left), picked(b.slope, right), *share):
                entries *= factor
            yield entries
        for argument, first in zip(self.arguments, self._first, strict=True):
            if not argument.is_linear:
                yield from argument.bends(weights * first, through)

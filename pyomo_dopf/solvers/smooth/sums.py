"""Many expressions at once: each a constant, linear terms, and functions of further such sums."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.solvers.smooth.functions import FUNCTIONS


@dataclass(frozen=True, eq=False)
class Calls:
    """Call k of one function, on row k of each argument, adds `weight[k]` times to `row[k]`."""

    function: str
    row: Ints
    weight: Floats
    arguments: tuple["Sums", ...]


@dataclass(frozen=True, eq=False)
class Sums:
    """Rows `constant + Σ weight x[column] + Σ calls`. Linear term k is in `row[k]`."""

    constant: Floats
    row: Ints
    column: Ints
    weight: Floats
    calls: tuple[Calls, ...] = ()

    def __len__(self) -> int:
        return len(self.constant)

    @classmethod
    def zeros(cls, count: int) -> "Sums":
        """So many rows with no terms."""
        nothing = np.zeros(0, dtype=np.int64)
        return cls(np.zeros(count), nothing, nothing, np.zeros(0))

    @classmethod
    def of_matrix(cls, matrix: Matrix) -> "Sums":
        """The rows of `matrix @ x`."""
        entries = sparse.coo_array(matrix)
        row, column = (each.astype(np.int64) for each in entries.coords)
        return cls(np.zeros(matrix.shape[0]), row, column, entries.data.astype(float))

    @classmethod
    def of_columns(cls, column: Ints) -> "Sums":
        """A row for each of these variables."""
        count = len(column)
        return cls(np.zeros(count), np.arange(count), column.astype(np.int64), np.ones(count))

    @classmethod
    def placed(cls, count: int, parts: Sequence[tuple["Sums", Ints | int]]) -> "Sums":
        """So many rows, to which each part adds: in the given rows, or from the given one on."""
        at = [(p, np.arange(len(p)) + rows if isinstance(rows, int) else rows) for p, rows in parts]
        constant = np.zeros(count)
        for part, rows in at:
            constant[rows] += part.constant
        return cls(
            constant,
            np.concatenate([rows[part.row] for part, rows in at]),
            np.concatenate([part.column for part, _ in at]),
            np.concatenate([part.weight for part, _ in at]),
            tuple(replace(c, row=rows[c.row]) for part, rows in at for c in part.calls),
        )

    def take(self, chosen: Bools) -> "Sums":
        """Some of the rows."""
        if chosen.all():
            return self
        number, kept, calls = np.cumsum(chosen) - 1, chosen[self.row], []
        for each in self.calls:
            if (own := chosen[each.row]).any():
                arguments = tuple(argument.take(own) for argument in each.arguments)
                calls.append(
                    Calls(each.function, number[each.row[own]], each.weight[own], arguments)
                )
        linear = number[self.row[kept]], self.column[kept], self.weight[kept]
        return Sums(self.constant[chosen], *linear, tuple(calls))

    def renumbered(self, column: Ints) -> "Sums":
        """The same rows, with variable k in `column[k]`."""
        calls = tuple(
            replace(each, arguments=tuple(a.renumbered(column) for a in each.arguments))
            for each in self.calls
        )
        return replace(self, column=column[self.column], calls=calls)

    def inner_terms(self) -> tuple[Ints, Ints]:
        """The row and the column of each variable that stands inside a function."""
        found = [(self.row[:0], self.column[:0])]
        for each in self.calls:
            for argument in each.arguments:
                for row, column in ((argument.row, argument.column), argument.inner_terms()):
                    found.append((each.row[row], column))
        rows, columns = zip(*found, strict=True)
        return np.concatenate(rows), np.concatenate(columns)

    def numbers(self) -> Iterator[Floats]:
        """Its constants and weights, at every depth."""
        yield from (self.constant, self.weight)
        for each in self.calls:
            yield each.weight
            for argument in each.arguments:
                yield from argument.numbers()

    def degree(self) -> Ints:
        """For each row: 0 if it is constant, 1 if linear, and else 2."""
        degree = np.zeros(len(self), dtype=np.int64)
        degree[self.row] = 1
        for each in self.calls:
            inner = [argument.degree() for argument in each.arguments]
            own = np.max(inner, axis=0)
            for first, second in FUNCTIONS[each.function].bends:
                own[(inner[first] > 0) & (inner[second] > 0)] = 2
            np.maximum.at(degree, each.row, own)
        return degree

"""Families of linear rows that enter a model only when they are violated."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix, excess
from pyomo_dopf.base.errors import InputError


def linear_expression(coefficients: Floats, variables: list[Any], constant: float = 0.0) -> Any:
    """`constant + coefficients · variables` as one flat Pyomo expression."""
    terms = zip(coefficients.tolist(), variables, strict=True)
    monomials = [MonomialTermExpression(term) for term in terms if term[0]]
    return LinearExpression([constant, *monomials] if constant else monomials)


def linear_expressions(matrix: Matrix, variables: list[Any]) -> list[Any]:
    """One flat Pyomo expression for each row of `matrix @ variables`."""
    rows = sparse.csr_array(matrix)
    picked = [variables[column] for column in rows.indices.tolist()]
    starts = rows.indptr.tolist()
    return [
        linear_expression(rows.data[first:last], picked[first:last])
        for first, last in pairwise(starts)
    ]


def bounded(lower: float, body: Any, upper: float) -> Any:
    """What a Pyomo constraint takes for `lower <= body <= upper`; either may be infinite."""
    if lower == upper:
        return (body, float(upper))
    return (
        None if lower == -np.inf else float(lower),
        body,
        None if upper == np.inf else float(upper),
    )


def worst_first(amounts: Floats, above: float, most: int) -> Ints:
    """The positions of the largest amounts over a threshold, largest first."""
    over = np.flatnonzero(amounts > above)
    return over[np.argsort(-amounts[over], kind="stable")[:most]]


class Family(ABC):
    """The rows `lower[k] <= a_k · x + offset_k <= upper[k]`, with x the values of `variables`.

    A subclass says what all rows are worth at a point, and builds only those asked for. One
    with too many rows to hold at once overrides `violated` and `bounds` instead of passing bounds.
    """

    most: int = 50
    """How many rows a round may add."""

    def __init__(
        self, variables: Iterable[Any], lower: ArrayLike = (), upper: ArrayLike = ()
    ) -> None:
        self.variables = list(variables)
        self.lower, self.upper = (
            np.array(side, dtype=float) for side in np.broadcast_arrays(lower, upper)
        )

    def values(self, x: Floats) -> Floats:
        """What every row is worth at x."""
        raise NotImplementedError("a Family needs `values`, or a `violated` of its own")

    @abstractmethod
    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        """The coefficients, dense or sparse, and the offsets of the given rows."""

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        """The lower and upper bounds of the given rows."""
        return self.lower[keys], self.upper[keys]

    def initial(self) -> Ints:
        """The rows to start with."""
        return np.zeros(0, dtype=np.int64)

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        """The worst rows beyond `tol` that are not yet added, and by how much each is out.

        A negative `tol` also asks for the rows that are that close to a bound.
        """
        amounts = excess(self.values(x), self.lower, self.upper)
        amounts[added] = -np.inf
        keys = worst_first(amounts, tol, self.most)
        return keys, amounts[keys]

    def all_keys(self) -> Ints:
        """Every row that has a bound."""
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))


class MatrixFamily(Family):
    """The rows `lower <= matrix @ variables <= upper` of a matrix that is at hand."""

    def __init__(
        self,
        variables: Iterable[Any],
        matrix: Matrix,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        self.matrix = (
            sparse.csr_array(matrix) if sparse.issparse(matrix) else np.array(matrix, float)
        )
        super().__init__(variables, np.broadcast_to(lower, self.matrix.shape[0]), upper)
        if self.matrix.shape[1:] != (len(self.variables),):
            raise InputError(
                f"a {self.matrix.shape} matrix does not fit {len(self.variables)} variables"
            )

    def values(self, x: Floats) -> Floats:
        return self.matrix @ x

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        return self.matrix[keys], np.zeros(len(keys))


class LazyConstraint(IndexedConstraint):
    """Declares a family on a block: `block.limits = LazyConstraint(family)`.

    After a solve, `added` has the keys of the rows that were needed and `duals` their duals; the
    next solve starts with them. Other Pyomo solvers see only the rows written by `write_rows`.
    """

    def __init__(self, family: Family) -> None:
        super().__init__(AnyIndex)
        self.family = family
        self.added: Ints = np.zeros(0, dtype=np.int64)
        self.duals: Floats = np.zeros(0)

    def write_rows(self, keys: Ints) -> None:
        """State the given rows as ordinary Pyomo constraints, indexed by key."""
        for first in range(0, len(keys), 256):
            chunk = keys[first : first + 256]
            matrix, offset = self.family.rows(chunk)
            lower, upper = self.family.bounds(chunk)
            bodies = linear_expressions(matrix, self.family.variables)
            for row in zip(chunk.tolist(), lower - offset, bodies, upper - offset, strict=True):
                self[row[0]] = bounded(*row[1:])


def lazy_constraints(block: Any, descend: bool = True) -> list[LazyConstraint]:
    """The active lazy constraints of a block."""
    found = block.component_objects(Constraint, active=True, descend_into=descend)
    return [component for component in found if isinstance(component, LazyConstraint)]


def write_all_rows(model: Any) -> None:
    """Write out every lazy row of a model, so that any Pyomo solver can solve it."""
    for constraint in lazy_constraints(model):
        constraint.write_rows(constraint.family.all_keys())

"""Families of linear rows, as arrays that are built only on demand."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix, excess
from pyomo_dopf.base.errors import InputError

INFINITE = 1e19


def with_infinities(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, with those that only stand for no bound made infinite."""
    return np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)


def worst_first(amounts: Floats, above: float, most: int) -> Ints:
    """The positions of the largest amounts over a threshold, largest first."""
    over = np.flatnonzero(amounts > above)
    return over[np.argsort(-amounts[over], kind="stable")[:most]]


class Family(ABC):
    """The rows `lower[k] <= a_k · x + offset_k <= upper[k]`, with x the values of `variables`.

    A subclass says what all rows are worth at a point, and builds only those asked for. One
    with too many rows to hold at once overrides `violated`, `bounds` and `all_keys` instead of
    passing bounds.
    """

    most: int = 50
    """How many rows a round may add."""
    variables: list[Any]
    """They may change in `refresh`, and a subclass may make this a property."""

    def __init__(
        self, variables: Iterable[Any], lower: ArrayLike = (), upper: ArrayLike = ()
    ) -> None:
        vars(self)["variables"] = list(variables)
        self.lower, self.upper = with_infinities(
            *(np.array(side, dtype=float) for side in np.broadcast_arrays(lower, upper))
        )

    def refresh(self) -> None:  # noqa: B027
        """Take in whatever the rows depend on, such as mutable Params.

        It is called at the start of each solve, and before rows are written out.
        """

    def values(self, x: Floats) -> Floats:
        """What every row is worth at x."""
        raise NotImplementedError("a Family needs `values`, or a `violated` of its own")

    @abstractmethod
    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        """The coefficients, dense or sparse, and the offsets of the given rows."""

    def offsets(self, keys: Ints) -> Floats | None:
        """The given rows' offsets, to spare a warm solve from building those rows again.

        Only a family whose coefficients never change, unless its `variables` do, may give them.
        """
        return None

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        """The lower and upper bounds of the given rows."""
        if np.any(np.less(keys, 0)):
            raise IndexError("a row's key is its position, from 0")
        return self.lower[keys], self.upper[keys]

    def initial(self) -> Ints:
        """The rows to start with."""
        return np.zeros(0, dtype=np.int64)

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        """The worst rows beyond `tol` that are not yet added, and by how much each is out.

        A negative `tol` also asks for the rows that are that close to a bound.
        """
        amounts = excess(self.values(x), self.lower, self.upper)
        if np.isfinite(x).all():
            # A row with NaN never looks violated. Once it is taken, it is refused by name.
            amounts[np.isnan(amounts)] = np.inf
        amounts[added] = -np.inf
        keys = worst_first(amounts, tol, self.most)
        return keys, amounts[keys]

    def all_keys(self) -> Ints:
        """Every row that has a bound."""
        if type(self).bounds is not Family.bounds and not self.lower.ndim * self.lower.size:
            raise NotImplementedError("a Family with `bounds` of its own needs `all_keys`")
        return np.flatnonzero((self.lower != -np.inf) | (self.upper != np.inf))

    def row_count(self) -> int:
        """How many rows there are at most; to override where their keys would not fit in memory."""
        return len(self.all_keys())

    def hidden_rows(self, keys: Ints) -> Ints:
        """The rows that `violated` can miss while the given ones are left out of the model."""
        return np.zeros(0, dtype=np.int64)

    def defining_matrices(self) -> list[Matrix]:
        """This process's data behind the coefficients, by which a checkpoint knows its problem."""
        return []

    def row_name(self, key: int) -> tuple[Any, ...] | None:
        """What users call a row, such as `("branch", 7)`, if not by its key."""
        return None

    def row_key(self, name: tuple[Any, ...]) -> int | None:
        """The key of the row of that name, if there is one."""
        return None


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

    def defining_matrices(self) -> list[Matrix]:
        return [self.matrix]

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        return self.matrix[keys], np.zeros(len(keys))

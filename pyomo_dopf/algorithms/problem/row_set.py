"""The rows that a solve holds, and the Pyomo constraints behind them."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from pyomo.core.base.constraint import ConstraintData

from pyomo_dopf.algorithms.problem.lazy_rows import Key, LazyConstraint, dual_suffix, row_label
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError

# A row whose weight in a proof of infeasibility is below this share of the largest is noise.
CONFLICT_SHARE = 1e-3


def publish_duals(rows: list[Any], duals: Floats) -> None:
    stated = list(zip(rows, duals.tolist(), strict=False))
    if not all(issubclass(kind, ConstraintData) for kind in set(map(type, rows))):
        stated = [pair for pair in stated if pair[0] is not None and not pair[0].is_variable_type()]
    suffix = dual_suffix(stated[0][0].parent_block()) if stated else None
    if suffix is not None:
        # `update` would be a third of a warm solve. One row shows how this Pyomo files them.
        suffix.update(stated[:1])
        if stated[0][0] in suffix._dict:
            suffix._dict.update(zip(map(itemgetter(0), stated), stated, strict=True))
        else:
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
        self.is_clear = [False] * len(lazy)
        self._aside = [each._set_aside() for each in lazy]
        self._refuse_nan()

    def _refuse_nan(self) -> None:
        for each in self.lazy:
            # A row with such a bound might never look violated, and so never be taken.
            if np.isnan(each.family.lower).any() or np.isnan(each.family.upper).any():
                raise InputError(f"{each.name} has NaN among its bounds; for none, use infinity")

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def lazy_count(self) -> int:
        """How many lazy rows it holds."""
        return len(self) - len(self.constraints)

    def keys(self, family: int) -> Ints:
        """The keys of the rows taken from one family."""
        return self.key_of[self.family_of == family]

    def passed_over(self, family: int) -> Ints:
        """The keys of a family that a search for violated rows must leave out.

        Those are the rows held, the deactivated ones, and the edited ones, which are stated.
        """
        held, aside = self.keys(family), self._aside[family]
        return np.union1d(held, aside) if len(aside) else held

    def violated(self, family: int, x: Floats, tol: float) -> tuple[Ints, Floats]:
        """A family's worst new rows beyond `tol`. `is_clear` notes if none was out at all."""
        keys, amounts = self.lazy[family].family.violated(x, min(tol, 0), self.passed_over(family))
        self.is_clear[family], beyond = not len(keys), ~np.less_equal(amounts, tol)
        return keys[beyond], amounts[beyond]

    def take(
        self, family: int, keys: Ints, choose: Callable[[Matrix], Ints] | None = None
    ) -> Matrix:
        """Append a family's rows, and return their coefficients on its variables.

        `choose` picks some of them, given the coefficients of all.
        """
        lazy = self.lazy[family]
        matrix, lower, upper = lazy._arrays(keys)
        if choose is not None:
            chosen = choose(matrix)
            keys, matrix, lower, upper = keys[chosen], matrix[chosen], lower[chosen], upper[chosen]
        if len(self._aside[family]):
            aside = np.isin(keys, self._aside[family])
            for key in np.intersect1d(keys[aside], self.keys(family)):
                raise InputError(
                    f"{row_label(lazy, key)} cannot be left out: "
                    "its family's `violated` must pass over the keys in `added`"
                )
            # A saved state has an entry for each of its rows, so these stay, but bind nothing.
            lower, upper = np.where(aside, -np.inf, lower), np.where(aside, np.inf, upper)
        self.lower = np.concatenate([self.lower, lower])
        self.upper = np.concatenate([self.upper, upper])
        self.family_of = np.concatenate([self.family_of, np.full(len(keys), family)])
        self.key_of = np.concatenate([self.key_of, keys])
        return matrix

    def move_stated(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of its first rows."""
        self.lower = np.append(lower, self.lower[len(lower) :])
        self.upper = np.append(upper, self.upper[len(upper) :])

    def follow_families(self, has_rows: Callable[[int, Ints, Matrix], bool]) -> bool:
        """Give the lazy rows the bounds that they have now; False if their coefficients differ.

        `has_rows(family, rows, matrix)` tells whether those rows still have these coefficients.
        """
        self._refuse_nan()
        self.lower, self.upper, same = self.lower.copy(), self.upper.copy(), True
        for family, (lazy, aside) in enumerate(zip(self.lazy, self._aside, strict=True)):
            same &= np.array_equal(lazy._set_aside(), aside)
            if not len(held := np.flatnonzero(self.family_of == family)):
                continue
            keys = self.key_of[held]
            same &= not (len(aside) and np.isin(keys, aside).any())
            try:
                if (offset := lazy.family.offsets(keys)) is None:
                    matrix, self.lower[held], self.upper[held] = lazy._arrays(keys)
                    same &= has_rows(family, held, matrix)
                else:
                    self.lower[held], self.upper[held] = sides = lazy._bounds(keys) - offset
                    same &= bool(np.isfinite(offset).all() and not np.isnan(sides).any())
            except IndexError:  # The family has fewer rows now.
                same = False
        return same

    def saved(self) -> Ints:
        """The lazy rows as (family, key) pairs, for `starting_rows`."""
        return np.column_stack([self.family_of, self.key_of])[len(self.constraints) :]

    def starting_rows(self, saved: Ints | None) -> Iterator[tuple[int, Ints]]:
        """The (family, keys) batches to start with: the saved ones in order, else the known."""
        pairs = np.reshape(() if saved is None else saved, (-1, 2)).astype(np.int64)
        for batch in (
            np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else ()
        ):
            family, keys = int(batch[0, 0]), batch[:, 1]
            try:
                self.lazy[family].family.bounds(keys)
            except IndexError as error:
                raise InputError("the warm start is from another model") from error
            yield family, keys
        for family, (lazy, aside) in enumerate(zip(self.lazy, self._aside, strict=True)):
            initial = lazy.family.initial() if saved is None else aside[:0]
            if not (len(initial) or len(aside)) and np.array_equal(lazy.added, self.keys(family)):
                continue
            keys = np.union1d(initial, lazy.added) if saved is None else initial
            if len(aside):
                keys = np.union1d(keys, lazy.family.hidden_rows(aside))
                keys = np.setdiff1d(keys, np.append(aside, pairs[pairs[:, 0] == family, 1]))
            if len(keys) and self.lazy_count:
                keys = keys[~np.isin(keys, self.keys(family))]
            if len(keys):
                yield family, keys

    def publish(self, duals: Floats | None) -> None:
        """Hand the lazy constraints their rows and duals, and the `dual` suffix its share."""
        for family, lazy in enumerate(self.lazy):
            rows = self.family_of == family
            if len(self._aside[family]):
                rows &= ~np.isin(self.key_of, self._aside[family])
            lazy._record(self.key_of[rows], None if duals is None else duals[rows])
        if duals is not None:
            publish_duals(self.constraints, duals)

    def weighted(self, weights: Floats) -> list[tuple[float, Any, Any]]:
        """(weight, component, index) for each row of a non-zero weight."""
        found = []
        for row in np.flatnonzero(weights).tolist():
            if row < len(self.constraints):
                if self.constraints[row] is None:
                    continue
                source = self.constraints[row].parent_component(), self.constraints[row].index()
            else:
                source = self.lazy[self.family_of[row]], Key(self.key_of[row])
            found.append((abs(float(weights[row])), *source))
        return found


def conflict_of(
    weighted: list[tuple[float, Any, Any]], comm: Communicator = SERIAL
) -> tuple[tuple[Any, Any], ...]:
    """The rows that carry a proof of infeasibility, the weightiest first."""
    ranked = sorted(weighted, key=lambda row: -row[0])
    least = CONFLICT_SHARE * comm.about("the largest weight in a conflict").largest(
        ranked[0][0] if ranked else 0.0
    )
    return tuple(row[1:] for row in ranked if row[0] >= least)

"""The rows that a solve holds, and the Pyomo constraints behind them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Suffix

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError

# A row whose weight in a proof of infeasibility is below this share of the largest is noise.
CONFLICT_SHARE = 1e-3


def dual_suffix(block: Any) -> Any:
    """The model's `dual` suffix, if it has one that takes duals in."""
    suffix = block.model().component("dual")
    return suffix if isinstance(suffix, Suffix) and suffix.import_enabled() else None


def publish_duals(rows: list[Any], duals: Floats) -> None:
    pairs = zip(rows, duals.tolist(), strict=False)
    stated = [pair for pair in pairs if pair[0] is not None and not pair[0].is_variable_type()]
    suffix = dual_suffix(stated[0][0].parent_block()) if stated else None
    if suffix is not None:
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
        """The keys of a family that a search for violated rows must leave out."""
        return self.keys(family)

    def take(self, family: int, keys: Ints) -> Matrix:
        """Append a family's rows, and return their coefficients on its variables."""
        source = self.lazy[family].family
        matrix, offset = source.rows(keys)
        lower, upper = source.bounds(keys)
        self.lower = np.concatenate([self.lower, lower - offset])
        self.upper = np.concatenate([self.upper, upper - offset])
        self.family_of = np.concatenate([self.family_of, np.full(len(keys), family)])
        self.key_of = np.concatenate([self.key_of, keys])
        return matrix

    def saved(self) -> Ints:
        """The lazy rows as (family, key) pairs, for `starting_rows`."""
        return np.column_stack([self.family_of, self.key_of])[len(self.constraints) :]

    def starting_rows(self, saved: Ints | None) -> Iterator[tuple[int, Ints]]:
        """The (family, keys) batches to start with: the saved ones in order, else the known."""
        if saved is None:
            for family, lazy in enumerate(self.lazy):
                yield family, np.union1d(lazy.family.initial(), lazy.added)
            return
        pairs = saved.reshape(-1, 2).astype(np.int64)
        for batch in (
            np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else ()
        ):
            family, keys = int(batch[0, 0]), batch[:, 1]
            try:
                self.lazy[family].family.bounds(keys)
            except IndexError as error:
                raise InputError("the warm start is from another model") from error
            yield family, keys

    def publish(self, duals: Floats | None) -> None:
        """Hand the lazy constraints their rows and duals, and the `dual` suffix its share."""
        for family, lazy in enumerate(self.lazy):
            rows = self.family_of == family
            lazy.added = self.key_of[rows]
            lazy.duals = np.full(rows.sum(), np.nan) if duals is None else duals[rows]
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
                source = self.lazy[self.family_of[row]], int(self.key_of[row])
            found.append((abs(float(weights[row])), *source))
        return found


def conflict_of(
    weighted: list[tuple[float, Any, Any]], comm: Communicator = SERIAL
) -> tuple[tuple[Any, Any], ...]:
    """The rows that carry a proof of infeasibility, the weightiest first."""
    ranked = sorted(weighted, key=lambda row: -row[0])
    least = CONFLICT_SHARE * comm.largest(ranked[0][0] if ranked else 0.0)
    return tuple(row[1:] for row in ranked if row[0] >= least)

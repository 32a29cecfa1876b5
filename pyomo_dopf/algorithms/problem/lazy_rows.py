"""A family of rows as a Pyomo constraint, whose rows enter a solve only when they are violated."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Suffix
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from pyomo_dopf.algorithms.problem.callers import caller_needs_all_rows, users_stack_level
from pyomo_dopf.algorithms.problem.family import Family, MatrixFamily, with_infinities, worst_first
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.deadline import checking
from pyomo_dopf.base.errors import InputError

__all__ = ["Family", "LazyConstraint", "MatrixFamily", "worst_first", "write_all_rows"]

MOST_COEFFICIENTS = 50_000_000
"""The largest family that is written out unasked; Pyomo needs some 100 bytes a coefficient."""
_ROW_OVERHEAD = 100
_BATCH = 256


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
        for first, last in checking(pairwise(starts))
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


def dual_suffix(block: Any) -> Any:
    """The model's `dual` suffix, if it has one that takes duals in."""
    suffix = block.model().component("dual")
    return suffix if isinstance(suffix, Suffix) and suffix.import_enabled() else None


class Key(int):
    """A key that a LazyConstraint gave out, and so cannot be an id mistaken for a position."""

    __slots__ = ()


class LazyRow(ConstraintData):
    """A written row. Its expression is built when it is first read, as most never are."""

    __slots__ = ("edited",)

    def __init__(self, expr: Any = None, component: Any = None) -> None:
        self.edited = False
        super().__init__(expr, component)

    @property
    def expr(self) -> Any:
        if self._expr is None:
            self.parent_component()._build(self._index)
        return self._expr

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> Any:
        if self._expr is None:
            self.parent_component()._build(self._index)
        return super().to_bounded_expression(evaluate_bounds)

    def set_value(self, expr: Any) -> None:
        super().set_value(expr)
        self.edited = True


class LazyConstraint(IndexedConstraint):
    """Declares a family on a block: `block.limits = LazyConstraint(family)`.

    After a solve, `added` has the keys of the rows that were needed and `duals` their duals; the
    next solve starts with them. Indexing reaches any row, to read, deactivate or edit it. A loop
    gives the rows written so far; Pyomo's solvers, writers and transformations get them all.
    """

    _ComponentDataClass = LazyRow

    def __init__(self, family: Family) -> None:
        super().__init__(AnyIndex)
        self.family = family
        self.added: Ints = np.zeros(0, dtype=np.int64)
        self.duals: Floats = np.zeros(0)
        # Pyomo's own flag turns on again with any single row.
        self._unwritten_active = True
        self._any_size = False
        self._prices: dict[int, float] | None = None
        self._unbuilt: dict[int, None] = {}
        self._built_from = b""

    def write_rows(self, keys: Ints) -> None:
        """State the given rows afresh as ordinary Pyomo constraints; edited ones stay."""
        self._renew(keys)
        while self._unbuilt:
            self._build(next(iter(self._unbuilt)))

    def activate(self) -> None:
        """Activate every row, written or not."""
        self._switch(True)

    def deactivate(self) -> None:
        """Deactivate every row, written or not."""
        self._switch(False)
        self._record(self.added[:0], None)

    def _switch(self, active: bool) -> None:
        self._active = self._unwritten_active = active
        for row in self._data.values():
            row._active = active

    def keys(self, *args: Any, **options: Any) -> Iterator[Any]:
        # Every way to list a component's rows comes through here.
        if caller_needs_all_rows():
            self._complete()
            return iter(list(super().keys(*args, **options)))
        keys = super().keys(*args, **options)
        return iter([Key(key) if isinstance(key, Integral) else key for key in keys])

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(self._key(index, warn=True))

    def __setitem__(self, index: Any, expr: Any) -> Any:
        return super().__setitem__(self._key(index, warn=True), expr)

    def __delitem__(self, index: Any) -> None:
        super().__delitem__(self._key(index, warn=True))

    def __contains__(self, index: Any) -> bool:
        return self._key(index) in self._data

    def _key(self, index: Any, warn: bool = False) -> Any:
        """The key for a row's name or key; any other index as it is."""
        if isinstance(index, tuple):
            key = self.family.row_key(index)
            return index if key is None else key
        if not isinstance(index, Integral):
            return index
        if warn and not isinstance(index, Key) and (level := users_stack_level()):
            name = self.family.row_name(int(index))
            if name is not None and isinstance(name[0], str) and name[-1] != index:
                warnings.warn(
                    f"{self.name}[k] counts rows from 0, so k is no id; "
                    f"write {self.name}[{name[0]!r}, id]",
                    stacklevel=level,
                )
        return int(index)

    def _is_row(self, key: Any) -> bool:
        if not isinstance(key, int):
            return False
        try:
            return key in self.added or not np.isinf(self._bounds(np.array([key]))).all()
        except (IndexError, ValueError):
            return False

    def _getitem_when_not_present(self, index: Any) -> Any:
        if not self._is_row(index):
            raise KeyError(f"{self.name} has no row {index!r} with a bound")
        return self._rows([index])[0]

    def _rows(self, keys: Ints | list[int]) -> list[LazyRow]:
        """The given rows. Those not yet written are, with their duals from the last solve."""
        wanted = np.asarray(keys).tolist()
        new = [key for key in wanted if key not in self._data]
        for key in new:
            row = self._setitem_when_not_present(key)
            row._active = self._unwritten_active
            self._unbuilt[key] = None
        self._price(new)
        return [self._data[key] for key in wanted]

    def _complete(self) -> None:
        """Write every row, for a reader that would take the written ones for all."""
        self._refresh(keep_built=type(self.family).values is not Family.values)
        width = max(len(self.family.variables), _ROW_OVERHEAD)
        try:
            count = 0 if self._any_size else self.family.row_count()
            if count * width > MOST_COEFFICIENTS:
                raise InputError(
                    f"{self.name} has up to {count:,} lazy rows, too many to write out unasked. "
                    "Solve with dopf.lazy or dopf.admm, or call pyomo_dopf.write_all_rows(model)"
                )
            self._rows(self.family.all_keys())
        except NotImplementedError as error:
            raise InputError(
                f"{self.name}: neither Pyomo nor write_all_rows can list its lazy rows, as {error}"
            ) from error
        self._follow_family()

    # From here on, for the drivers too; the underscores keep these out of the manual.

    def _bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        return with_infinities(*self.family.bounds(keys))

    def _arrays(self, keys: Ints) -> tuple[Matrix, Floats, Floats]:
        """The given rows as `lower <= matrix @ variables <= upper`."""
        matrix, offset = self.family.rows(keys)
        lower, upper = self._bounds(keys)
        with np.errstate(invalid="ignore"):
            totals = np.ravel(matrix @ np.ones(matrix.shape[1])) + offset
        for key in keys[~np.isfinite(totals) | np.isnan(lower) | np.isnan(upper)]:
            raise InputError(f"{row_label(self, key)} has NaN, or an infinite coefficient")
        return matrix, lower - offset, upper - offset

    def _build(self, key: int) -> None:
        """Build a row's expression, and with it others', since a family is quick in batches."""
        self._follow_family()
        batch = dict.fromkeys([key, *islice(self._unbuilt, _BATCH)])
        rows = [self._data[k] for k in batch if k in self._data and self._data[k]._expr is None]
        if rows:
            matrix, lower, upper = self._arrays(np.array([row._index for row in rows]))
            bodies = linear_expressions(matrix, self.family.variables)
            for row, *sides in zip(rows, lower, bodies, upper, strict=True):
                row.set_value(bounded(*sides))
                row.edited = False
        for each in batch:
            self._unbuilt.pop(each, None)

    def _renew(self, keys: Ints) -> None:
        """Write the given rows, to be built from the family as it then is."""
        for row in self._rows(keys):
            self._forget(row)

    def _forget(self, row: LazyRow) -> None:
        if not row.edited:
            row._expr, self._unbuilt[row._index] = None, None

    def _refresh(self, keep_built: bool = False) -> None:
        """Let the family take in its data, which may outdate the rows built so far."""
        self.family.refresh()
        if type(self.family).refresh is not Family.refresh and not keep_built:
            for row in self._data.values():
                self._forget(row)

    def _follow_family(self) -> None:
        """Forget the expressions if the family has changed, as it does with a new demand."""
        family = self.family
        family.refresh()
        parts = [family.lower, family.upper]
        with suppress(NotImplementedError):
            parts.append(family.values(2 + np.cos(np.arange(len(family.variables)))))
        now = b"".join(np.asarray(part).tobytes() for part in parts)
        if now != self._built_from:
            self._built_from = now
            for row in self._data.values():
                self._forget(row)

    def _set_aside(self) -> Ints:
        """The keys of the rows that the user has deactivated, or replaced by editing them."""
        keys = [key for key, row in self._data.items() if row.edited or not row.active]
        return np.array([key for key in keys if self._is_row(key)], dtype=np.int64)

    def _record(self, keys: Ints, duals: Floats | None) -> None:
        """Keep the rows that a solve needed, and their duals if it gave any."""
        self.added = keys
        self.duals = np.full(len(keys), np.nan) if duals is None else duals
        self._prices = (
            None if duals is None else dict(zip(keys.tolist(), duals.tolist(), strict=True))
        )
        self._price(list(self._data))

    def _price(self, keys: list[Any]) -> None:
        """Hand the `dual` suffix these written rows' duals: 0 for a row that was not needed."""
        block = self.parent_block()
        if block is None or (suffix := dual_suffix(block)) is None:
            return
        for key in keys:
            row = self._data[key]
            if not row.active or (self._prices is None and not row.edited):
                suffix.pop(row, None)
            elif self._prices is not None and not row.edited:
                suffix[row] = self._prices.get(key, 0.0)


def row_label(component: Any, index: Any) -> str:
    """How messages call a row of a constraint: a lazy one by its name, if it has one."""
    if isinstance(component, LazyConstraint) and isinstance(index, Integral):
        index = ",".join(map(str, component.family.row_name(int(index)) or [index]))
    return component.name if index is None else f"{component.name}[{index}]"


def lazy_constraints(block: Any, descend: bool = True) -> list[LazyConstraint]:
    """The lazy constraints of a block whose families are active."""
    found = block.component_objects(Constraint, active=True, descend_into=descend)
    return [each for each in found if isinstance(each, LazyConstraint) and each._unwritten_active]


def refresh_families(block: Any) -> list[LazyConstraint]:
    """Begin a solve: let a block's active families take in their data. Returns them."""
    found = lazy_constraints(block)
    for each in found:
        each._refresh()
    return found


def stated_rows(constraint: Any) -> list[Any]:
    """A constraint's active rows, except those that a family stands for."""
    if isinstance(constraint, LazyConstraint) and constraint._unwritten_active:
        return [row for row in constraint._data.values() if row.edited and row.active]
    return [row for row in constraint.values() if row.active]


def write_all_rows(model: Any) -> None:
    """Write out every lazy row of a model, however many, so that any Pyomo solver can solve it."""
    for constraint in lazy_constraints(model):
        constraint._any_size = True
        constraint._complete()
        constraint.write_rows(constraint.family.all_keys())

"""Telling what was built from a user's edits, and from a user's components of the same name."""

from operator import attrgetter, is_
from typing import Any

from pyomo.core import Constraint, Var

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint

_MARK = "_dopf_built"
# Pyomo's slots, since their properties would slow a re-solve.
_OF_A_VARIABLE = tuple(map(attrgetter, ("_lb", "_ub", "_fixed", "_domain")))
_OF_A_ROW = tuple(map(attrgetter, ("_expr", "_active")))


def _statement(component: Any) -> list[list[Any]]:
    """What a variable's or a stated constraint's members say now, a list for each attribute."""
    is_stated = component.ctype is Constraint and not isinstance(component, LazyConstraint)
    read = _OF_A_VARIABLE if component.ctype is Var else _OF_A_ROW if is_stated else ()
    return [list(map(attribute, component._data.values())) for attribute in read]


def mark_built(component: Any) -> None:
    """Note that it is no user's, and what it states."""
    vars(component)[_MARK] = _statement(component)


def is_built(component: Any) -> bool:
    """Whether a builder or a handle declared it."""
    return _MARK in vars(component)


def is_untouched(component: Any) -> bool:
    """Whether a built component is still there, with the same rows, bounds and domains."""
    pairs = zip(vars(component)[_MARK], _statement(component), strict=True)
    return component.parent_block() is not None and all(
        len(old) == len(new) and (all(map(is_, old, new)) or all(map(_same, old, new)))
        for old, new in pairs
    )


def _same(old: Any, new: Any) -> bool:
    # A pickle has new objects for its numbers.
    return old is new or (isinstance(old, float) and isinstance(new, float) and old == new)


def edited_rows(block: Any, name: str) -> list[Any]:
    """The rows of a built constraint, on a block or its areas, that a user has lifted or edited."""
    if (areas := built_component(block, "area")) is not None:
        return [row for area in areas.values() for row in edited_rows(area, name)]
    if (rows := built_component(block, name)) is None:
        return []
    stated = set(map(id, vars(rows)[_MARK][0]))
    return [row for row in rows.values() if not row.active or id(row.expr) not in stated]


def built_component(block: Any, name: str) -> Any:
    """The component that was built under this name; None if the block has none."""
    while (found := block.component(name)) is not None and not is_built(found):
        name += "_"
    return found


def declare_later(block: Any, name: str, component: Any) -> Any:
    """Add a component to a finished model. If a user has taken the name, it gains a `_`."""
    while block.component(name) is not None:
        name += "_"
    block.add_component(name, component)
    mark_built(component)
    return component


def add_to_cost(block: Any, term: Any) -> None:
    """Add to a block's `cost`, unless a user has deleted or replaced that."""
    if (cost := built_component(block, "cost")) is not None:
        cost.expr = cost.expr + term

"""Matrices stated as Pyomo constraints, and their duals read back."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Suffix
from pyomo.core.base.constraint import ConstraintData

from pyomo_dopf.algorithms.problem.lazy_rows import bounded, linear_expressions
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.deadline import checking
from pyomo_dopf.models.built import built_component
from pyomo_dopf.models.parts.variables import Periods


def new_model(name: str) -> Any:
    """An empty model that takes in duals."""
    model = ConcreteModel(name=name)
    model.dual = Suffix(direction=Suffix.IMPORT)
    return model


def constraint_of(rows: dict[Any, Any]) -> Any:
    """A Constraint of these rows. Pyomo keeps a rule, and a local function would not pickle."""
    if set(map(type, rows)) != {int}:
        return Constraint(list(rows), rule=rows)
    # Pyomo's own way checks each index against the set, at more than the cost of its expression.
    component = Constraint(list(rows))
    for key, expression in checking(rows.items()):
        row = component._data[key] = ConstraintData(expression, component)
        row._index = key
    return component


def constraint(block: Any, *index: Any) -> Callable[[Callable[..., Any]], None]:
    """Like `@block.Constraint(*index)`, but it does not keep the rule, so the model pickles."""

    def declare(rule: Callable[..., Any]) -> None:
        rows = Constraint(*index)
        block.add_component(rule.__name__, rows)
        for key in checking(rows.index_set()):
            rows[key] = rule(block, *key) if isinstance(key, tuple) else rule(block, key)

    return declare


def add_rows(
    block: Any,
    name: str,
    index: Ints | list[Any],
    matrix: Matrix,
    variables: list[Any],
    lower: Floats,
    upper: Floats,
) -> list[Any]:
    """Declare `lower <= matrix @ variables <= upper`, and return the rows in order."""
    keys = index.tolist() if isinstance(index, np.ndarray) else index
    bodies = linear_expressions(matrix, variables)
    rows = dict(zip(keys, map(bounded, lower.tolist(), bodies, upper.tolist()), strict=True))
    block.add_component(name, constraint_of(rows))
    return list(block.component(name).values())


def add_term(row: Any, term: Any) -> None:
    """Add to the body of a constraint, whose bounds stay."""
    lower, body, upper = row.to_bounded_expression()
    row.set_value((body + term, upper) if row.equality else (lower, body + term, upper))


def duals(block: Any, constraints: Iterable[Any]) -> Floats:
    """The constraints' duals from the last solve; NaN where it gave none."""
    suffix = block.model().dual
    return np.array([suffix.get(constraint, np.nan) for constraint in constraints], dtype=float)


def duals_by_element(block: Any, name: str, ids: Ints, periods: Periods) -> Floats:
    """A constraint's duals, elements by periods; 0 where it has no active row."""
    found, component = np.zeros((len(ids), periods.count)), built_component(block, name)
    rows = {} if component is None else {k: row for k, row in component.items() if row.active}
    if rows:
        index, order = periods.index(list(rows)), np.argsort(ids)
        elements = order[np.searchsorted(ids, index[:, 0], sorter=order)]
        found[elements, index[:, 1]] = duals(block, rows.values())
    return found

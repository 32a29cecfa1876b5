"""The components of a Pyomo block that the drivers read."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Objective, SOSConstraint

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint
from pyomo_dopf.base.errors import InputError


def stated_constraints(block: Any, descend: bool = True) -> Iterator[Any]:
    """A block's active constraints, without the lazy ones."""
    for special in block.component_objects(SOSConstraint, active=True, descend_into=descend):
        raise InputError(f"{special.name}: SOS constraints are not supported")
    for component in block.component_objects(Constraint, active=True, descend_into=descend):
        if not isinstance(component, LazyConstraint):
            yield from (constraint for constraint in component.values() if constraint.active)


def cost_terms(block: Any) -> tuple[list[Any], float]:
    """A block's active objectives as expressions to minimise, and -1 if they were maximised."""
    objectives = list(block.component_data_objects(Objective, active=True))
    terms = [goal.expr if goal.is_minimizing() else -goal.expr for goal in objectives]
    maximised = objectives and not any(goal.is_minimizing() for goal in objectives)
    return terms, -1.0 if maximised else 1.0

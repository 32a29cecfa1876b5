"""The components of a Pyomo block that the drivers read, and the refusal of all others."""

from collections.abc import Iterator
from typing import Any

from pyomo import core
from pyomo.core import Constraint, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.connector import ConnectorData, ScalarConnector
from pyomo.core.expr.visitor import identify_components
from pyomo.core.kernel.base import ICategorizedObject

from pyomo_dopf.algorithms.problem.lazy_rows import stated_rows
from pyomo_dopf.base.errors import InputError

# What the drivers read, and what restricts nothing by itself.
_READABLE = frozenset(
    {
        *(core.Block, core.Var, Constraint, Objective, core.Expression, core.ExternalFunction),
        *(core.Param, core.Set, core.SetOf, core.RangeSet, core.Suffix, core.BooleanVar),
        *(core.BuildAction, core.BuildCheck),
    }
)
# By name, since Pyomo's extensions are slow to import.
_TRANSFORMATIONS = {
    "Disjunction": "gdp.bigm",
    "Disjunct": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_nonlinear",
    "Arc": "network.expand_arcs",
    "Connector": "core.expand_connectors",
    "ContinuousSet": "dae.finite_difference",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
    "PiecewiseLinearFunction": "contrib.piecewise.convex_combination",
}
_NO_SOS = "SOS constraints are not supported; state them with binary variables"


def require_readable(model: Any, descend: bool = True) -> None:
    """Refuse what is no concrete Pyomo model, and any active component that no driver reads."""
    if isinstance(model, ICategorizedObject):
        raise InputError("pyomo.kernel models are not supported; build a ConcreteModel")
    if not isinstance(model, BlockData):
        raise InputError(f"expected a Pyomo model or one block of it, not {type(model).__name__}")
    if not model.parent_component()._constructed:
        raise InputError(f"{model.name} is an abstract model; solve its create_instance()")
    if not model.active:
        raise InputError(f"{model.name} is deactivated, so there is nothing to solve")
    for block in model.block_data_objects(active=True, descend_into=descend):
        # This suffix is how an AMPL solver is told of SOS constraints.
        if isinstance(sets := block.component("sosno"), core.Suffix) and sets.active and len(sets):
            raise InputError(f"{sets.name}: {_NO_SOS}")
        if others := block.collect_ctypes(descend_into=False) - _READABLE:
            unread = block.component_objects(others, active=True, descend_into=False)
            # A Disjunction says more than the Disjuncts that come before it.
            for component in sorted(unread, key=lambda each: each.ctype.__name__ == "Disjunct"):
                if _matters(component):
                    raise _refusal(component)


def _matters(component: Any) -> bool:
    """Whether leaving a component out could change the answer."""
    kind = component.ctype.__name__
    if kind == "Port":
        return False
    if kind == "ContinuousSet":
        return "scheme" not in component.get_discretization_info()
    if kind == "Connector":
        # It stays on the model once the constraints on it are expanded.
        constraints = component.model().component_objects(Constraint, active=True)
        return any(
            used.parent_component() is component
            for constraint in constraints
            for row in stated_rows(constraint)
            for used in identify_components(row.expr, {ScalarConnector, ConnectorData})
        )
    members = component.values() if hasattr(component, "values") else [component]
    return any(getattr(member, "active", True) for member in members)


def _refusal(component: Any) -> InputError:
    kind = component.ctype.__name__
    if component.ctype is core.SOSConstraint:
        return InputError(f"{component.name}: {_NO_SOS}")
    advice = "state it with variables and constraints, and deactivate it"
    if kind in _TRANSFORMATIONS:
        advice = f"first call TransformationFactory({_TRANSFORMATIONS[kind]!r}).apply_to(model)"
    return InputError(f"{component.name}: the drivers read no {kind}; {advice}")


def stated_constraints(block: Any, descend: bool = True) -> Iterator[Any]:
    """A block's active constraints, without the lazy ones. The block must be readable."""
    require_readable(block, descend)
    for component in block.component_objects(Constraint, active=True, descend_into=descend):
        yield from stated_rows(component)


def cost_terms(block: Any) -> tuple[list[Any], float]:
    """A block's active objectives as expressions to minimise, and -1 if they were maximised."""
    objectives = list(block.component_data_objects(Objective, active=True))
    terms = [goal.expr if goal.is_minimizing() else -goal.expr for goal in objectives]
    maximised = objectives and not any(goal.is_minimizing() for goal in objectives)
    return terms, -1.0 if maximised else 1.0

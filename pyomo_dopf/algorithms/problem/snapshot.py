"""Telling whether a Pyomo block has been changed."""

from collections.abc import Iterator
from itertools import compress
from operator import attrgetter, is_
from typing import Any

from pyomo.core import Block, Constraint, Expression, Objective, Param, Var, value
from pyomo.core.expr.numvalue import NumericConstant

from pyomo_dopf.algorithms.problem.components import require_readable
from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint, stated_rows

_CONSTANT = (NumericConstant, float, int)
# Pyomo's slots, since their properties would cost more than a small re-solve.
_LOWER, _UPPER, _FIXED, _DOMAIN, _VALUE = map(
    attrgetter, ("_lb", "_ub", "_fixed", "_domain", "_value")
)
_ACTIVE, _EXPR = attrgetter("_active"), attrgetter("expr")


class Snapshot:
    """What a block states at one moment, and the bounds and mutable Params that it then has.

    Pyomo's expressions are never changed in place, so the same objects mean the same statement.
    Without `descend` it leaves out the variables, and the blocks within.
    """

    def __init__(self, block: Any, descend: bool = True) -> None:
        self.descend = descend
        self.objects: list[Any] = []
        self.facts: list[Any] = []
        self.variables: list[Any] = []
        self.params: list[Any] = []
        self.named: list[Any] = []
        self._read(block)
        domains = list(map(_DOMAIN, self.variables))
        fixed = list(map(_FIXED, self.variables))
        self.objects += [*self.named, *map(_EXPR, self.named), *self.variables]
        self.facts += [fixed, list(map(_VALUE, compress(self.variables, fixed)))]
        self.facts.append(list(_intervals(domains)))
        self.bounds = list(map(_LOWER, self.variables)), list(map(_UPPER, self.variables))
        self.values = list(map(_VALUE, self.params))

    def _read(self, block: Any) -> None:
        self.objects.append(block)
        self.facts.append(block.active)
        for component, _ in block._decl_order:
            kind = None if component is None else component.ctype
            if kind is Constraint:
                self._read_rows(component)
            elif kind is Expression:
                self.named += _members(component)
            elif kind is Objective:
                goals = _members(component)
                self.named += goals
                self.facts += [component.active, *((goal.active, goal.sense) for goal in goals)]
            elif kind is Param and component.mutable:
                self.params += _members(component)
            elif kind is Var and self.descend:
                self.variables += _members(component)
            elif kind is Block and self.descend:
                self.facts.append(component.active)
                for child in _members(component):
                    self._read(child)

    def _read_rows(self, constraint: Any) -> None:
        if not constraint.active:
            return
        if isinstance(constraint, LazyConstraint):
            rows = stated_rows(constraint)
            aside = [key for key, row in constraint._data.items() if row.edited or not row.active]
            self.objects += [constraint.family, *constraint.family.variables]
            self.facts += [constraint._unwritten_active, aside]
        else:
            rows = list(filter(_ACTIVE, _members(constraint)))
        self.objects += [constraint, *rows, *map(_EXPR, rows)]

    def states_the_same(self, other: "Snapshot") -> bool:
        """Whether the two differ in nothing but variables' bounds and the values of Params."""
        return self.facts == other.facts and _alike(self.objects, other.objects)

    def matches(self, block: Any) -> bool:
        """Whether the block states the same now. What no driver could read is refused."""
        if block.active:
            require_readable(block, self.descend)
        now = Snapshot(block, self.descend)
        return self.states_the_same(now) and all(map(_alike, self.bounds, now.bounds))


def _members(component: Any) -> list[Any]:
    data = component._data
    return list(data.values() if type(data) is dict else component.values())


def _intervals(domains: list[Any]) -> Iterator[tuple[int, Any]]:
    """Where each run of variables with one domain starts, and that domain's interval."""
    last = None
    for start, domain in enumerate(domains):
        if domain is not last:
            last = domain
            yield start, domain.get_interval()


def _alike(first: list[Any], second: list[Any]) -> bool:
    return len(first) == len(second) and (
        all(map(is_, first, second)) or all(map(_same, first, second))
    )


def _same(first: Any, second: Any) -> bool:
    # A copy of a model has new objects for its constants.
    return first is second or (
        isinstance(first, _CONSTANT)
        and isinstance(second, _CONSTANT)
        and value(first) == value(second)
    )

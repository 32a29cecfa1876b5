"""Telling whether a Pyomo block has been changed."""

from typing import Any

from pyomo.core import Constraint, Expression, Objective, Var, value
from pyomo.core.expr.numvalue import NumericConstant

from pyomo_dopf.algorithms.problem.components import require_readable
from pyomo_dopf.algorithms.problem.lazy_rows import stated_rows

_CONSTANT = (NumericConstant, float, int)


class Snapshot:
    """What a block states at one moment: its expressions, and its variables' bounds.

    Pyomo's expressions are never changed in place, so the same objects mean the same statement.
    """

    def __init__(self, block: Any, descend: bool = True) -> None:
        self.descend = descend

        def active(*kinds: Any) -> list[Any]:
            return list(block.component_data_objects(kinds, active=True, descend_into=descend))

        constraints = list(block.component_objects(Constraint, active=True, descend_into=descend))
        stated = [row for each in constraints for row in stated_rows(each)]
        self.objects = [each.expr for each in (*stated, *active(Expression, Objective))]
        self.facts: list[Any] = [block.active, *(goal.sense for goal in active(Objective))]
        # An empty family of constraints may be a lazy one.
        self.facts.append(len(constraints))
        if descend:
            self.facts += [
                (v.bounds, v.is_continuous(), v.value if v.fixed else None) for v in active(Var)
            ]

    def matches(self, block: Any) -> bool:
        """Whether the block states the same now. What no driver could read is refused."""
        if block.active:
            require_readable(block, self.descend)
        now = Snapshot(block, self.descend)
        return (
            now.facts == self.facts
            and len(now.objects) == len(self.objects)
            and all(map(_same, now.objects, self.objects))
        )


def _same(first: Any, second: Any) -> bool:
    # A copy of a model has new objects for its constants.
    return first is second or (
        isinstance(first, _CONSTANT)
        and isinstance(second, _CONSTANT)
        and value(first) == value(second)
    )

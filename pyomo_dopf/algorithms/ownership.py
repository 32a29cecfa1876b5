"""Which agent each variable and each cost term of a model belongs to."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, Objective, is_fixed
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression
from pyomo.core.expr.visitor import identify_variables


class Ownership:
    """Numbers a model's top-level blocks from 0. The model itself is the last, the hub."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.blocks = list(model.component_data_objects(Block, active=True, descend_into=False))
        self.hub = len(self.blocks)
        self._number = {id(block): number for number, block in enumerate(self.blocks)}

    def of(self, component: Any) -> int:
        """The number of the top-level block that a component lies in."""
        block = component.parent_block()
        while block is not None and id(block) not in self._number:
            block = block.parent_block()
        return self.hub if block is None else self._number[id(block)]

    def of_expression(self, expression: Any) -> int:
        """The first block with a variable in the expression, else the hub."""
        variables = identify_variables(expression, include_fixed=False)
        return min(map(self.of, variables), default=self.hub)

    def costs(self) -> list[list[Any]]:
        """Each block's terms of the active objectives, as terms to minimise."""
        terms: list[list[Any]] = [[] for _ in range(self.hub + 1)]
        for goal in self.model.component_data_objects(Objective, active=True):
            for owner, term in self._terms(goal, 1.0 if goal.is_minimizing() else -1.0):
                terms[owner].append(term)
        return terms

    def _terms(self, expression: Any, factor: Any) -> Iterator[tuple[int, Any]]:
        if getattr(expression, "is_named_expression_type", bool)():
            if (owner := self.of(expression)) == self.hub:
                yield from self._terms(expression.expr, factor)
            else:
                yield owner, factor * expression.expr
        elif isinstance(expression, SumExpression):
            for term in expression.args:
                yield from self._terms(term, factor)
        elif isinstance(expression, NegationExpression):
            yield from self._terms(expression.arg(0), -factor)
        elif isinstance(expression, ProductExpression) and any(map(is_fixed, expression.args)):
            constant, rest = sorted(expression.args, key=is_fixed, reverse=True)
            yield from self._terms(rest, factor * constant)
        else:
            yield self.of_expression(expression), factor * expression

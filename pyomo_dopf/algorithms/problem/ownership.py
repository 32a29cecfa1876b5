"""Which agent each variable and each cost term of a model belongs to."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core import Block, Objective, is_fixed
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression
from pyomo.core.expr.visitor import identify_variables

from pyomo_dopf.algorithms.problem.components import stated_constraints
from pyomo_dopf.base.errors import InputError


def _children(block: Any) -> list[Any]:
    return list(block.component_data_objects(Block, active=True, descend_into=False))


class Ownership:
    """Numbers the agents from 0: each is a group of blocks, by default one top-level block.

    The blocks `outside` all agents, the model first, make up one more: the hub.
    """

    def __init__(self, model: Any, agents: Sequence[Any] | None = None) -> None:
        self.model = model
        named = _children(model) if agents is None else agents
        self.groups = [list(each) if isinstance(each, list | tuple) else [each] for each in named]
        self.hub = len(self.groups)
        self._number = {id(b): number for number, group in enumerate(self.groups) for b in group}
        self.outside, found = [model], 0
        for block in self.outside:
            children = _children(block)
            self.outside += [child for child in children if id(child) not in self._number]
            found += sum(id(child) in self._number for child in children)
        if found != sum(map(len, self.groups)) or not all(self.groups):
            raise InputError(
                "each agent must be an active block of the model, or a list of them, "
                "and no block may be named twice or lie inside another"
            )

    def outside_constraints(self) -> Iterator[Any]:
        """The stated constraints that lie in no agent."""
        for block in self.outside:
            yield from stated_constraints(block, descend=False)

    def of(self, component: Any) -> int:
        """The number of the agent that a component lies in."""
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
        if not self.groups:
            yield self.hub, expression.expr if factor > 0 else -expression.expr
        elif getattr(expression, "is_named_expression_type", bool)():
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


def lies_in(component: Any, block: Any) -> bool:
    """Whether a component is declared on a block, or anywhere under it."""
    parent = component.parent_block()
    while parent is not None and parent is not block:
        parent = parent.parent_block()
    return parent is not None

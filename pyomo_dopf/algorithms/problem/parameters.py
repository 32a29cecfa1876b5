"""Where a model's mutable Params sit: in the bounds of rows, which can move, or elsewhere."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.expr import (
    DivisionExpression,
    ExternalFunctionExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from scipy import sparse

from pyomo_dopf.algorithms.problem.snapshot import Snapshot
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.bounds import INFINITE, widened
from pyomo_dopf.solvers.fixed_parts import worth
from pyomo_dopf.solvers.program import Program


class Outdated(Exception):
    """What was compiled cannot be brought up to date."""


class Parameters:
    """A snapshot's Params, by position. The `rigid` ones are in a coefficient or in the cost."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.position = {id(param): k for k, param in enumerate(snapshot.params)}
        self.rigid = np.zeros(len(snapshot.params), dtype=bool)
        self._watched = set(map(id, (*snapshot.variables, *snapshot.named)))

    def within(self, expression: Any) -> list[int]:
        """The Params in an expression, which must hold nothing that the snapshot does not watch."""
        found, waiting = [], [expression]
        while waiting:
            node = waiting.pop()
            if type(node) in native_types:
                continue
            if id(node) in self.position:
                found.append(self.position[id(node)])
            elif node.is_expression_type():
                is_foreign = node.is_named_expression_type() and id(node) not in self._watched
                if is_foreign or isinstance(node, ExternalFunctionExpression):
                    raise Outdated
                waiting += node.args
            elif id(node) not in self._watched and not node.is_constant():
                raise Outdated
        return found

    def freeze(self, expression: Any) -> None:
        """Mark the Params in an expression as rigid."""
        self.rigid[self.within(expression)] = True


class _Constant:
    """The part of an expression with no free variable: a number, Params times weights, and a rest.

    It is `opaque` if it cannot be told from the part with them.
    """

    def __init__(self, expression: Any, parameters: Parameters) -> None:
        self.number, self.opaque, self._parameters = 0.0, False, parameters
        self.weights: list[tuple[int, float]] = []
        self.rest: list[tuple[float, Any]] = []
        # Not by recursion: Pyomo nests a sum of Params as deep as it is long.
        self._waiting = [(expression, 1.0)]
        while self._waiting:
            self._add(*self._waiting.pop())

    def _add(self, node: Any, factor: float) -> None:
        parameters = self._parameters
        if type(node) in native_types:
            self.number += factor * node
        elif id(node) in parameters.position:
            self.weights.append((parameters.position[id(node)], factor))
        elif not node.is_expression_type():
            self.number += factor * value(node) if node.is_fixed() else 0.0
        elif isinstance(node, SumExpression) or node.is_named_expression_type():
            self._waiting += [(term, factor) for term in node.args]
        elif isinstance(node, NegationExpression):
            self._waiting.append((node.arg(0), -factor))
        elif isinstance(node, MonomialTermExpression) and not node.arg(1).fixed:
            if type(node.arg(0)) not in native_types:
                parameters.freeze(node.arg(0))
        elif isinstance(node, ProductExpression | DivisionExpression):
            self._add_product(node, factor)
        else:
            self._add_whole(node, factor)

    def _add_product(self, node: Any, factor: float) -> None:
        divides, (left, right) = isinstance(node, DivisionExpression), node.args
        for scale, scaled in [(right, left)] if divides else [(left, right), (right, left)]:
            if type(scale) not in native_types:
                if _has_free_variable(scale):
                    continue
                if self._parameters.within(scale) and not _has_free_variable(scaled):
                    continue
                self._parameters.freeze(scale)
            number = value(scale)
            self._waiting.append((scaled, factor / number if divides else factor * number))
            return
        self._add_whole(node, factor)

    def _add_whole(self, node: Any, factor: float) -> None:
        if _has_free_variable(node):
            self.opaque = True
        else:
            self.rest.append((factor, node))


def _has_free_variable(node: Any) -> bool:
    if type(node) in native_types or not node.is_potentially_variable():
        return False
    return any(map(_has_free_variable, node.args)) if node.is_expression_type() else not node.fixed


class MovingRows:
    """The lower bounds, constants and upper bounds of those rows that have Params in them."""

    def __init__(self, constraints: Iterable[Any], parameters: Parameters) -> None:
        rows, parts = [], []
        for row, constraint in enumerate(constraints):
            if not parameters.within(constraint.expr):
                continue
            lower, body, upper = constraint.to_bounded_expression()
            sides = -np.inf if lower is None else lower, body, np.inf if upper is None else upper
            three = [_Constant(side, parameters) for side in sides]
            if any(each.opaque for each in three):
                parameters.freeze(constraint.expr)
            else:
                rows.append(row)
                parts += three
        self._rows = np.array(rows, dtype=np.int64)
        self._numbers = np.array([part.number for part in parts])
        columns, weights = np.reshape([w for part in parts for w in part.weights], (-1, 2)).T
        starts = np.cumsum([0, *(len(part.weights) for part in parts)])
        shape = len(parts), len(parameters.rigid)
        self._weights = sparse.csr_array((weights, columns.astype(np.int64), starts), shape)
        self._rest = [(k, *term) for k, part in enumerate(parts) for term in part.rest]

    def moved(self, program: Program, values: Floats) -> Program:
        """The program with its rows' bounds at these values of the Params."""
        if not len(self._rows):
            return program
        with np.errstate(invalid="ignore"):
            numbers = self._numbers + self._weights @ values
            for k, factor, node in self._rest:
                numbers[k] += factor * worth(node)
        lower, constant, upper = numbers.reshape(-1, 3).T
        if not np.all(np.abs(constant) < INFINITE):
            raise Outdated
        lower, upper = widened(*(side - constant for side in widened(lower, upper)))
        if not np.all((lower < INFINITE) & (upper > -INFINITE)):
            raise Outdated
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        row_lower[self._rows], row_upper[self._rows] = lower, upper
        return replace(program, row_lower=row_lower, row_upper=row_upper)

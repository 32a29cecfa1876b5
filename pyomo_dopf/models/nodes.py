"""Pyomo expressions a list at a time. Its operators take five times as long to make the same."""

import math
from collections.abc import Iterable
from itertools import repeat
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from pyomo_dopf.algorithms.problem.lazy_rows import bounded

Column = Iterable[Any]
"""Numbers, variables or expressions: one for each row."""


def terms(coefficients: Column, variables: Column) -> list[Any]:
    """coefficient * variable"""
    return list(map(nodes.MonomialTermExpression, zip(coefficients, variables, strict=False)))


def negated(variables: Column) -> list[Any]:
    """-variable"""
    return terms(repeat(-1), variables)


def linear(*addends: Column) -> list[Any]:
    """The sums of numbers, variables and `terms`."""
    return list(map(nodes.LinearExpression, map(list, zip(*addends, strict=True))))


def sums(*addends: Column) -> list[Any]:
    """The sums of any expressions."""
    return list(map(nodes.SumExpression, map(list, zip(*addends, strict=True))))


def products(left: Column, right: Column) -> list[Any]:
    """left * right"""
    return list(map(nodes.ProductExpression, zip(left, right, strict=True)))


def squares(bases: Column) -> list[Any]:
    """base²"""
    return list(map(nodes.PowExpression, zip(bases, repeat(2))))


def called(function: str, arguments: Column) -> list[Any]:
    """A function of the module `math`, of each argument."""
    named = repeat(function), repeat(getattr(math, function))
    return list(map(nodes.UnaryFunctionExpression, zip(arguments), *named))


def equal(bodies: Column, values: Column) -> list[Any]:
    """body == value"""
    return list(map(EqualityExpression, zip(bodies, values, strict=False)))


def at_most(bodies: Column, bounds: Column) -> list[Any]:
    """body <= bound"""
    return list(map(InequalityExpression, zip(bodies, bounds, strict=True), repeat(False)))


def within(lower: Column, bodies: Column, upper: Column) -> list[Any]:
    """lower <= body <= upper, as for `bounded`"""
    return [
        RangedExpression(row, False) if -math.inf < row[0] < row[2] < math.inf else bounded(*row)
        for row in zip(lower, bodies, upper, strict=True)
    ]

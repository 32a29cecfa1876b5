"""Cost curves as Pyomo expressions."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.network import Cost, PiecewiseCost
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.rows import constraint_of


def add_cost(
    block: Any, name: str, variables: list[Any], curves: Iterable[Cost | None], hours: float = 1.0
) -> Any:
    """The sum of cost curves of bounded variables, each over some hours, as an expression.

    A piecewise-linear curve fills the variables `{name}_segment[index, k]`, cheapest first.
    """
    constant, linear, curved, pieces = 0.0, np.zeros(len(variables)), [], []
    for row, (variable, curve) in enumerate(zip(variables, curves, strict=True)):
        if isinstance(curve, PiecewiseCost):
            pieces.append((variable, curve))
        elif curve is not None:
            c0, linear[row], _ = costs.quadratic(curve)
            constant += c0
            curved += [c * variable**k for k, c in enumerate(curve.coefficients) if c and k > 1]
    terms = [linear_expression(linear, variables, constant), *curved]
    if pieces:
        terms.append(_add_segments(block, name, pieces))
    hourly = SumExpression(terms) if len(terms) > 1 else terms[0]
    return hourly if hours == 1 else hours * hourly


def _add_segments(block: Any, name: str, pieces: list[tuple[Any, PiecewiseCost]]) -> Any:
    """power = the curve's first point + Σ segments"""
    index = [(v.index(), k) for v, curve in pieces for k in range(len(curve.power) - 1)]
    lower, upper = [], []
    for variable, curve in pieces:
        # The end segments stretch to the variable's bounds.
        floor = -np.inf if variable.lb is None else variable.lb
        ceiling = np.inf if variable.ub is None else variable.ub
        widths = np.diff([*curve.power[:-1], max(ceiling, curve.power[-1])])
        lower += [min(floor - curve.power[0], 0.0)] + [0.0] * (len(widths) - 1)
        upper += widths.tolist()
    segments = add_variables(block, f"{name}_segment", index, np.array(lower), np.array(upper))
    sums, first = {}, 0
    for variable, curve in pieces:
        own = segments[first : first + len(curve.power) - 1]
        sums[variable.index()] = (variable - sum(own), curve.power[0])
        first += len(own)
    block.add_component(f"{name}_segments", constraint_of(sums))
    slopes = np.concatenate([costs.slopes(curve) for _, curve in pieces])
    return linear_expression(slopes, segments, sum(curve.cost[0] for _, curve in pieces))


def fill_segments(block: Any, name: str) -> None:
    """Give the segments of a scalar variable's curve, if it has any, the values that make it up."""
    if (segments := block.component(f"{name}_segment")) is not None:
        left = block.component(name).value - block.component(f"{name}_segments")[None].ub
        for segment in segments.values():
            low, high = (side if side is not None else left for side in segment.bounds)
            segment.set_value(low if left < low else min(left, high), skip_validation=True)
            left -= segment.value

"""Cost curves as Pyomo expressions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.network import Cost, PiecewiseCost
from pyomo_dopf.models.parts.variables import add_variables, values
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
    widths = np.concatenate([np.diff(curve.power) for _, curve in pieces])
    segments = add_variables(block, f"{name}_segment", index, 0.0, widths)
    sums, stated, first = {}, [], 0
    for variable, curve in pieces:
        own = segments[first : first + len(curve.power) - 1]
        sums[variable.index()] = (variable - sum(own), curve.power[0])
        stated.append(Segments(variable, curve.power, own, curve.power[0], curve.power[-1]))
        stated[-1].stretch()
        first += len(own)
    block.add_component(f"{name}_segments", rows := constraint_of(sums))
    rows.curves = stated
    slopes = np.concatenate([costs.slopes(curve) for _, curve in pieces])
    return linear_expression(slopes, segments, sum(curve.cost[0] for _, curve in pieces))


@dataclass(eq=False)
class Segments:
    """The `members` that make up a power on a curve, which reach from `least` to `most`."""

    power: Any
    points: tuple[float, ...]
    members: list[Any]
    least: float
    most: float

    def stretch(self) -> None:
        """Let the end segments reach the power's bounds as they are now."""
        low, high = (self.power.value,) * 2 if self.power.fixed else self.power.bounds
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        if low < self.least:
            self.least, self.members[0].lower = low, low - self.points[0]
        if high > self.most:
            self.most, self.members[-1].upper = high, high - self.points[-2]

    def fill(self) -> None:
        """Give the segments the values that make up the power, cheapest first."""
        left = values([self.power]).item() - self.points[0]
        for segment in self.members:
            low, high = (side if side is not None else left for side in segment.bounds)
            segment.set_value(low if left < low else min(left, high), skip_validation=True)
            left -= segment.value


def segments_of(components: Iterable[Any]) -> list[Segments]:
    """The piecewise-linear curves that some of these components state."""
    return [curve for each in components for curve in getattr(each, "curves", ())]


def fill_segments(block: Any, name: str) -> None:
    """Fill the segments of a variable's curves, if it has any."""
    for curve in segments_of([block.component(f"{name}_segments")]):
        curve.fill()

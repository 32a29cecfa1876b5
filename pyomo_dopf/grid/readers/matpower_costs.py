"""Rows of MATPOWER's `gencost` and `dclinecost` tables as cost curves."""

import math
from collections.abc import Sequence

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Cost, PiecewiseCost, PolynomialCost

PIECEWISE, POLYNOMIAL = 1, 2
HIGHEST_DEGREE = 30


def polynomial(coefficients: Sequence[float], base_mva: float) -> PolynomialCost:
    """The cost with these coefficients of MW, the constant first; zero high terms are dropped."""
    terms = list(coefficients) or [0.0]
    while len(terms) > 1 and terms[-1] == 0:
        terms.pop()
    if len(terms) > HIGHEST_DEGREE + 1:
        raise InputError(f"its degree is {len(terms) - 1}; the limit is {HIGHEST_DEGREE}")
    scaled, scale = [], 1.0
    for term in terms:
        scaled.append(term * scale)
        scale *= base_mva
    return PolynomialCost(tuple(scaled))


def piecewise(mw: Sequence[float], cost: Sequence[float], base_mva: float) -> Cost:
    """The cost through these points; a repeated point counts once, and one alone is a constant."""
    points = list(dict.fromkeys(zip(mw, cost, strict=True)))
    if len(points) < 2:
        return polynomial(cost[:1], base_mva)
    return PiecewiseCost(tuple(p / base_mva for p, _ in points), tuple(c for _, c in points))


def cost_of_row(row: Sequence[float], base_mva: float) -> Cost | None:
    """The curve of one row: model, start-up, shut-down, count, then the numbers."""
    model, count, numbers = row[0], row[3], row[4:]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"its model is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    if not math.isfinite(count) or count < 0 or count != int(count):
        raise InputError(f"its count of terms is {count:g}")
    needed = int(count) * (2 if model == PIECEWISE else 1)
    if needed > len(numbers):
        raise InputError(f"it announces {needed} numbers and has {len(numbers)}")
    if needed == 0:
        return None
    if model == POLYNOMIAL:
        return polynomial(numbers[:needed][::-1], base_mva)
    return piecewise(numbers[0:needed:2], numbers[1:needed:2], base_mva)


def costs_of_rows(
    rows: Sequence[Sequence[float]], base_mva: float, owner: str
) -> list[Cost | None]:
    """The curves of a table; `owner` starts the message about a bad row."""
    costs = []
    for number, row in enumerate(rows, 1):
        try:
            costs.append(cost_of_row(row, base_mva))
        except InputError as error:
            raise InputError(f"{owner} {number}: {error}") from None
    return costs

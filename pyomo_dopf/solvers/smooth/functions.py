"""The smooth functions of Pyomo's expressions, each with its first and second derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats


@dataclass(frozen=True)
class Function:
    """`derivatives` takes the value and the arguments.

    It returns the slope by each argument, and then the second derivative by each pair in `bends`.
    """

    value: Callable[..., Floats]
    derivatives: Callable[..., tuple[Any, ...]]
    bends: tuple[tuple[int, int], ...] = ((0, 0),)


def _of_power(value: Floats, base: Floats, exponent: Floats) -> tuple[Floats, ...]:
    # A factor of 0 holds even where the lowered power is infinite, as for x¹ at 0.
    falling = exponent * (exponent - 1)
    lowered, log = base ** np.where(exponent != 0, exponent - 1, 0.0), np.log(base)
    bend = falling * base ** np.where(falling != 0, exponent - 2, 0.0)
    return exponent * lowered, value * log, bend, lowered * (1 + exponent * log), value * log**2


def _inverse(value: Callable[..., Floats], slope: Callable[..., Any], bend: Any) -> Function:
    """An inverse circular or hyperbolic function. Its second derivative is `bend(u, slope)`."""
    return Function(value, lambda _, u: (first := slope(u), bend(u, first)))


SQUARE, PRODUCT, QUOTIENT, POWER = "square", "product", "quotient", "power"
FUNCTIONS = {
    SQUARE: Function(np.square, lambda _, u: (2 * u, 2.0)),
    PRODUCT: Function(np.multiply, lambda _, a, b: (b, a, 1.0), ((0, 1),)),
    QUOTIENT: Function(
        np.divide, lambda v, _, b: (1 / b, -v / b, -1 / b**2, 2 * v / b**2), ((0, 1), (1, 1))
    ),
    POWER: Function(np.power, _of_power, ((0, 0), (0, 1), (1, 1))),
    "sqrt": Function(np.sqrt, lambda v, u: (0.5 / v, -0.25 / (u * v))),
    "exp": Function(np.exp, lambda v, _: (v, v)),
    "log": Function(np.log, lambda _, u: (1 / u, -1 / u**2)),
    "log10": Function(np.log10, lambda _, u: (1 / (u * np.log(10)), -1 / (u**2 * np.log(10)))),
    "sin": Function(np.sin, lambda v, u: (np.cos(u), -v)),
    "cos": Function(np.cos, lambda v, u: (-np.sin(u), -v)),
    "tan": Function(np.tan, lambda v, _: (1 + v**2, 2 * v * (1 + v**2))),
    "sinh": Function(np.sinh, lambda v, u: (np.cosh(u), v)),
    "cosh": Function(np.cosh, lambda v, u: (np.sinh(u), v)),
    "tanh": Function(np.tanh, lambda v, _: (1 - v**2, -2 * v * (1 - v**2))),
    "asin": _inverse(np.arcsin, lambda u: (1 - u**2) ** -0.5, lambda u, s: u * s**3),
    "acos": _inverse(np.arccos, lambda u: -((1 - u**2) ** -0.5), lambda u, s: u * s**3),
    "atan": _inverse(np.arctan, lambda u: 1 / (1 + u**2), lambda u, s: -2 * u * s**2),
    "asinh": _inverse(np.arcsinh, lambda u: (u**2 + 1) ** -0.5, lambda u, s: -u * s**3),
    "acosh": _inverse(np.arccosh, lambda u: (u**2 - 1) ** -0.5, lambda u, s: -u * s**3),
    "atanh": _inverse(np.arctanh, lambda u: 1 / (1 - u**2), lambda u, s: 2 * u * s**2),
}

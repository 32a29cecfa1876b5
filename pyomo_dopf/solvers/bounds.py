"""The bounds of Pyomo's variables and constraints, as arrays."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Reals

from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.solvers.fixed_parts import worth
from pyomo_dopf.solvers.refusals import NOT_FINITE, UNREADABLE, refusal

INFINITE = 1e19
"""A bound of this size or more is no bound."""
_NUMBERS = (float, int)


def widened(lower: Floats, upper: Floats, far: float = INFINITE) -> tuple[Floats, Floats]:
    """Copies of the bounds, with lower ones from `-far` and upper ones from `far` infinite."""
    return (
        np.where(np.less_equal(lower, -far), -np.inf, lower),
        np.where(np.greater_equal(upper, far), np.inf, upper),
    )


def as_bounds(pairs: list[Any]) -> tuple[Floats, Floats]:
    """Pyomo's (lower, upper) pairs as two arrays, with None and all from 1e19 as infinite."""
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return widened(np.fmax(lower, -np.inf), np.fmin(upper, np.inf))


def _refuse_unless(sound: Bools, parts: list[Any], fault: str) -> None:
    if not sound.all():
        raise refusal(parts[int(np.argmin(sound))], fault)


def _reachable(lower: Floats, upper: Floats, parts: list[Any]) -> tuple[Floats, Floats]:
    _refuse_unless(
        (lower < INFINITE) & (upper > -INFINITE),
        parts,
        f"must reach {INFINITE:g} or more in size, which counts as infinite; use larger units",
    )
    return lower, upper


def row_bounds(
    constraints: list[Any], pairs: list[Any], constants: list[float]
) -> tuple[Floats, Floats]:
    """The bounds of the constraints, less the constants of their bodies."""
    shift = np.array(constants, dtype=float)
    _refuse_unless(~np.isnan(shift), constraints, NOT_FINITE)
    lower, upper = (end - np.where(np.isinf(end), 0.0, shift) for end in as_bounds(pairs))
    return _reachable(*widened(lower, upper), constraints)


def plain_ends(lower: Any, upper: Any) -> tuple[float, float] | None:
    """The values of two bounds; None leaves them to Pyomo, to convert or to refuse."""
    low = -math.inf if lower is None else worth(lower)
    high = math.inf if upper is None else low if upper is lower else worth(upper)
    is_plain = isinstance(low, _NUMBERS) and isinstance(high, _NUMBERS)
    return (low, high) if is_plain and low < math.inf and high > -math.inf else None


def column_bounds(variables: list[Any]) -> tuple[Floats, Floats, Bools]:
    """The variables' lower and upper bounds, and which of them are integer."""
    pairs, integer = [], []
    is_whole: dict[int, bool] = {}
    try:
        for variable in variables:
            if variable.fixed:
                pairs.append((_fixed_value(variable),) * 2)
                integer.append(False)
                continue
            domain = variable.domain
            if id(domain) not in is_whole:
                is_whole[id(domain)] = _is_integer(variable)
            pairs.append(
                (domain is Reals and plain_ends(variable._lb, variable._ub)) or variable.bounds
            )
            integer.append(is_whole[id(domain)])
    except InputError:
        raise
    except UNREADABLE as error:
        raise refusal(variable, error) from None
    lower, upper = _reachable(*as_bounds(pairs), variables)
    whole = np.array(integer, dtype=bool)
    lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-6) + 0.0, np.floor(upper[whole] + 1e-6)
    return lower, upper, whole


def _fixed_value(variable: Any) -> Any:
    number = variable.value
    if number is None or number != number:
        raise InputError(
            f"variable {variable.name} is fixed, but its value is {number}; "
            "give it a number, or unfix it"
        )
    return number


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(
            f"variable {variable.name} has a domain that is neither an interval nor a range of "
            "consecutive integers; write a stepped one as first + step * k for an integer k, and "
            "a finite set with one binary variable a value"
        )
    return True


def bound_values(bounds: Iterable[Any], missing: float) -> Floats:
    """What the bounds of one side are worth."""
    return np.array(
        [missing if b is None else b if type(b) is float else worth(b) for b in bounds], float
    )

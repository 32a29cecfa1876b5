"""Checks on the options of a driver or a method."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from pyomo_dopf.base.errors import InputError, listing, unknown
from pyomo_dopf.solvers.registry import require_solver

_POSITIVE = ("tol", "time_limit", "rho", "rho_pq", "rho_va", "load_scale")
_COUNTS = ("max_iterations", "workers")


def check_options(method: str, taken: list[str], options: Mapping[str, Any]) -> None:
    """Refuse options that a method does not take, and values that no method could use."""
    for name in options.keys() - set(taken):
        guess = str(unknown("option", name, taken)).partition("; ")[2]
        hint = guess if guess.startswith("did") else f"it takes {listing(taken, most=20)}"
        raise InputError(f"{method} does not take the option {name!r}; {hint}")
    check_values(options)


def check_values(options: Mapping[str, Any]) -> None:
    """Refuse bad values of the options that mean the same in every method."""
    for name, value in options.items():
        if value is None:
            continue
        if name in _POSITIVE and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}")
        if name in _COUNTS and not (isinstance(value, Integral) and int(value) >= 1):
            raise InputError(f"{name} must be a whole number from 1, not {value!r}")
        if name == "solver":
            require_solver(value)
        if name == "preset" and value != "paper":
            raise unknown("preset", value, ["paper"])

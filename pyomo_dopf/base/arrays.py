"""Names for the array types used throughout."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[np.object_]
Matrix: TypeAlias = Any
"""A two-dimensional NumPy array or a SciPy sparse array."""


def largest(values: Floats) -> float:
    """The largest entry, at least 0; NaN counts as infinite, so it never passes a check."""
    worst = float(np.asarray(values).max(initial=0.0))
    return np.inf if math.isnan(worst) else worst


def excess(values: Floats, lower: Floats | float, upper: Floats | float) -> Floats:
    """How far each value lies outside its bounds; negative inside them."""
    return np.maximum(lower - values, values - upper)


def picked(values: Floats, places: Ints) -> Floats:
    """`values[places]` for places that are known to lie within it, in half the time."""
    return values.take(places, mode="clip")


def power_of_two(sizes: Floats | float) -> Floats:
    """Each size rounded down to a power of two, which tells its scale and no more. 0 stays 0."""
    return np.where(np.isfinite(sizes) & (sizes > 0), np.ldexp(0.5, np.frexp(sizes)[1]), sizes)

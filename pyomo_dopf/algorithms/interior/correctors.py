"""Gondzio's correctors, which lengthen a step for the price of a solve with its factors."""

from collections.abc import Callable, Sequence

import numpy as np

from pyomo_dopf.algorithms.interior.iterate import Iterate
from pyomo_dopf.base.arrays import Floats

Targets = Sequence[Floats | float]
_LONG_ENOUGH = 0.9


def centred(
    point: Iterate,
    direct: Callable[[Targets, float], Floats],
    targets: Targets,
    mu: float,
    lengths: Floats,
    most: int,
) -> Floats:
    """Correct the point's direction to `targets`, whose longest steps are `lengths`.

    `direct` finds a direction, as in `NewtonSystem`. Returns the longest steps along the best.
    """
    for _ in range(most):
        if lengths.min() > _LONG_ENOUGH:
            break
        # Pull the products that a longer step would leave far from the target towards it.
        trial = [box.products(*np.minimum(1.5 * lengths + 0.1, 1.0)) for box in point.boxes]
        pulls = [(p.clip(mu / 10, 10 * mu) - p).clip(min=-10 * mu) for p in trial]
        corrected = [each + pull for each, pull in zip(targets, pulls, strict=True)]
        last, longer = point.direction, direct(corrected, mu)
        if longer.clip(max=1).sum() < lengths.clip(max=1).sum():
            point.right_sides(targets, mu)
            return point.direct(*last)
        targets, lengths = corrected, longer
    return lengths

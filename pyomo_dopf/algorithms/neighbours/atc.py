"""Analytical target cascading, in the form in which all agents solve at once.

Each link has a target `t` for each of its terms `y`, a multiplier `λ` and a weight `w`:

    y = argmin cost + λ (t - y) + w² (t - y)²
    t = the nearest values to the responses y that meet the link; for a copy, their mean
    λ += 2 w² (t - y)

The penalty is `2 w²`.
"""

import numpy as np

from pyomo_dopf.algorithms.neighbours.exchange import Border, Exchange
from pyomo_dopf.base.arrays import Floats

_FROZEN = 0.5
"""The lag below which a weight holds its target back."""


class TargetCascading(Exchange):
    """Each agent responds to targets, under weights that grow until the responses meet them.

    Weights that all grow at one rate freeze the targets short of the optimum. So each grows only
    while its own link lags, and gives way if its target can do no more than creep.
    """

    def move(self, border: Border, weight: Floats) -> tuple[Floats, Floats]:
        inconsistency = border.share * border.mismatch
        target = border.value + inconsistency
        return target, border.price + border.weight * inconsistency

    def factor(self, lag: Floats) -> Floats:
        return np.sqrt(np.where(lag > 1, lag, np.minimum(lag / _FROZEN, 1.0)))

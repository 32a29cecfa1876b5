"""The auxiliary problem principle.

The augmented Lagrangian's square on a link's mismatch `m` ties its agents together. Each replaces
it by its tangent at the last iterate, and stays near its own last term `y⁰`:

    λ += α m
    y = argmin cost - (λ + γ m) y + β/2 (y - y⁰)²

The penalty is `β`, and `α = γ = β / n` on a link of n agents.
"""

import numpy as np

from pyomo_dopf.algorithms.neighbours.exchange import Border, Exchange
from pyomo_dopf.base.arrays import Floats


class AuxiliaryProblem(Exchange):
    """Each agent stays near its last values, and pays for the last mismatch at a fixed rate.

    No one `β` suits both an angle and a flow, so each link's moves toward a lag of 1.
    """

    def move(self, border: Border, weight: Floats) -> tuple[Floats, Floats]:
        alpha, gamma = border.share * border.weight, border.share * weight
        multiplier = border.price + alpha * border.mismatch
        return border.value, multiplier + gamma * border.mismatch

    def factor(self, lag: Floats) -> Floats:
        return np.sqrt(lag)

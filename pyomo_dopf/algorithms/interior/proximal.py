"""The proximal weights that keep a Newton system regular without moving its answer."""

import numpy as np

from pyomo_dopf.base.arrays import Floats

_FIRST, _LEAST, _MOST = np.array([[1e-6, 1e-12], [1e-11, 1e-18], [1e-5, 1e-10]])
# The share of the duality gap that a proximal term should cost, and the most change in a step.
_SHARE, _MOST_FALL, _MOST_RISE = 1e-3, 1e-3, 10.0
# Above the barrier weight, the variables' weight would leave them behind the central path.
# It follows the barrier down only this far, as an area's free rotation needs some.
_LEAST_BARRIER = 1e-8
# Once only feasibility lacks: the rise of the variables' weight in a step, and its limit.
_LATE_RISE, _LATE_MOST = 100.0, 1e-2


class Proximal:
    """A weight on the variables' moves, for free ones, and one on the duals', for repeated rows.

    A small weight lets rounding into the step, and a large one holds it back. No one weight suits
    both a chain of angles and a small dense block. So each is as large as it can be while its
    term, along the last direction, stays a small share of the gap.
    """

    def __init__(self) -> None:
        self.primal, self.dual = _FIRST.tolist()

    def adapt(self, squared_lengths: Floats, gap: float, mu: float) -> None:
        """Follow the last direction."""
        weights = np.array([self.primal, self.dual])
        wanted = _SHARE * gap / np.maximum(squared_lengths, 1e-300)
        wanted[0] = min(wanted[0], max(mu, _LEAST_BARRIER))
        wanted = np.clip(wanted, _MOST_FALL * weights, _MOST_RISE * weights)
        self.primal, self.dual = np.clip(wanted, _LEAST, _MOST).tolist()

    def favour_feasibility(self) -> None:
        """With the gap closed, following it down would leave the rows' mismatch to rounding."""
        self.primal = min(_LATE_RISE * self.primal, _LATE_MOST)
        self.dual = max(_MOST_FALL * self.dual, float(_LEAST[1]))

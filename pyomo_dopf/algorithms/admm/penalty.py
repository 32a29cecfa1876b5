"""Penalty rules that treat all links alike."""

import numpy as np

from pyomo_dopf.algorithms.admm.splitting import Iterate, PenaltyRule
from pyomo_dopf.algorithms.run.coordinator import Residuals
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State


class FixedPenalty(PenaltyRule):
    """Keeps the first penalty."""

    def update(self, iterate: Iterate, residuals: Residuals) -> None:
        return None


class ResidualBalancing(PenaltyRule):
    """Every `interval` iterations, scales the penalty by the root of primal over dual residual.

    The interval grows with each change, so that the penalty settles, as convergence needs.
    """

    def __init__(self, interval: int = 20, most: float = 5.0) -> None:
        self.interval, self.most = float(interval), most
        self._last = 0

    def update(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        if iterate.number - self._last < self.interval:
            return None
        self._last = iterate.number
        factor = float(np.clip(np.sqrt(residuals.ratio), 1 / self.most, self.most))
        if 0.5 <= factor <= 2:
            return None
        self.interval *= 1.2
        return iterate.weight * factor

    def state(self) -> State:
        return {"schedule": np.array([self.interval, self._last])}

    def restore(self, state: State) -> None:
        self.interval, self._last = float(state["schedule"][0]), int(state["schedule"][1])

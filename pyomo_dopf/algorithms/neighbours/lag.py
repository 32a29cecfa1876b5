"""How far each link's price lags behind its value: what the agents in it set its weight by."""

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State

_FIRST_INTERVAL = 3.0
# Ever longer intervals, so that the weights settle, as convergence needs.
_GROWTH = 1.05
# A link that has come to rest keeps its weight.
_AT_REST = 1e-12


class Lag:
    """Over an interval, the way that a price has gone, over its weight and the way of its value.

    Above 1 the weight is too low to close the mismatch; below 1 it holds the value back.
    """

    def __init__(self) -> None:
        self._interval, self._waited = _FIRST_INTERVAL, 0.0
        self._last, self._squares = np.zeros((2, 0)), np.zeros((2, 0))

    def measure(self, value: Floats, price: Floats, weight: Floats) -> Floats | None:
        """Note an iterate. Returns each entry's lag if an interval has ended."""
        now, known = np.array([value, price]), self._last.shape[1]
        # Lazy links join at the end.
        move = now - np.hstack([self._last, now[:, known:]])
        self._squares = np.pad(self._squares, ((0, 0), (0, len(value) - known))) + move**2
        self._last, self._waited = now, self._waited + 1
        if self._waited <= self._interval:
            return None
        values, prices = np.sqrt(self._squares)
        self._interval, self._waited, self._squares = _GROWTH * self._interval, 0, 0 * now
        return (prices / weight + _AT_REST) / (values + _AT_REST)

    def state(self) -> State:
        """What a checkpoint should keep."""
        schedule = np.array([self._interval, self._waited])
        return {"lag:schedule": schedule, "lag:moves": np.array([self._last, self._squares])}

    def restore(self, state: State) -> None:
        """Take back what `state` gave."""
        self._interval, self._waited = state["lag:schedule"].tolist()
        self._last, self._squares = state["lag:moves"]

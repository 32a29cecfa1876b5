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
    """Over an interval, the path of a price, over its weight and the headway of its value.

    Above 1 the weight is too low to close the mismatch; below 1 it holds the value back. Headway
    is the geometric mean of the value's path and its net move. By its path alone, a value that
    swings between two local optima would ask for a lower weight, and swing the more.
    """

    def __init__(self) -> None:
        self._interval, self._waited = _FIRST_INTERVAL, 0.0
        # The last values and prices, their paths, and their net moves.
        self._moves = np.zeros((3, 2, 0))

    def measure(self, value: Floats, price: Floats, weight: Floats) -> Floats | None:
        """Note an iterate. Returns each entry's lag if an interval has ended."""
        now = np.array([value, price])
        # Lazy links join at the end.
        new = now[:, self._moves.shape[2] :]
        last, path, net = np.concatenate([self._moves, [new, 0 * new, 0 * new]], axis=2)
        path, net = path + np.abs(now - last), net + now - last
        self._waited += 1
        if self._waited <= self._interval:
            self._moves = np.array([now, path, net])
            return None
        self._moves = np.array([now, 0 * now, 0 * now])
        self._interval, self._waited = _GROWTH * self._interval, 0.0
        headway = np.sqrt(path[0] * np.abs(net[0]))
        return (path[1] / weight + _AT_REST) / (headway + _AT_REST)

    def state(self) -> State:
        """What a checkpoint should keep."""
        return {"lag:schedule": np.array([self._interval, self._waited]), "lag:moves": self._moves}

    def restore(self, state: State) -> None:
        """Take back what `state` gave."""
        self._interval, self._waited = state["lag:schedule"].tolist()
        self._moves = state["lag:moves"]

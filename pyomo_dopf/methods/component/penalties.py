"""The penalties of component ADMM: where they start, and how low they may go."""

import numpy as np

from pyomo_dopf.algorithms.link_balance import LinkBalancing
from pyomo_dopf.algorithms.splitting import Iterate
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.grid.admittance import series_admittance
from pyomo_dopf.methods.component.batch import Batch
from pyomo_dopf.models.component_arrays import LINE_LINKS, QUANTITIES, Components

_ON_VOLTAGE, _ON_ANGLE = 0.075, 0.3
_FIRST_CURVATURE, _MOST_CURVATURE, _RAISE = 0.1, 3.0, 3.0
# A run is circling if its last few updates have not brought the least step down to this share.
_PATIENCE, _PROGRESS = 4, 0.8


def usual_penalties(parts: Components, price: float) -> Floats:
    """Penalties in proportion to a typical price, and to each line's stiffness.

    A stiffness is the geometric mean of the line's admittance and the grid's typical one. It
    turns angles into powers, so it divides a power's penalty and multiplies a voltage's. The
    other components take the mean stiffness of the lines at their bus.
    """
    logs = np.log(np.abs(series_admittance(parts.net.branches)))
    typical = logs.mean() if len(logs) else np.log(10.0)
    own, node = np.repeat((logs - typical) / 2, LINE_LINKS), parts.slot // QUANTITIES
    ends, count = node[: len(own)], len(parts.nodes)
    around = np.bincount(ends, own, count) / np.maximum(np.bincount(ends, minlength=count), 1)
    stiffness = np.exp(typical + np.concatenate([own, around[node[len(own) :]]]))
    factor = np.array([1.0, 1.0, _ON_VOLTAGE, _ON_ANGLE])[parts.slot % QUANTITIES]
    return price * factor * np.where(parts.share != 0, 1 / stiffness, stiffness)


class ComponentBalancing(LinkBalancing):
    """Link balancing that keeps each component's problem convex.

    A line's flows are curved, and its prices multiply that curvature. So its penalties may not
    fall below a share of the usual ones, times its highest price in typical prices. No one
    share suits every case: it starts low, which is quick, and rises while the run is circling.
    """

    def __init__(self, batch: Batch, usual: Floats, price: float) -> None:
        super().__init__(usual=usual[batch.link_ids])
        self._owner = batch.number[batch.parts.owner[batch.link_ids]]
        self._per_price = batch.is_power / price
        self._curvature = _FIRST_CURVATURE
        self._steps: list[float] = []

    def least(self, iterate: Iterate) -> Floats:
        assert self.usual is not None
        self._steps.append(iterate.comm.total(float(iterate.weight @ iterate.step**2)) ** 0.5)
        earlier, lately = self._steps[:-_PATIENCE], self._steps[-_PATIENCE:]
        if len(earlier) >= _PATIENCE and min(lately) > _PROGRESS * min(earlier):
            self._curvature, self._steps = min(_RAISE * self._curvature, _MOST_CURVATURE), lately
        highest = np.zeros(len(self._owner))
        np.maximum.at(highest, self._owner, np.abs(iterate.prices) * self._per_price)
        return self._curvature * self.usual * highest[self._owner]

    def state(self) -> State:
        return super().state() | {"circling": np.array([self._curvature, *self._steps])}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._curvature, *self._steps = state["circling"].tolist()

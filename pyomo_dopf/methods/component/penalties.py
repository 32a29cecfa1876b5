"""The penalties of component ADMM: where they start, and how low they may go."""

import numpy as np

from pyomo_dopf.algorithms.admm.link_balance import LinkBalancing
from pyomo_dopf.algorithms.admm.splitting import Iterate
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import State
from pyomo_dopf.grid.ac.admittance import series_admittance
from pyomo_dopf.methods.component.batch import Batch
from pyomo_dopf.models.forms.components.arrays import (
    ANGLE,
    LINE_LINKS,
    QUANTITIES,
    REACTIVE,
    REAL,
    VOLTAGE,
    Components,
)

_ON_VOLTAGE, _ON_ANGLE = 0.075, 0.3
_LEAST_SHARE, _MOST_SHARE = 0.1, 3.0
_RAISE, _LOWER = 3.0, 1.2
# A run is circling if its last few updates have not brought the least step down to this share...
_PATIENCE, _PROGRESS = 4, 0.8
# ...unless the cosine between its last two moves is above this.
_STRAIGHT = 0.5
# How many times a line's curvature its penalties are.
_MARGIN = 3.0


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
    """Link balancing with penalties high enough for a problem that is not convex.

    Flows are curved, and prices multiply that curvature. So a component's penalties may not fall
    below a share of the usual ones, times its highest price in typical prices. No one share suits
    every case: it starts low, which is quick, rises while the run circles, and falls while the run
    goes straight.
    """

    def __init__(self, batch: Batch, usual: Floats, price: float) -> None:
        super().__init__(usual=usual[batch.link_ids])
        self._owner = batch.number[batch.parts.owner[batch.link_ids]]
        self._per_price = batch.is_power / price
        series = series_admittance(batch.parts.net.branches)[batch.line_ids]
        self._admittance, self._impedance = np.abs(series), 1 / series[:, None]
        self._share = _LEAST_SHARE
        self._steps: list[float] = []
        self._move = np.zeros((2, len(self._owner)))

    def secured(self, weight: Floats, iterate: Iterate, move: Floats) -> Floats:
        assert self.usual is not None
        self._watch(iterate, move)
        highest = np.zeros(len(self._owner))
        np.maximum.at(highest, self._owner, np.abs(iterate.prices) * self._per_price)
        weight = np.maximum(weight, self._share * self.usual * highest[self._owner])
        self._keep_lines_convex(weight, iterate)
        return weight

    def _watch(self, iterate: Iterate, move: Floats) -> None:
        metric, before = np.array([iterate.weight, 1 / iterate.weight]), self._move
        terms = (move * before, move**2, before**2)
        sums = [iterate.weight @ iterate.step**2, *((metric * each).sum() for each in terms)]
        step, along, now, then = iterate.comm.about("lengths of the steps").sum(np.array(sums))
        self._move = move
        self._steps.append(step**0.5)
        earlier, lately = self._steps[:-_PATIENCE], self._steps[-_PATIENCE:]
        if along > _STRAIGHT * np.sqrt(now * then):
            self._share = max(self._share / _LOWER, _LEAST_SHARE)
        elif len(earlier) >= _PATIENCE and min(lately) > _PROGRESS * min(earlier):
            self._share, self._steps = min(_RAISE * self._share, _MOST_SHARE), lately

    def _keep_lines_convex(self, weight: Floats, iterate: Iterate) -> None:
        """Raise penalties in place above the curvature that a line's prices bring.

        The angle is about p / (y v²), which bends in v² alone and in p and v² together. The losses
        are about (r + jx)(p² + q²), and where they earn money, as with r < 0, a line whose powers
        are held too loosely leaps to its rating.
        """
        count = LINE_LINKS * len(self._admittance)
        weights, values, prices = (
            each[:count].reshape(-1, 2, QUANTITIES) for each in (weight, iterate.z, iterate.prices)
        )
        price = _MARGIN * np.abs(prices[:, :, ANGLE]).max(axis=1, keepdims=True)
        on_power, on_voltage = weights[:, :, REAL], weights[:, :, VOLTAGE]
        np.maximum(on_voltage, price * np.abs(np.diff(values[:, :, ANGLE])), out=on_voltage)
        together = self._admittance * np.sqrt(on_power.sum(axis=1) * on_voltage.sum(axis=1))
        short = np.maximum(price / together[:, None], 1.0)
        on_power *= short
        on_voltage *= short
        paid = prices[:, :, REAL] + 1j * prices[:, :, REACTIVE]
        earned = -(paid.conj() * self._impedance).real.min(axis=1)
        on_powers = weights[:, :, :VOLTAGE]
        np.maximum(on_powers, _MARGIN * earned[:, None, None], out=on_powers)

    def state(self) -> State:
        watched = {"circling": np.array([self._share, *self._steps]), "move": self._move}
        return super().state() | watched

    def restore(self, state: State) -> None:
        super().restore(state)
        self._share, *self._steps = state["circling"].tolist()
        self._move = state["move"]

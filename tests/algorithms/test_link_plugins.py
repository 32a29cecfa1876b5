"""Link balancing and damped Anderson, on problems that have nothing to do with grids."""

import numpy as np
import pytest

from pyomo_dopf.algorithms.admm.anderson import History, anderson_on
from pyomo_dopf.algorithms.admm.compiled_history import CompiledHistory
from pyomo_dopf.algorithms.admm.link_balance import LinkBalancing
from pyomo_dopf.algorithms.admm.splitting import Iterate
from pyomo_dopf.algorithms.run.coordinator import Residuals
from pyomo_dopf.solvers.native.compiled import Threads


def advance(acceleration, step, s, count):
    for number in range(count):
        s = acceleration.next(Iterate(number, s, np.zeros(len(s)), step(s), np.full(len(s), 4.0)))
    return s


@pytest.mark.parametrize(
    "history", [History(3e-3), *(CompiledHistory(3e-3, Threads(k)) for k in (1, 2))]
)
def test_anderson_solves_a_slow_linear_map(history):
    rates = np.repeat([0.005, 0.02, 0.1, 0.5, 1.0], 500)
    acceleration = anderson_on(history)
    s = advance(acceleration, lambda s: rates * (1 - s), np.zeros(len(rates)), 40)
    assert s == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("kind", [History, CompiledHistory])
def test_anderson_crosses_a_drift_in_long_strides(kind):
    s = advance(anderson_on(kind(0.01)), lambda s: np.ones(3), np.zeros(3), 3)
    assert s == pytest.approx(201, rel=1e-3)


@pytest.mark.parametrize("kind", [History, CompiledHistory])
def test_anderson_goes_back_from_a_worse_point(kind):
    s = advance(anderson_on(kind(3e-3)), lambda s: np.where(s < 10, 1.0, 10 - s), np.zeros(1), 3)
    assert s == pytest.approx(2)


def test_a_climbing_price_raises_its_penalty_and_a_creeping_value_lowers_its_own():
    def at(number):
        values, prices = number * np.array([0.0, 1, 0]), number * np.array([1.0, 0, 0])
        return Iterate(number, values + prices, values, values, np.ones(3))

    rule, figures = LinkBalancing(interval=5), Residuals(0.0, 1.0, 1.0)
    assert [rule.update(at(number), figures) for number in range(1, 6)] == [None] * 5
    resumed = LinkBalancing()
    resumed.restore(rule.state())
    climbing, creeping, still = weights = rule.update(at(6), figures)
    assert climbing > 2 and creeping < 0.5 and still == pytest.approx(1, abs=0.2)
    assert resumed.update(at(6), figures) == pytest.approx(weights)

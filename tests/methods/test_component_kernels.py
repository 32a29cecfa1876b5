"""The kernels against general solvers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy.optimize import linprog, minimize

from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.methods.component.line_kernel import solve_lines
from pyomo_dopf.methods.component.small_qp import nearest
from pyomo_dopf.models.forms.components.arrays import Components
from tests import grids

SEEDS = st.integers(0, 2**32)
QUICK = {"deadline": None, "derandomize": True}


@njit
def project(rows, point):
    return nearest(rows, point)


@settings(max_examples=100, **QUICK)
@given(SEEDS)
def test_the_nearest_point_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    rows, start = rng.normal(size=(8, 5)), 3 * rng.normal(size=3)
    rows[:, 3] += 0.5
    matrix, room = rows[:, :3], rows[:, 3]
    point, found = project(rows, tuple(start))
    assert found == linprog(np.zeros(3), matrix, room, bounds=(None, None)).success
    if found:
        slack, multipliers = room - matrix @ point, rows[:, 4]
        assert slack.min() > -1e-8 and multipliers.min() >= 0 and multipliers @ slack < 1e-6
        assert start - point == pytest.approx(multipliers @ matrix, abs=1e-7)


@settings(max_examples=60, **QUICK)
@given(SEEDS, st.booleans(), st.sampled_from([np.inf, 0.3]))
def test_a_line_s_answer_is_no_worse_than_slsqp_s(seed, squared, overload_price):
    rng = np.random.default_rng(seed)
    line = grids.branch(1, 2, 0.2, 60, r=0.05, b=0.1, tap=1.02, shift=3, angles=(-6, 12))
    net = grids.network([grids.bus(1), grids.bus(2)], [line], [grids.gen(1)])
    target = np.tile([0, 0, 1, 0], 2) + rng.normal(size=8) * np.tile([1, 1, 0.1, 0.1], 2)
    weights, x = np.tile([1, 1, 30, 30], 2) * rng.uniform(0.5, 2, 8), np.zeros(8)
    memory = np.array([[1.0, 1, 0, 0, 0]])
    prices = np.array([overload_price])
    solve_lines(0, 1, Components.of(net).lines, memory, squared, prices, target, weights, x)

    def links(u, v, angle, across):
        voltage = np.array([u, v]) * np.exp(1j * np.array([angle, angle - across]))
        power, size = np.ravel(end_flows(net.branches, voltage)), np.abs(voltage) ** (1 + squared)
        return np.column_stack([power.real, power.imag, size, np.angle(voltage)]).ravel()

    def excess(values):
        return np.hypot(values[0::4], values[1::4]) - 0.6

    def cost(values, overload):
        return weights @ (values - target) ** 2 / 2 + min(overload_price, 1e3) * overload

    peer = minimize(
        lambda t: cost(links(*t[:4]), t[4]),
        [1, 1, 0, 0.05, 0],
        method="SLSQP",
        bounds=[(0.9, 1.1), (0.9, 1.1), (-1, 1), np.radians([-6, 12]), (0, None)],
        constraints={"type": "ineq", "fun": lambda t: t[4] - excess(links(*t[:4]))},
        tol=1e-10,
    )
    assert x == pytest.approx(links(*memory[0, :2], x[3], memory[0, 2]), abs=1e-8)
    theirs = links(*peer.x[:4])
    assert cost(x, max(*excess(x), 0)) <= cost(theirs, max(*excess(theirs), 0)) + 1e-5

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dopf.algorithms.nonconvex import drohs
from pyomo_dopf.algorithms.nonconvex.star import NO_REPORT, Star
from pyomo_dopf.algorithms.nonconvex.star_newton import StarNewton
from pyomo_dopf.algorithms.nonconvex.star_node import NodeSolver
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status


def circle_and_line():
    """The point of the unit circle nearest (2, 2) with y1 <= 0.6, which is (0.8, 0.6)."""
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.y = pyo.Var(range(2), initialize=0.5)
    m.node = pyo.Block(range(2))
    m.node[0].circle = pyo.Constraint(expr=m.y[0] ** 2 + m.y[1] ** 2 == 1)
    m.node[0].cost = pyo.Expression(expr=(m.y[0] - 2) ** 2)
    m.node[1].cost = pyo.Expression(expr=(m.y[1] - 2) ** 2)
    m.line = pyo.Constraint(expr=m.y[1] <= 0.6)
    return m


def star_of(m):
    return Star(m, lambda block: NO_REPORT)


def assert_solved(m, outcome):
    assert outcome.status == "solved"
    assert [m.y[0].value, m.y[1].value] == pytest.approx([0.8, 0.6], abs=1e-5)
    assert [m.dual[m.node[0].circle], m.dual[m.line]] == pytest.approx([-1.5, -1.0], abs=1e-3)


@pytest.mark.parametrize("always_sdp", [False, True])
def test_newton_solves_a_star_that_is_no_grid(always_sdp):
    m = circle_and_line()
    driver = StarNewton(star_of(m), always_sdp)
    assert_solved(m, driver.solve(Monitor(100), 1e-6))
    assert driver.uncertified == []


@pytest.mark.parametrize(("failures", "restarts"), [(1, 0), (5, 1)])
def test_a_step_that_a_node_cannot_solve_is_shortened_and_then_the_run_restarts(failures, restarts):
    m, monitor = circle_and_line(), Monitor(100)
    driver = StarNewton(star_of(m))
    solve = driver.nodes[0].solve
    driver.nodes[0].solve = lambda *problem: (
        Status.FAILED if 3 <= monitor.iteration < 3 + failures else solve(*problem)
    )
    assert_solved(m, driver.solve(monitor, 1e-6))
    assert driver.rejected_steps >= failures
    assert driver.restarts == restarts


def test_nodes_that_cannot_agree_are_never_solved():
    m = circle_and_line()
    m.line.set_value(m.y[1] >= 1.5)
    outcome = StarNewton(star_of(m)).solve(Monitor(300), 1e-6)
    assert outcome.status == "failed"
    assert outcome.history[-1].primal > 0.1


def two_wells(start):
    """y is 1 or -1, and the target 0.1 favours +1."""
    m = pyo.ConcreteModel()
    m.y = pyo.Var(initialize=start)
    m.node = pyo.Block()
    m.node.ends = pyo.Constraint(expr=m.y**2 == 1)
    m.node.cost = pyo.Expression(expr=0.0)
    return NodeSolver(star_of(m).spokes[0]), (np.array([0.1]), 1.0, 1e-8)


@pytest.mark.parametrize("start", [-1.0, 1.0])
def test_the_check_tells_a_global_minimum_from_a_local_one(start):
    node, problem = two_wells(start)
    assert node.solve(*problem) == "solved"
    assert node.point == pytest.approx([start])
    assert node.is_global(*problem) == (start > 0)


def test_the_relaxation_takes_over_when_the_local_method_fails():
    node, problem = two_wells(-1.0)
    solve, calls = node.local.solve, iter([False])
    node.local.solve = lambda *arguments: next(calls, True) and solve(*arguments)
    assert node.solve(*problem) == "solved"
    assert (node.sdp_solves, node.point) == (1, pytest.approx([1.0]))


@pytest.mark.parametrize(
    ("second", "verdict"), [(0.0, "accepted"), (1e-5, "projected"), (1e-2, "rejected")]
)
def test_rule_four_goes_by_the_second_eigenvalue(second, verdict):
    point, across, present = np.array([1.0, 1, 1]), np.array([1.0, -1, 0]), np.array([0.5, 0.5])
    found = drohs.judge(np.outer(point, point) + second * np.outer(across, across), present, 1e-3)
    assert found == (verdict, pytest.approx(present if verdict == "rejected" else point[:2]))


def test_drohs_converges_with_a_constant_step_and_stalls_with_the_printed_one():
    def run(shrinking):
        m = circle_and_line()
        driver = drohs.Drohs(star_of(m), np.array([2.0]), 1e-3, shrinking=shrinking)
        return driver.solve(Monitor(300)), [m.y[0].value, m.y[1].value]

    outcome, point = run(0.0)
    assert (outcome.status, point) == ("solved", pytest.approx([0.8, 0.6], abs=1e-2))
    outcome, _ = run(drohs.SHRINKING)
    assert outcome.status == "iteration_limit"


def test_a_model_that_is_no_star_is_refused():
    m = circle_and_line()
    m.node[0].own = pyo.Var()
    m.node[1].reach = pyo.Constraint(expr=m.node[0].own <= m.y[1])
    with pytest.raises(InputError, match=r"node\[0\].own is used outside its block"):
        star_of(m)
    m.extra = pyo.Block()
    with pytest.raises(InputError, match="extra has no expression `cost`"):
        star_of(m)

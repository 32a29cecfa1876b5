"""Numbers at the edge of what a back end takes."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dopf.solvers.program import compile_program
from pyomo_dopf.solvers.registry import make_solver

CONTINUOUS = ["highs", "daqp", "clarabel", "gurobi"]


def small(entry=1.0, cost=1.0, domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 10), domain=domain)
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 3)
    m.odd = pyo.Constraint(expr=entry * m.x[0] + m.x[1] >= 0)
    return compile_program([m.need, m.odd], cost * m.x[0] + 2 * m.x[1], m.x.values())


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("highs", {"entry": 1e15}, "constraint's coefficient has size 1e+15"),
        ("highs", {"cost": -1e20}, "cost coefficient has size 1e+20"),
        ("gurobi", {"entry": 1e20}, "constraint's coefficient"),
        ("gurobi", {"cost": -1e101}, "cost coefficient"),
        ("scip", {"entry": 1e20}, "constraint's coefficient"),
        ("scip", {"cost": -1e19}, "cost coefficient"),
    ],
)
def test_what_a_back_end_will_not_take_fails_every_time(name, data, words):
    solver = make_solver(small(**data, domain=pyo.Integers), name)
    for found in (solver.solve(), solver.solve()):
        assert (found.status, found.x) == ("failed", None) and words in found.message


@pytest.mark.parametrize("name", [*CONTINUOUS, "ipopt"])
def test_a_nan_that_comes_later_fails_until_it_is_replaced(name):
    solver = make_solver(small(), name)
    for cost, bound, status in ((np.nan, 0, "failed"), (1, np.nan, "failed"), (1, 0, "solved")):
        solver.set_linear_cost(np.array([cost, 2.0]))
        solver.set_bounds(np.array([0]), np.array([bound]), np.array([10.0]))
        assert solver.solve().status == status
    solver.add_rows(np.array([[np.nan, 1.0]]), np.zeros(1), np.ones(1))
    assert "coefficient has size nan" in solver.solve().message


def test_highs_recovers_from_a_refusal_of_its_own():
    solver = make_solver(small(cost=1e-3), "highs", penalised=True)
    solver.add_outputs(np.eye(2))
    solver.set_penalty(np.full(2, 1e18), np.zeros(2))
    assert "refused the quadratic costs" in solver.solve().message
    solver.set_penalty(np.ones(2), np.zeros(2))
    assert solver.solve().x.sum() == pytest.approx(3)


@pytest.mark.parametrize("name", [*CONTINUOUS, "scip"])
def test_a_tiny_coefficient_is_no_failure(name):
    program = small(entry=1e-14, domain=pyo.Integers if name == "scip" else pyo.Reals)
    assert make_solver(program, name).solve().objective == pytest.approx(3)


def test_highs_keeps_a_small_shift_factor():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1e6, 2e6)), pyo.Var()
    m.flow = pyo.Constraint(expr=m.y >= 1e-10 * m.x)
    assert make_solver(compile_program([m.flow], m.y), "highs").solve().objective == pytest.approx(
        1e-4
    )


def roomy(bound, curvature, pull=0):
    """A program that needs no bounds, but for z if it is pulled."""
    rng = np.random.default_rng(1)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), bounds=(bound and -bound, bound))
    m.z, m.rows = pyo.Var(bounds=(0, bound)), pyo.ConstraintList()
    matrix = rng.normal(size=(14, 8))
    for row in matrix.tolist():
        m.rows.add((sum(row) - rng.random(), sum(a * m.x[j] for j, a in enumerate(row)), bound))
    slopes = (matrix.T @ rng.random(14)).tolist()
    cost = sum(c * m.x[j] + curvature * m.x[j] ** 2 for j, c in enumerate(slopes))
    return compile_program(m.rows.values(), cost + (1 - 2 * pull) * m.z, [*m.x.values(), m.z])


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_far_bound_costs_no_accuracy_and_holds_if_it_binds(name, curvature):
    exact = make_solver(roomy(None, curvature), "daqp").solve()
    for bound in (1e8, 1e12, 1e18):
        found = make_solver(roomy(bound, curvature), name).solve()
        assert found.objective == pytest.approx(exact.objective, abs=1e-7)
        assert not found.fallback
        solver = make_solver(roomy(bound, curvature, pull=1), name)
        assert solver.solve().x == pytest.approx([*exact.x[:8], bound], rel=1e-9, abs=1e-4)
        solver.add_rows(np.eye(9)[8:], np.array([-np.inf]), np.array([bound / 2]))
        found = solver.solve()
        assert (found.x[8], found.duals[-1]) == pytest.approx((bound / 2, -1), rel=1e-6)


@pytest.mark.parametrize("curvature", [0, 1])
def test_scip_is_not_misled_by_a_far_bound(curvature):
    def solved(bound, pull=0):
        integer = np.arange(9) % 8 == 0
        return make_solver(replace(roomy(bound, curvature, pull), integer=integer), "scip").solve()

    assert solved(1e18).objective == pytest.approx(solved(None).objective)
    assert solved(1e8, pull=1).x[8] == pytest.approx(1e8, rel=1e-4)


def test_a_take_over_is_told():
    assert make_solver(roomy(1e12, 0, pull=1), "clarabel").solve().fallback == "Clarabel to HiGHS"
    found = make_solver(roomy(1e18, 1, pull=1), "daqp").solve()
    assert found.fallback == "DAQP to Clarabel to Ipopt"


def test_far_bounds_come_back_with_the_integers():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1e8), domain=pyo.Integers)
    solver = make_solver(compile_program([], -m.x), "gurobi")
    for relaxed in (True, False, True):
        solver.relax(relaxed)
        assert solver.solve().objective == -1e8

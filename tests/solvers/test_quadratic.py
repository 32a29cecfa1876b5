import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.solvers.backends.shor import ShorSolver
from pyomo_dopf.solvers.native.local import LocalSolver
from pyomo_dopf.solvers.qcqp import compile_qcqp


def compiled(m, cost=0.0):
    return compile_qcqp(m.component_data_objects(pyo.Constraint), cost, m.x.values())


def annulus():
    """1 <= |x|² <= 4, with a private p = x0 * x1 in [-1, 1]."""
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(2)), pyo.Var(bounds=(-1, 1))
    m.ring = pyo.Constraint(expr=(1, m.x[0] ** 2 + m.x[1] ** 2, 4))
    m.product = pyo.Constraint(expr=m.p == m.x[0] * m.x[1])
    return m


def test_rows_are_the_cost_then_equalities_then_inequalities():
    m = annulus()
    program = compiled(m, 3 * m.p + m.p**2 + 1)
    assert (program.equalities, program.inequalities) == (1, 4)
    assert program.rows(np.array([1.0, 2.0, 0.5])).tolist() == [2.75, -1.5, 1, -4, -0.5, -1.5]


def test_what_is_not_quadratic_or_continuous_is_refused_by_name():
    m = annulus()
    m.cubic = pyo.Constraint(expr=m.p**3 <= 1)
    with pytest.raises(InputError, match="cubic is not quadratic"):
        compiled(m)
    m.del_component(m.cubic)
    m.p.domain = pyo.Integers
    with pytest.raises(InputError, match="p is an integer"):
        compiled(m)


def test_the_relaxation_projects_onto_an_annulus_for_one_target_after_another():
    solver = ShorSolver(compiled(annulus()), np.eye(2), np.zeros(3))
    for target, weight, nearest in (([0.3, 0.4], 1, [0.6, 0.8]), ([3.0, 0.0], 7, [2.0, 0.0])):
        found = solver.solve(np.array(target), weight)
        distance = np.subtract(target, nearest)
        assert found.x[:2] == pytest.approx(nearest, abs=1e-4)
        assert found.objective == pytest.approx(weight / 2 * distance @ distance, abs=1e-6)
        assert np.linalg.matrix_rank(found.moments, tol=1e-5) == 1


def test_the_relaxation_has_the_known_bound_on_the_cut_of_a_pentagon():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    m.sign = pyo.Constraint(range(5), rule=lambda m, i: m.x[i] ** 2 == 1)
    cut = sum((1 - m.x[i] * m.x[(i + 1) % 5]) / 2 for i in range(5))
    found = ShorSolver(compiled(m, -cut), np.eye(5), np.zeros(5)).solve(np.zeros(5))
    assert 2.5 - found.objective == pytest.approx((25 + 5 * np.sqrt(5)) / 8, abs=1e-6)


@pytest.mark.parametrize("rows", [[(1, 3)], [(1, 1), (1, -1)]])
def test_the_relaxation_proves_infeasibility(rows):
    m = annulus()
    m.fixed = pyo.Constraint(range(len(rows)), rule=lambda m, k: rows[k][0] * m.x[0] == rows[k][1])
    found = ShorSolver(compiled(m), np.eye(2), np.zeros(3)).solve(np.zeros(2))
    assert found.status == "infeasible"


def test_derivatives_match_finite_differences():
    m = annulus()
    solver = LocalSolver(compiled(m, m.p), np.array([[2.0, 0.5], [0.0, 1.0]]))

    def output(point):
        assert solver.solve(point[:2], 4.0, point[2], start=np.array([1.0, 0.5, 0.0]))
        for _ in range(2):
            assert solver.solve(point[:2], 4.0, point[2])
        return solver.output()

    point = np.array([1.0, 0.4, 0.05])
    slopes = [(output(point + h) - output(point - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    output(point)
    assert solver.derivatives() == pytest.approx(np.transpose(slopes), abs=1e-5)

"""Quadratic rows as cones, against optima worked out by hand."""

import pyomo.environ as pyo
import pytest

from pyomo_dopf import InputError
from pyomo_dopf.solvers.backends.conic import ConicSolver
from pyomo_dopf.solvers.program import compile_program


def solved(row, cost):
    m = pyo.ConcreteModel()
    m.x, m.y, m.s, m.t = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(-9, 0))
    m.row = pyo.Constraint(expr=row(m))
    return ConicSolver(compile_program([m.row], cost(m))).solve()


@pytest.mark.parametrize(
    ("row", "cost", "least", "dual"),
    [
        (lambda m: (m.x - 1) ** 2 + m.y**2 <= 4, lambda m: m.x, -1, -1 / 4),
        (lambda m: (-4, -((m.x - 1) ** 2), None), lambda m: m.x, -1, 1 / 4),
        (lambda m: m.x**2 <= m.y + 3, lambda m: m.y - 2 * m.x, -4, -1),
        (lambda m: m.x**2 <= (1 + m.s) ** 2, lambda m: m.x, -5, -1 / 10),
        (lambda m: m.x**2 + m.s * m.t <= 0, lambda m: m.x, -6, -1 / 12),
        (lambda m: 1 + m.s * m.t <= 0, lambda m: m.s - m.t, 2, -1),
        (lambda m: (1e-7 * m.x) ** 2 <= 4, lambda m: 1e-7 * m.x, -2, -1 / 4),
    ],
)
def test_a_cone_in_any_guise(row, cost, least, dual):
    found = solved(row, cost)
    assert least - 1e-6 <= found.bound <= least + 1e-9
    assert found.nonlinear_duals == pytest.approx([dual], rel=1e-3)


@pytest.mark.parametrize(
    "row",
    [
        lambda m: m.x**2 >= 1,
        lambda m: m.x**2 == 1,
        lambda m: m.x**2 <= m.y**2,
        lambda m: m.x**2 <= m.s**2 + 1,
        lambda m: m.x**4 <= 1,
    ],
)
def test_any_other_row_is_refused_by_name(row):
    with pytest.raises(InputError, match="constraint row is"):
        solved(row, lambda m: m.x)


def test_infeasibility_is_proved():
    assert solved(lambda m: (m.s + 2) ** 2 + m.x**2 <= 1, lambda m: m.x).status == "infeasible"

"""What the compilers read, and what they refuse."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from pyomo_dopf import InputError
from pyomo_dopf.solvers.program import compile_program
from pyomo_dopf.solvers.qcqp import compile_qcqp
from pyomo_dopf.solvers.registry import make_solver

both = pytest.mark.parametrize("compiler", [compile_program, compile_qcqp])


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y, m.blank = pyo.Var(), pyo.Var(), pyo.Var()
    m.blank.fix()
    m.nan, m.inf = (pyo.Param(initialize=number, mutable=True) for number in (np.nan, np.inf))
    m.unset = pyo.Param(mutable=True)
    m.sound = pyo.Constraint(expr=m.x + m.y >= 1)
    return m


@both
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (lambda m: np.nan * m.x <= 1, "NaN"),
        (lambda m: m.inf * m.x <= 1, "infinite"),
        (lambda m: m.x + m.nan <= 1, "parameter 'nan', which is NaN"),
        (lambda m: m.x <= m.nan, "parameter 'nan', which is NaN"),
        (lambda m: m.x**2 + m.nan * m.y <= 1, "parameter 'nan', which is NaN"),
        (lambda m: m.x + m.inf <= 1, "counts as infinite"),
        (lambda m: m.x == 1e19, "counts as infinite"),
        (lambda m: m.unset * m.x <= 1, "parameter unset, which has no value"),
        (lambda m: m.blank * m.x <= 1, "blank, which is fixed but has no value"),
        (lambda m: m.x <= m.blank, "blank, which is fixed but has no value"),
        (lambda m: (m.y, m.x, 1), "write it as two constraints"),
    ],
)
def test_a_bad_row_is_refused_by_name(m, compiler, row, cause):
    m.bad = pyo.Constraint(rule=row)
    with pytest.raises(InputError, match=f"constraint bad .*{cause}"):
        compiler([m.sound, m.bad, m.sound])


@both
def test_a_bad_cost_is_refused(m, compiler):
    for cost in (m.nan * m.x, m.x + np.inf, m.inf * m.x**2, m.blank * m.x):
        with pytest.raises(InputError, match="the objective"):
            compiler([m.sound], cost)


@both
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y: y.setub(np.nan), "bound that is NaN"),
        (lambda y: y.setlb(y.model().nan), "parameter 'nan'"),
        (lambda y: y.setlb(1e19), "counts as infinite"),
        (lambda y: y.fix(), "its value is None"),
        (lambda y: y.fix(np.nan), "its value is nan"),
    ],
)
def test_a_bad_variable_is_refused_by_name(m, compiler, spoil, cause):
    spoil(m.y)
    with pytest.raises(InputError, match=f"variable y .*{cause}"):
        compiler([], m.x, [m.x, m.y])


@both
@pytest.mark.parametrize(
    "domain",
    [
        lambda: pyo.RangeSet(0, 10, 5),
        lambda: pyo.RangeSet(0.5, 3.5),
        lambda: pyo.Set(initialize=[1, 3, 7]),
    ],
)
def test_a_domain_with_gaps_is_refused(m, compiler, domain):
    m.allowed = domain()
    m.y.domain = m.allowed
    with pytest.raises(InputError, match=r"variable y has a domain .* binary"):
        compiler([m.sound])


def test_an_integer_range_is_read_with_its_bounds(m):
    m.x.domain, m.y.domain = pyo.RangeSet(2, 6), pyo.PositiveIntegers
    m.x.bounds, m.y.bounds = (2.5, 9), (-1, 3.5)
    program = compile_program([m.sound])
    assert program.integer.all()
    assert (program.lower.tolist(), program.upper.tolist()) == ([3, 1], [6, 3])


def test_bounds_from_1e19_are_none(m):
    m.x.bounds, m.y.bounds = (-1e19, 1e30), (-9e18, None)
    m.wide = pyo.Constraint(expr=(-1e19, m.x + 1e6, 1e19))
    m.loose = pyo.Constraint(expr=m.x <= m.y + m.inf)
    m.ranged = pyo.Constraint(expr=(1, m.x + 3, 5))
    rows = [m.wide, m.loose, m.ranged]
    program = compile_program(rows)
    assert (program.lower.tolist(), program.upper.tolist()) == ([-np.inf, -9e18], [np.inf] * 2)
    assert program.row_lower.tolist() == [-np.inf, -np.inf, -2]
    assert program.row_upper.tolist() == [np.inf, np.inf, 2]
    assert [source.name for source in compile_qcqp(rows).sources[1:]] == ["ranged", "ranged", "y"]


@pytest.mark.parametrize("name", ["highs", "daqp", "clarabel", "gurobi", "scip"])
def test_a_row_that_is_always_false_makes_the_program_infeasible(m, name):
    m.x.domain = pyo.Integers if name == "scip" else pyo.Reals
    m.never = pyo.Constraint(expr=pyo.Constraint.Infeasible)
    program = compile_program([m.sound, m.never], m.x + m.y)
    assert make_solver(program, name).solve().status == "infeasible"


def test_params_compile_to_what_pyomo_makes_of_them():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(1500), mutable=True, initialize=lambda _, k: np.sin(k))
    deep, top = sum(m.p.values()), NPV_MaxExpression((-m.p[4] * m.p[1], 0)) + pyo.exp(m.p[2])
    m.x = pyo.Var(bounds=(-top, top))
    m.row = pyo.Constraint(expr=(deep - 9, 2 * m.x + top + m.p[3] * m.p[5], deep))
    program, shift = compile_program([m.row]), pyo.value(top + m.p[3] * m.p[5])
    assert (*program.lower, *program.upper) == pytest.approx(m.x.bounds)
    rows = *program.row_lower + shift, *program.row_upper + shift
    assert rows == pytest.approx((m.row.lb, m.row.ub))

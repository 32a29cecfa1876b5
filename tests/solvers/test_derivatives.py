"""Array derivatives, against Pyomo's own values and against finite differences."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_dopf.algorithms.interior.nonlinear.reduction import Reduction
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.grid.readers import read
from pyomo_dopf.models import ac
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.program import compile_program
from pyomo_dopf.solvers.smooth.derivatives import Derivatives
from pyomo_dopf.solvers.smooth.reading import Reading

SIZE = 4
# Each keeps its argument in its domain, and its value near 1.
UNARY = [
    *(pyo.sin, pyo.cos, pyo.tanh, pyo.atan, pyo.asinh),
    *(lambda u, f=f: f(pyo.sin(u) / 2) for f in (pyo.exp, pyo.tan, pyo.sinh, pyo.cosh)),
    *(lambda u, f=f: f(pyo.sin(u) / 2) for f in (pyo.asin, pyo.acos, pyo.atanh)),
    *(lambda u, f=f: f(2 + u**2) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.acosh)),
    *(lambda u: -u, lambda u: u**3, lambda u: 2 ** pyo.cos(u), lambda u: u / 4, lambda u: 0 * u),
]
BINARY = [
    *(lambda a, b: a + b, lambda a, b: a - 2 * b + 1, lambda a, b: a * b),
    *(lambda a, b: a / (2 + b**2), lambda a, b: (1.5 + pyo.sin(a)) ** pyo.cos(b)),
]
TREES = st.recursive(
    st.integers(0, SIZE + 3),
    lambda tree: (
        st.tuples(st.sampled_from(UNARY), tree) | st.tuples(st.sampled_from(BINARY), tree, tree)
    ),
    max_leaves=6,
)


def grown(tree, leaves):
    return leaves[tree] if isinstance(tree, int) else tree[0](*(grown(t, leaves) for t in tree[1:]))


def derivatives_at(functions, x, weights):
    values, jacobian = functions.values(x).copy(), np.zeros((len(weights), len(x)))
    jacobian[functions.row, functions.column] = functions.jacobian()
    half = np.zeros((len(x), len(x)))
    np.add.at(half, tuple(functions.bent), np.concatenate([[], *functions.hessian(weights)]))
    return values, jacobian, half + half.T


def assert_agree_with_differences(functions, x, weights, step=1e-6):
    with np.errstate(invalid="ignore", divide="ignore"):
        _, jacobian, hessian = derivatives_at(functions, x, weights)
        for column, move in enumerate(step * np.eye(len(x))):
            up, down = (derivatives_at(functions, x + sign * move, weights) for sign in (1, -1))
            slopes, bends = (up[0] - down[0]) / 2 / step, weights @ (up[1] - down[1]) / 2 / step
            assert jacobian[:, column] == pytest.approx(slopes, rel=1e-5, abs=1e-6)
            assert hessian[column] == pytest.approx(bends, rel=1e-5, abs=1e-5)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(TREES, min_size=1, max_size=5), st.integers(0, 2**16))
def test_any_smooth_expressions_have_pyomos_values_and_exact_derivatives(trees, seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    x = random.uniform(-1, 1, SIZE)
    m.x, m.held = pyo.Var(range(SIZE), initialize=dict(enumerate(x))), pyo.Var()
    m.held.fix(0.7)
    m.p, m.named = pyo.Param(initialize=-0.6, mutable=True), pyo.Expression(expr=m.x[0] * m.x[1])
    rows = [grown(tree, [*m.x.values(), m.held, m.p, m.named, 0.3]) for tree in trees]
    sums = Reading(rows).rows(np.ones(len(rows), dtype=bool), Columns(m.x.values()).of)
    functions = Derivatives(sums, SIZE)
    assert functions.values(x) == pytest.approx([pyo.value(row) for row in rows], abs=1e-12)
    assert_agree_with_differences(functions, x, random.normal(size=len(rows)))


@pytest.mark.parametrize("soft_limits", [False, True])
def test_a_grid_loses_its_flow_variables_and_keeps_exact_derivatives(soft_limits):
    net, random = read("pglib:case5_pjm"), np.random.default_rng(0)
    agent = Agent.of(ac.build(net, soft_limits))
    reduction = Reduction(agent, np.zeros(agent.size, dtype=bool))
    assert agent.size - reduction.size == 4 * len(net.branches)
    x = reduction.of_columns(agent.x) + random.uniform(-0.05, 0.05, reduction.size)
    assert_agree_with_differences(reduction.functions, x, random.normal(size=reduction.height + 1))


@pytest.mark.parametrize("twice", [0, 1])
def test_rows_read_together_are_those_read_one_by_one_as_stored_checkpoints_need(twice):
    m = ac.build(read("pglib:case5_pjm"), soft_limits=True)
    m.y = pyo.Var(range(3))
    m.own = pyo.Constraint(expr=pyo.exp(m.y[2] * m.y[0]) + m.y[1] <= 4)
    m.plain = pyo.Constraint(expr=(-1, 2 * (m.y[1] - m.pd[2]) + twice * m.y[1] - m.y[0] / 4, 3))
    m.kink = pyo.Constraint(expr=abs(m.y[0]) <= 1)
    rows = list(m.component_data_objects(pyo.Constraint))
    together, singly = compile_program(rows[:-1]), compile_program(rows)
    assert together.is_smooth and not singly.is_smooth
    assert [v.name for v in together.variables] == [v.name for v in singly.variables]
    assert together.constraints == singly.constraints
    for name in ("data", "indices", "indptr"):
        assert getattr(together.matrix, name) == pytest.approx(getattr(singly.matrix, name))
    assert together.row_lower == pytest.approx(singly.row_lower)
    assert together.row_upper == pytest.approx(singly.row_upper)


@pytest.mark.parametrize("kink", [abs, pyo.floor, lambda u: pyo.Expr_if(u >= 1, u, 2 * u)])
def test_a_kink_leaves_the_program_to_ipopt(kink):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.rows = pyo.Constraint([0, 1], rule={0: m.x**2 <= 4, 1: kink(m.x) <= 1})
    program = compile_program(m.rows.values())
    assert len(program.nonlinear_constraints) == 2 and not program.is_smooth
    assert compile_program([m.rows[0]]).is_smooth
    assert not compile_program([m.rows[0]], kink(m.x)).is_smooth


@pytest.mark.parametrize("depth", [100, 300])
def test_functions_nest_to_a_depth_that_pythons_stack_takes(depth):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(depth + 1), initialize=1.0)
    m.cost = pyo.Objective(expr=pyo.prod(m.x.values()))
    agent = Agent.of(m)
    assert agent.program.is_smooth == (depth == 100)
    if agent.program.is_smooth:
        assert Reduction(agent, np.zeros(agent.size, dtype=bool)).functions.values(agent.x) == 1

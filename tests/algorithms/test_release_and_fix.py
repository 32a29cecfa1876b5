"""The driver and its solvers, on problems that have nothing to do with power."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, sparse

from pyomo_dopf.algorithms.central.lazy_integer import solve_integer_lazily
from pyomo_dopf.algorithms.integer.doubt import Doubt
from pyomo_dopf.algorithms.integer.release_and_fix import release_and_fix
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.native.ldl import QuasiDefinite
from pyomo_dopf.solvers.native.presolve import tighten


def factories(demand=17.0):
    """Three firms of four plants, each with a cost of opening, that share one order."""
    rng = np.random.default_rng(3)
    m = pyo.ConcreteModel()
    m.firm = pyo.Block(range(3))
    for firm in m.firm.values():
        size, fixed, price = rng.uniform(1, 4, (3, 4)).tolist()
        firm.open, firm.made = (
            pyo.Var(range(4), within=pyo.Binary),
            pyo.Var(range(4), bounds=(0, 4)),
        )
        firm.size = pyo.Constraint(
            range(4), rule={k: firm.made[k] <= size[k] * firm.open[k] for k in range(4)}
        )
        firm.cost = pyo.Expression(
            expr=sum(fixed[k] * firm.open[k] + price[k] * firm.made[k] for k in range(4))
        )
    m.order = pyo.Constraint(
        expr=sum(sum(firm.made.values()) for firm in m.firm.values()) == demand
    )
    m.cost = pyo.Objective(expr=sum(firm.cost for firm in m.firm.values()))
    return m


@pytest.mark.parametrize(
    ("options", "share"),
    [(Options(), 0.03), (Options(step="admm", tol=1e-4), 0.05)],
    ids=["newton", "admm"],
)
def test_the_answer_lies_near_the_optimum_and_the_bound_below_it(options, share):
    optimum = solve_integer_lazily(factories(), Monitor(), Options(mip_gap=0))[0].objective
    m = factories()
    outcome, bound = release_and_fix(m, Monitor(), options)
    assert outcome.status == "solved"
    assert bound <= optimum <= outcome.objective + 1e-3 <= (1 + share) * optimum
    assert pyo.value(m.order.body) == pytest.approx(17, abs=1e-4)
    assert pyo.value(m.cost) == pytest.approx(outcome.objective)
    assert {v.value for firm in m.firm.values() for v in firm.open.values()} == {0, 1}


def test_an_order_too_large_is_proved_infeasible():
    m = factories(60.0)
    outcome, _ = release_and_fix(m, Monitor())
    assert outcome.status == "infeasible"
    assert (m.order, None) in outcome.conflict


@pytest.mark.parametrize("name", ["highs", "scip", "gurobi"])
def test_each_back_end_takes_the_penalty(name):
    m = pyo.ConcreteModel()
    m.on, m.x = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 9))
    m.least, m.most = pyo.Constraint(expr=m.x >= 2 * m.on), pyo.Constraint(expr=m.x <= 9 * m.on)
    m.cost = pyo.Objective(expr=3 * m.on + m.x)
    program = Agent.of(m).program
    solver, at = CyclingSolver(program, name), program.columns.of([m.x])
    solver.add_outputs(np.eye(2)[at])
    for target, best in ((1.0, 0.0), (5.0, 4.75)):
        solver.set_penalty(np.array([4.0]), np.array([target]))
        assert solver.solve().x[at] == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_presolve_keeps_the_optimum(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-1, 2, (10, 8)) * (rng.random((10, 8)) < 0.5) * 1.0
    point = rng.integers(0, 2, 8) * 1.0
    held, cost = rng.random(8) < 0.4, rng.normal(size=8)
    bounds = np.where(held, point, 0), np.where(held, point, 1)
    rows = (
        matrix @ point - rng.choice([0, 1, np.inf], 10),
        matrix @ point + rng.choice([0, 1, np.inf], 10),
    )
    *tight, needed = tighten(matrix, *rows, *bounds)
    left = [(matrix[needed], rows[0][needed], rows[1][needed])] if needed.any() else None
    whole = optimize.milp(cost, bounds=bounds, constraints=[(matrix, *rows)])
    assert optimize.milp(cost, bounds=tight, constraints=left).fun == pytest.approx(whole.fun)
    assert not needed.all()


def test_presolve_takes_a_residue_of_rounding_for_zero():
    ends = np.array([-np.inf]), np.zeros(1)
    lower, upper, _ = tighten(np.array([[1.0, -1e-16]]), *ends, np.zeros(2), np.ones(2))
    assert (lower.tolist(), upper.tolist()) == ([0, 0], [0, 1])


def test_a_region_frees_the_doubtful_integers_and_then_their_parts():
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(3), range(2), within=pyo.Binary)
    m.stays = pyo.Constraint(range(3), rule=lambda m, g: m.on[g, 0] <= m.on[g, 1])
    m.cost = pyo.Objective(expr=sum(m.on.values()))
    doubt = Doubt(Agent.of(m), np.array([0.4, 1, 0, 0, 1e-3, 1]), 1.0)
    free = [np.flatnonzero(np.less(*doubt.region(width))).tolist() for width in range(3)]
    assert free == [[0], [0, 1], [0, 1, 4, 5]]


def test_factors_without_pivots_solve_as_dense_ones_do():
    rng = np.random.default_rng(0)
    rows = sparse.block_diag([rng.normal(size=(5, 2)) for _ in range(4)], format="csr")
    system = QuasiDefinite(sparse.csr_array((8, 8)), rows, np.ones(8))
    for _ in range(2):
        diagonal, right = rng.uniform(0.1, 10, 28), rng.normal(size=28)
        system.factorise(diagonal[:8], diagonal[8:])
        blocks = [[np.diag(diagonal[:8]), rows.T], [rows, -np.diag(diagonal[8:])]]
        assert system._unpivoted is not None
        np.testing.assert_allclose(sparse.block_array(blocks) @ system.solve(right), right)

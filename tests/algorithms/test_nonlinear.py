"""The Newton step on users' smooth nonlinear blocks."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.interior.nonlinear.reduction import Reduction
from pyomo_dopf.algorithms.problem.agent import Agent
from tests.nonlinear_programs import PROBLEMS, state


def apart(model, **options):
    return pyo.SolverFactory("dopf.admm").solve(model, **options).outcome


@pytest.mark.parametrize("number", PROBLEMS)
def test_hock_and_schittkowskis_optima_in_any_unit_of_cost(number):
    m, weight = pyo.ConcreteModel(), (1e-6, 1.0, 1e6)[number % 3]
    optimum = state(m, number, weight)
    outcome = apart(m)
    assert outcome.status == "solved" and not outcome.fallbacks and outcome.iterations < 50
    assert outcome.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6 * weight)


def plants(seed, count=3):
    """Convex blocks that can each shift freely along a line, with links of every kind."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.dual, m.plant = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Block(range(count))
    for plant in m.plant.values():
        a, b, c = random.uniform(0.5, 2, 3).tolist()
        plant.q, plant.level = pyo.Var(range(2), bounds=(0, 5)), pyo.Var(range(2))
        plant.heat = pyo.Var()
        plant.burn = pyo.Constraint(expr=plant.heat == pyo.exp(plant.q[0] / 2) + plant.q[1] ** 2)
        plant.lift = pyo.Constraint(expr=plant.level[1] - plant.level[0] == plant.q[1])
        plant.size = pyo.Constraint(expr=plant.q[0] ** 2 + plant.q[1] ** 2 <= 4 * c)
        plant.cost = pyo.Objective(expr=a * plant.heat - 3 * b * pyo.log(1 + plant.q[1]))
    first, *_, last = blocks = list(m.plant.values())
    m.demand = pyo.Constraint(expr=sum(plant.q[0] for plant in blocks) == count)
    m.chain = pyo.Constraint(
        range(count - 1), rule=lambda _, k: blocks[k].level[1] == blocks[k + 1].level[0]
    )
    m.ground = pyo.Constraint(expr=first.level[0] == 0)
    m.height = pyo.Constraint(expr=(0.5, last.level[1], random.uniform(1, 3)))
    return m


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 2**16), st.integers(2, 4))
def test_linked_blocks_end_where_ipopt_ends_on_the_whole(seed, count):
    m, whole = plants(seed, count), plants(seed, count)
    outcome, peer = apart(m, step="newton"), pyo.SolverFactory("dopf.lazy").solve(whole).outcome
    assert outcome.status == "solved" and outcome.iterations < 25
    assert outcome.objective == pytest.approx(peer.objective, rel=1e-6, abs=1e-6)
    for row in m.component_data_objects(pyo.Constraint):
        assert m.dual[row] == pytest.approx(whole.dual[whole.find_component(row.name)], abs=2e-3)


def test_lazy_rows_and_lazy_links_join():
    m, stated = plants(1), plants(1)
    outputs = [plant.q[0] for plant in m.plant.values()]
    m.even = dopf.LazyConstraint(
        dopf.MatrixFamily(outputs, np.diff(np.eye(3), axis=0), -0.01, 0.01)
    )
    m.plant[0].cap = dopf.LazyConstraint(dopf.MatrixFamily([m.plant[0].q[1]], np.eye(1), 0.0, 0.1))
    q = [plant.q[0] for plant in stated.plant.values()]
    stated.even = pyo.Constraint(range(2), rule=lambda _, k: (-0.01, q[k + 1] - q[k], 0.01))
    stated.plant[0].q[1].setub(0.1)
    assert apart(m, step="newton").objective == pytest.approx(apart(stated).objective, rel=1e-6)
    assert len(m.even.added) and len(m.plant[0].cap.added)


def test_a_solve_goes_on_from_a_checkpoint_or_from_the_last_answer(tmp_path):
    cold, m, file = apart(plants(2)), plants(2), tmp_path / "run.npz"
    assert apart(plants(2), checkpoint=file, max_iterations=4).status == "iteration_limit"
    resumed = apart(m, checkpoint=file)
    assert (resumed.status, resumed.history[0].iteration) == ("solved", 5)
    assert resumed.iterations <= cold.iterations + 1
    assert apart(m).iterations < cold.iterations
    other = plants(2)
    other.plant[0].size.set_value(other.plant[0].size.body <= 1)
    with pytest.raises(dopf.InputError, match="another case"):
        apart(other, checkpoint=file)


def test_a_checkpoint_of_admm_resumes_by_default_as_admm(tmp_path):
    apart(plants(2), step="admm", checkpoint=tmp_path / "run.npz", max_iterations=2)
    resumed = apart(plants(2), checkpoint=tmp_path / "run.npz", max_iterations=3)
    assert resumed.history[0].iteration == 3 and "step:admm" in resumed.state


def test_links_that_cannot_hold_are_proved_so():
    m = plants(3)
    m.demand.set_value(m.demand.body == 100)
    outcome = apart(m, step="newton")
    assert outcome.status == "infeasible" and outcome.conflict[0][0] is m.demand


def test_a_function_of_long_sums_keeps_the_system_sparse():
    m, count = pyo.ConcreteModel(), 400
    m.x = pyo.Var(range(count), initialize=1.0)
    squares = sum((k % 2 + 1) * m.x[k] ** 2 for k in m.x)
    m.ball = pyo.Constraint(expr=pyo.log(pyo.sqrt(squares) + sum(m.x.values()) ** 2 * 1e-30) <= 0)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    outcome = apart(m, step="newton")
    assert outcome.status == "solved"
    assert outcome.objective == pytest.approx(-((0.75 * count) ** 0.5), rel=1e-6)
    reduction = Reduction(Agent.of(m), np.zeros(count, dtype=bool))
    assert reduction.size == count + 2 and reduction.functions.bent.shape[1] < 2 * count

"""Every continuous back end behind the persistent interface."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dopf import InputError
from pyomo_dopf.solvers.program import compile_program
from pyomo_dopf.solvers.registry import make_solver

BACKENDS = ["highs", "daqp", "clarabel", "gurobi", "ipopt"]


def program(domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 10), domain=domain)
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4.5)
    return compile_program([m.need], 2 * m.x[0] + 3 * m.x[1] + 1, m.x.values())


@pytest.mark.parametrize("name", BACKENDS)
def test_changes_are_made_in_place(name):
    solver = make_solver(program(), name)

    def expect(x, duals):
        solution = solver.solve()
        assert solution.status == "solved"
        assert solution.x == pytest.approx(x, abs=1e-4)
        assert solution.duals == pytest.approx(duals, abs=1e-4)

    expect([4.5, 0], [2])
    rows = solver.add_rows(np.array([[1.0, 0.0]]), np.array([-np.inf]), np.array([3.0]))
    expect([3, 1.5], [3, -1])
    solver.set_linear_cost(np.array([5.0, 3.0]))
    expect([0, 4.5], [3, 0])
    solver.set_bounds(np.array([1]), np.array([0.0]), np.array([2.0]))
    expect([2.5, 2], [5, 0])
    solver.set_row_bounds(rows, np.array([-np.inf]), np.array([1.0]))
    assert solver.solve().status == "infeasible"


@pytest.mark.parametrize("name", BACKENDS)
def test_the_penalty_draws_outputs_to_their_target(name):
    solver = make_solver(program(), name, penalised=True)
    solver.add_outputs(np.eye(2))
    for weight, target, x in (([2, 2], [8, 8], [7, 6.5]), ([1, 3], [8, 5], [6, 4])):
        solver.set_penalty(np.array(weight, float), np.array(target, float))
        solution = solver.solve()
        assert solution.x == pytest.approx(x, abs=1e-4)
        assert solution.objective == pytest.approx(2 * x[0] + 3 * x[1] + 1, abs=1e-3)


@pytest.mark.parametrize("name", ["highs", "gurobi"])
def test_integers_can_be_relaxed_and_restored(name):
    solver = make_solver(program(pyo.Integers), name)
    assert solver.solve().objective == pytest.approx(11)
    solver.relax()
    assert solver.solve().objective == pytest.approx(10)
    solver.relax(False)
    assert solver.solve().objective == pytest.approx(11)


@pytest.mark.parametrize("name", ["highs", "daqp", "clarabel", "gurobi"])
def test_an_unknown_option_is_refused(name):
    with pytest.raises(InputError, match="no_such"):
        make_solver(program(), name, {"no_such": 1}).solve()


def test_a_solver_that_cannot_take_the_problem_names_those_that_can():
    with pytest.raises(InputError, match="MILP; use highs"):
        make_solver(program(pyo.Integers), "daqp")

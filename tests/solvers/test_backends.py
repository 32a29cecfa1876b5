"""Every back end behind the persistent interface."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import gurobipy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dopf import InputError
from pyomo_dopf.solvers import registry
from pyomo_dopf.solvers.backends import gurobi, gurobi_environment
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


@pytest.mark.parametrize(
    ("name", "option", "setting"),
    [
        *((name, "no_such", 1) for name in ("highs", "daqp", "clarabel", "gurobi")),
        ("highs", "time_limit", "soon"),
        ("highs", "threads", None),
        ("daqp", "iter_limit", "many"),
        ("clarabel", "max_iter", -1),
        ("clarabel", "direct_solve_method", "guess"),
        ("gurobi", "Method", 77),
    ],
)
def test_a_bad_option_is_refused(name, option, setting):
    with pytest.raises(InputError, match=option):
        make_solver(program(), name, {option: setting}).solve()


def test_a_solver_that_cannot_take_the_problem_names_those_that_can():
    with pytest.raises(InputError, match="MILP; use highs"):
        make_solver(program(pyo.Integers), "daqp")


def test_highs_takes_a_number_of_threads_after_another():
    for threads in (1, 2, 1):
        assert make_solver(program(), "highs", {"threads": threads}).solve().status == "solved"


@pytest.fixture
def seats(monkeypatch):
    """The Gurobi environments that are open. The licence has two seats."""
    gc.collect()
    taken = []

    class Counted(gurobipy.Env):
        def __init__(self, **settings):
            if len(taken) == 2:
                raise gurobipy.GurobiError(10009, "no seat is free")
            super().__init__(**settings)
            taken.append(id(self))

        def dispose(self):
            taken.remove(id(self))
            super().dispose()

    monkeypatch.setattr(gurobipy, "Env", Counted)
    monkeypatch.setattr(gurobi_environment, "_open", weakref.WeakSet())
    return taken


def test_gurobi_models_share_a_seat_and_give_it_back(seats):
    solvers = [make_solver(program(), "gurobi") for _ in range(4)]
    assert [solver.solve().objective for solver in solvers] == [10] * 4
    assert len(seats) == 1
    solvers.clear()
    assert not seats


def test_gurobi_threads_take_a_seat_each_or_wait_for_one(seats):
    solvers = [make_solver(program(), "gurobi") for _ in range(4)]
    second_seat = threading.Event()

    def hold():
        if len(seats) == 2:
            second_seat.set()
        return not second_seat.wait(10)

    for solver in solvers:
        solver.should_stop = hold
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda solver: solver.solve().objective, solvers)) == [10] * 4
    assert len(seats) == 2


@pytest.mark.parametrize(
    ("size", "installed", "chosen"),
    [
        (90, "gurobipy pyscipopt", "Gurobi"),
        (150, "gurobipy pyscipopt", "SCIP"),
        (150, "gurobipy", "Gurobi"),
    ],
)
def test_an_integer_qp_goes_to_a_solver_that_can_take_it(monkeypatch, size, installed, chosen):
    monkeypatch.setattr(registry, "find_spec", dict.fromkeys(installed.split(), True).get)
    monkeypatch.setattr(gurobi, "licence_covers", lambda columns, rows, quadratic: columns <= 200)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=pyo.Binary)
    squares = compile_program([], sum(x**2 for x in m.x.values()))
    assert make_solver(squares).title == chosen
    monkeypatch.setattr(registry, "find_spec", {}.get)
    with pytest.raises(InputError, match="needs SCIP, or Gurobi"):
        make_solver(squares)


def test_gurobis_licence_counts_rows_as_rows():
    assert gurobi.licence_covers(100, 1000, quadratic=True)

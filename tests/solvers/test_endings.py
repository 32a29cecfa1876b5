"""Limits, interruptions and verdicts other than solved."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dopf.solvers.backends.polling import Poll
from pyomo_dopf.solvers.cycling import CyclingSolver
from pyomo_dopf.solvers.program import compile_program
from pyomo_dopf.solvers.registry import make_solver


def market_split():
    """Easy to satisfy, and far too hard to solve within a test."""
    weights = np.random.default_rng(0).integers(100, size=(6, 50)).tolist()
    m = pyo.ConcreteModel()
    m.x, m.short = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    m.half = pyo.ConstraintList()
    for row, short in zip(weights, m.short.values(), strict=True):
        m.half.add(sum(a * m.x[j] for j, a in enumerate(row)) + short == sum(row) // 2)
    return compile_program(m.half.values(), sum(m.short.values()) + 1)


def packing():
    """An LP that takes a few hundred pivots."""
    rng = np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300), bounds=(0, 1))
    m.room = pyo.ConstraintList()
    for _ in range(200):
        m.room.add(sum(rng.random() * m.x[j] for j in rng.choice(300, 12).tolist()) <= 1)
    return compile_program(m.room.values(), -sum(rng.random() * x for x in m.x.values()))


MILP, LP = market_split(), packing()
POLLED = [
    ("highs", LP, {"solver": "simplex"}),
    ("highs", LP, {"solver": "ipm"}),
    ("highs", MILP, {}),
    ("gurobi", LP, {}),
    ("gurobi", MILP, {}),
    ("scip", MILP, {}),
    ("clarabel", LP, {}),
    ("ipopt", LP, {"executable": "casadi"}),
]


@pytest.mark.parametrize(("name", "program", "options"), POLLED)
def test_a_solve_stops_when_asked_and_can_go_on(name, program, options, capfd):
    solver = make_solver(program, name, options)
    solver.should_stop = lambda: True
    assert solver.solve(20).status == "interrupted"
    presses = [signal.SIGINT]
    solver.should_stop = lambda: presses and signal.raise_signal(presses.pop())
    with pytest.raises(KeyboardInterrupt):
        solver.solve(20)
    solver.should_stop = lambda: False
    assert solver.solve(20 if program is LP else 0.02).status in ("solved", "time_limit")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["highs", "gurobi", "scip"])
def test_ctrl_c_reaches_a_solve_in_a_worker_thread(name):
    solver, heard = make_solver(MILP, name), []
    main = threading.main_thread().ident
    press = threading.Timer(0.05, signal.pthread_kill, (main, signal.SIGINT))

    def should_stop():
        if press.ident is None:
            press.start()
        return bool(heard)

    solver.should_stop = should_stop
    before = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    try:
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(solver.solve, 20).result().status == "interrupted"
    finally:
        signal.signal(signal.SIGINT, before)


def test_gurobi_polls_a_re_solve_that_turns_out_long(monkeypatch):
    solver = make_solver(LP, "gurobi")
    monkeypatch.setattr("pyomo_dopf.solvers.backends.gurobi._MOMENT", 1e3)
    assert solver.solve().status == "solved"
    monkeypatch.setattr("pyomo_dopf.solvers.backends.gurobi._MOMENT", 0.0)
    solver.set_linear_cost(LP.linear[::-1])
    solver.should_stop = lambda: True
    assert solver.solve().status == "interrupted"


def test_ctrl_c_is_held_until_the_solver_has_returned():
    before, heard = signal.getsignal(signal.SIGINT), []
    with pytest.raises(KeyboardInterrupt), Poll(lambda: False) as poll:
        signal.raise_signal(signal.SIGINT)
        heard.append(poll())
    assert heard == ["interrupted"]
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(
    ("name", "program", "option"),
    [
        ("highs", LP, "time_limit"),
        ("highs", MILP, "time_limit"),
        ("daqp", LP, "time_limit"),
        ("clarabel", LP, "time_limit"),
        ("gurobi", MILP, "TimeLimit"),
        ("gurobi", MILP, "time_limit"),
        ("scip", MILP, "limits/time"),
    ],
)
def test_the_smaller_time_limit_holds(name, program, option):
    limits = []
    for theirs, ours in ((1e-6, 30), (30, 0.002)):
        solver = make_solver(program, name, {option: theirs})
        solver._solve = lambda seconds, solve=solver._solve: limits.append(seconds) or solve(1e-6)
        assert solver.solve(ours).status == "time_limit"
    assert limits == [1e-6, 0.002]


def test_clarabel_takes_each_solves_own_time_limit():
    solver = make_solver(LP, "clarabel")
    assert [solver._solve(1e-6).status, solver.solve().status] == ["time_limit", "solved"]
    assert [solver._solve(1e-6).status, solver.solve().status] == ["time_limit", "solved"]


@pytest.mark.parametrize(
    ("name", "options", "limit"),
    [
        ("gurobi", {"SolutionLimit": 1}, "solution limit"),
        ("gurobi", {"BestObjStop": 1e5}, "objective limit"),
        ("gurobi", {"WorkLimit": 0.01}, "work limit"),
        ("scip", {"limits/solutions": 1}, "solution limit"),
        ("scip", {"limits/bestsol": 1}, "improving solutions"),
        ("scip", {"limits/totalnodes": 2}, "total node limit"),
        ("scip", {"limits/primal": 1e5}, "primal objective limit"),
        ("highs", {"mip_max_improving_sols": 1}, "solutions"),
        ("highs", {"objective_target": 1e5}, "target"),
    ],
)
def test_a_limit_keeps_the_incumbent_and_is_named(name, options, limit):
    found = make_solver(MILP, name, options).solve(20)
    assert found.status == "iteration_limit" and limit in found.message
    assert MILP.matrix @ found.x == pytest.approx(MILP.row_lower)
    assert found.bound <= found.objective and (name != "scip" or found.bound > -np.inf)


@pytest.mark.parametrize("name", ["highs", "gurobi", "scip"])
def test_a_start_is_an_incumbent_only_if_it_is_feasible(name):
    solver = make_solver(MILP, name)
    solver.should_stop = lambda: True
    solver.start = np.ones(solver.size)
    x = solver.solve().x
    assert x is None or MILP.matrix @ x == pytest.approx(MILP.row_lower)
    solver = make_solver(MILP, name)
    solver.start = np.zeros(solver.size)
    solver.start[~MILP.integer] = MILP.row_lower
    assert solver.solve(0.05).objective <= MILP.cost(solver.start)


def test_a_narrowed_search_gives_no_bound():
    found = CyclingSolver(MILP, "gurobi").solve(20)
    assert (found.status, found.bound) == ("solved", -np.inf)


def ray(domain=pyo.Reals, curvature=0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None), domain=domain), pyo.Var(bounds=(0, 1))
    m.above = pyo.Constraint(expr=m.x >= m.y)
    return compile_program([m.above], curvature * m.y**2 - m.x)


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("name", ["highs", "daqp", "clarabel", "gurobi"])
def test_unbounded_is_reported(name, curvature):
    found = make_solver(ray(curvature=curvature), name).solve()
    assert (found.status, found.x) == ("unbounded", None)
    assert name != "daqp" or found.fallback == "DAQP to Clarabel"


def test_unbounded_is_not_claimed_where_the_solver_cannot_tell():
    assert make_solver(ray(pyo.Integers), "scip").solve().status == "unbounded"
    unsure = (
        make_solver(ray(pyo.Integers), "highs"),
        make_solver(ray(), "gurobi", {"DualReductions": 1}),
    )
    for found in (solver.solve() for solver in unsure):
        assert found.status == "failed" and "infeasible or unbounded" in found.message


def test_scip_stops_while_it_states_a_large_program():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(1500), domain=pyo.Binary)
    solver = make_solver(compile_program([], sum(m.x.values())), "scip")
    found = solver._solve(0.0)
    assert found.status == "time_limit" and "before its search" in found.message
    solver.should_stop = lambda: True
    assert solver.solve().status == "interrupted"
    solver.should_stop = lambda: False
    assert solver.solve().objective == 0

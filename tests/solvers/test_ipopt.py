import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.solvers.backends.ipopt import IpoptSolver, find_executable
from pyomo_dopf.solvers.program import compile_program

# An AMPL executable with Ipopt's options. Its launcher would import the package at every solve.
POUNCE = shutil.which("pounce", path=Path(find_spec("pounce").origin).with_name("bin"))
assert POUNCE


@pytest.fixture(params=["casadi", POUNCE], ids=["casadi", "executable"])
def route(request):
    return {"executable": request.param}


def disc():
    """Minimise -x - y on the unit disc, as one block of a larger model."""
    m = pyo.ConcreteModel()
    m.other = pyo.Var(bounds=(3, 4))
    m.elsewhere = pyo.Constraint(expr=m.other**2 == -1)
    m.part = b = pyo.Block()
    b.x, b.y = pyo.Var(bounds=(-2, 2)), pyo.Var()
    b.round = pyo.Constraint(expr=b.x**2 + b.y**2 <= 1)
    return m, compile_program([b.round], -b.x - b.y, [b.x, b.y])


def test_a_sub_block_is_solved_alone_and_silently(route, capfd):
    m, program = disc()
    found = IpoptSolver(program, route).solve()
    assert found.status == "solved"
    assert found.x == pytest.approx([0.5**0.5] * 2, abs=1e-4)
    # The optimum is -sqrt(2 r) for a right side r.
    assert found.nonlinear_duals == pytest.approx([-(0.5**0.5)], abs=1e-4)
    assert m.part.x.value is None
    assert capfd.readouterr().out == ""


def test_rows_bounds_and_costs_change_in_place(route):
    solver = IpoptSolver(disc()[1], route)
    solver.solve()
    row = solver.add_rows(np.array([[1.0, 0.0]]), np.array([-np.inf]), np.array([0.6]))
    found = solver.solve()
    assert found.x == pytest.approx([0.6, 0.8], abs=1e-4)
    assert found.duals == pytest.approx([-1 + 0.6 / 0.8], abs=1e-4)
    solver.set_row_bounds(row, np.array([-np.inf]), np.array([0.0]))
    assert solver.solve().x == pytest.approx([0, 1], abs=1e-4)
    solver.set_linear_cost(np.array([1.0, 0.0]))
    solver.set_bounds(np.array([0]), np.array([-0.5]), np.array([2.0]))
    assert solver.solve().objective == pytest.approx(-0.5, abs=1e-4)


@pytest.mark.parametrize("weight", [np.array([2.0, 8.0]), np.array([[3.0, 1.0], [1.0, 9.0]])])
def test_the_penalty_pulls_outputs_to_their_targets(route, weight):
    solver = IpoptSolver(disc()[1], route)
    solver.add_outputs(np.eye(2))
    full = weight if weight.ndim == 2 else np.diag(weight)
    for scale, target in ((1.0, [-0.3, 0.1]), (2.0, [0.2, -0.4])):
        solver.set_penalty(scale * weight, np.array(target))
        found = solver.solve()
        assert found.x == pytest.approx(target + np.linalg.solve(scale * full, [1, 1]), abs=1e-4)
        assert found.objective == pytest.approx(-found.x.sum())


def test_a_nonlinear_cost_counts_in_the_objective(route):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0)
    found = IpoptSolver(compile_program([], pyo.exp(m.x) - 2 * m.x + m.x**2 + 5), route).solve()
    x = found.x[0]
    assert np.exp(x) - 2 + 2 * x == pytest.approx(0, abs=1e-4)
    assert found.objective == pytest.approx(np.exp(x) - 2 * x + x**2 + 5)


def test_a_linear_program_needs_no_nonlinear_part(route):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 3))
    m.enough = pyo.Constraint(expr=m.x[0] + m.x[1] == 4)
    found = IpoptSolver(compile_program([m.enough], m.x[0] + 2 * m.x[1]), route).solve()
    assert (found.objective, found.duals[0]) == pytest.approx((5, 2), abs=1e-4)


def test_each_way_of_not_solving_has_its_status(route):
    program = disc()[1]
    assert IpoptSolver(program, route | {"max_iter": 1}).solve().status == "iteration_limit"
    stopped = IpoptSolver(program, route)
    stopped.should_stop = lambda: True
    assert stopped.solve().status == "interrupted"
    assert IpoptSolver(program, route)._solve(-1.0).status == "time_limit"
    apart = IpoptSolver(program, route)
    apart.add_rows(np.array([[1.0, 1.0]]), np.array([3.0]), np.array([np.inf]))
    assert apart.solve().status == "infeasible"


def test_the_users_own_time_limit_reads_as_one(route):
    assert IpoptSolver(disc()[1], route | {"max_wall_time": 1e-9}).solve().status == "time_limit"


def test_a_nan_inside_a_nonlinear_term_is_named(route):
    m = pyo.ConcreteModel()
    m.x, m.size = pyo.Var(initialize=1), pyo.Param(initialize=np.nan, mutable=True)
    m.round = pyo.Constraint(expr=pyo.exp(m.size * m.x) <= 1)
    with pytest.raises(InputError, match="constraint round uses the parameter size, which is NaN"):
        IpoptSolver(compile_program([m.round], m.x), route).solve()


def test_an_acceptable_level_is_told():
    options = {"executable": "casadi", "tol": 1e-30, "acceptable_iter": 1}
    found = IpoptSolver(disc()[1], options).solve()
    assert found.status == "solved" and "acceptable" in found.message


def stand_in(folder, code, message):
    """A program that keeps what it is given, and ends with this code at the point 1."""
    program = folder / "ipopt"
    program.write_text(
        f'#!/bin/sh\necho "$AMPLFUNC" "$@" | cat - ipopt.opt > "{folder}/given"\n'
        f"printf '{message}\\nOptions\\n3 1 1 0 0 0 1 1 1.0 objno 0 {code}\\n' > block.sol\n"
    )
    program.chmod(0o755)
    return {"executable": str(program)}


@pytest.mark.parametrize(
    ("code", "message", "status"),
    [
        (1, "Solved To Acceptable Level.", "solved"),
        (2, "Found feasible point for square problem.", "failed"),
        (300, "Iterates diverging; problem might be unbounded.", "failed"),
        (300, "Problem is unbounded.", "unbounded"),
        (400, "Maximum Number of Iterations Exceeded.", "iteration_limit"),
        (401, "Maximum CPU Time Exceeded.", "time_limit"),
    ],
)
def test_an_executables_result_codes(tmp_path, code, message, status):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    found = IpoptSolver(compile_program([], m.x**4), stand_in(tmp_path, code, message)).solve()
    assert found.status == status
    assert found.message and "no answer" not in found.message


def test_an_executable_gets_its_libraries_and_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AMPLFUNC", "theirs.so")
    Path("own.opt").write_text("mu_strategy adaptive")
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(), pyo.ExternalFunction(library=str(tmp_path / "f.so"), function="f")
    options = stand_in(tmp_path, 400, "Stopped") | {"max_iter": 7, "option_file_name": "own.opt"}
    monkeypatch.setattr(type(m.f), "evaluate", lambda *_: 0.0)
    IpoptSolver(compile_program([], m.f(m.x)), options).solve()
    given = Path("given").read_text()
    assert given.startswith(f"theirs.so\n{tmp_path / 'f.so'} ")
    assert " max_iter=7" in given and "\nsb yes\n" in given and "\nmu_strategy adaptive" in given


def test_an_unknown_option_is_named(route):
    with pytest.raises(InputError, match="no_such"):
        IpoptSolver(disc()[1], route | {"no_such": 1}).solve()


def test_an_executable_that_aborts_on_a_value_has_its_arguments_listed(tmp_path):
    program = tmp_path / "ipopt"
    program.write_text("#!/bin/sh\necho Ipopt::OPTION_INVALID\nexit 134\n")
    program.chmod(0o755)
    with pytest.raises(InputError, match="tol=-1"):
        IpoptSolver(disc()[1], {"executable": str(program), "tol": -1}).solve()


def test_idaes_comes_before_the_path_and_casadi_last(tmp_path, monkeypatch):
    monkeypatch.delenv("DOPF_IPOPT", raising=False)
    for name, folder in (("HOME", "home"), ("IDAES_DATA", "idaes"), ("PATH", "path/bin")):
        monkeypatch.setenv(name, str(tmp_path / folder))
    assert find_executable() is None
    for folder in ("path", "home/.idaes", "idaes"):
        program = tmp_path / folder / "bin" / "ipopt"
        program.parent.mkdir(parents=True)
        program.write_text("#!/bin/sh\necho missing a library\nexit 1\n")
        program.chmod(0o755)
        assert find_executable() == str(program)
    found = IpoptSolver(disc()[1]).solve()
    assert found.status == "failed" and "missing a library" in found.message
    monkeypatch.setenv("DOPF_IPOPT", "casadi")
    assert find_executable() is None
    with pytest.raises(InputError, match="nowhere"):
        find_executable(str(tmp_path / "nowhere"))

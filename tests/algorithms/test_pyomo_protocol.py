"""The drivers behave like any other Pyomo solver."""

import io
import json
import math
import os
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.run.pyomo_results import results_of
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.egret import solve_dcopf
from pyomo_dopf.grid.commitment.zones import make_zones
from pyomo_dopf.methods.base_point import base_point
from pyomo_dopf.models import (
    ac,
    angle_areas,
    btheta,
    component,
    kron_ptdf,
    lopf,
    lossy,
    nodal,
    ptdf,
    zonal_angle,
    zonal_isf,
)
from tests import commitments

ROOT = Path(__file__).parents[2]
NET = dopf.read("pglib:case5_pjm")
COST = 17479.897
each_driver = pytest.mark.parametrize("name", ["dopf.lazy", "dopf.admm"])
ENDS = pyo.TerminationCondition


def pair(sense=pyo.minimize):
    """x = 2 and y = 1, with duals of 2 on `link` and -1 on `room[0]`; z stays at 0."""
    m = pyo.ConcreteModel()
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.x, m.b.y, m.b.z = (pyo.Var(bounds=(0, 10)) for _ in range(3))
    m.unused = pyo.Var(initialize=7)
    m.cost = pyo.Objective(expr=int(sense) * (m.a.x + 2 * m.b.y + 3 * m.b.z), sense=sense)
    m.link = pyo.Constraint(rule=link)
    m.room = dopf.LazyConstraint(dopf.MatrixFamily([m.a.x], [[1.0]], upper=2))
    return m


def link(m):
    return m.a.x + m.b.y + m.b.z >= 3


def printed(m):
    m.pprint(text := io.StringIO())
    return text.getvalue()


@each_driver
def test_without_load_solutions_the_model_waits_for_load_from(name):
    m = pair()
    m.dual[m.link], m.b.y.value = 5.0, 9.0
    before = printed(m)
    usual = {"keepfiles": False, "symbolic_solver_labels": True, "warmstart": True, "options": None}
    results = pyo.SolverFactory(name).solve(m, load_solutions=False, **usual)
    assert printed(m) == before and not len(m.room.added)
    twin = m.clone()
    twin.solutions.load_from(pickle.loads(pickle.dumps(results)))
    assert m.a.x.value is None and not len(m.room)
    m.solutions.load_from(results)
    assert m.unused.stale and not m.a.x.stale
    for each in (m, twin):
        assert [each.a.x.value, each.b.y.value] == pytest.approx([2, 1], abs=1e-5)
        assert [each.dual[each.link], each.dual[each.room[0]]] == pytest.approx([2, -1], abs=1e-5)
    assert (m.room.added.tolist(), m.room.duals.tolist()) == ([0], [m.dual[m.room[0]]])


@each_driver
def test_reduced_costs_are_loaded_now_or_later(name):
    now, later = pair(), pair()
    pyo.SolverFactory(name).solve(now)
    results = pyo.SolverFactory(name).solve(later, load_solutions=False)
    assert not len(later.rc)
    later.solutions.load_from(results)
    assert [now.rc[now.b.z], later.rc[later.b.z]] == pytest.approx([1, 1], abs=1e-5)


@each_driver
def test_an_infeasible_solve_leaves_no_solution_and_no_lazy_duals(name):
    m, solver = pair(), pyo.SolverFactory(name)
    solver.solve(m)
    m.impossible = pyo.Constraint(expr=m.a.x + m.b.y >= 15)
    before = printed(m)
    results = solver.solve(m, load_solutions=False)
    assert results.solver.termination_condition == ENDS.infeasible
    assert not len(results.solution) and printed(m) == before
    assert "impossible" in dict(pickle.loads(pickle.dumps(results)).outcome.conflict)
    solver.solve(m)
    assert m.room[0] not in m.dual and not len(m.solutions)


def test_suffixes_come_with_the_solution_and_a_block_is_solved_alone():
    m = pair()
    m.del_component("dual")
    solver = pyo.SolverFactory("dopf.lazy")
    results = solver.solve(m, load_solutions=False, suffixes=["dual"])
    assert results.solution(0).constraint["link"] == {"Dual": pytest.approx(2)}
    assert m.component("dual") is None
    m.b.gain = pyo.Objective(expr=m.b.y, sense=pyo.maximize)
    m.solutions.load_from(solver.solve(m.b, load_solutions=False))
    assert (m.a.x.value, m.b.y.value) == (None, 10)


def test_options_arrive_by_every_road_and_the_nearest_wins():
    def ending(solver=None, **arguments):
        solver = solver or pyo.SolverFactory("dopf.lazy")
        return solver.solve(pair(), **arguments).solver.termination_condition

    limited = pyo.SolverFactory("dopf.lazy:highs")
    limited.options.max_iterations = 1
    assert {
        ending(limited),
        ending(pickle.loads(pickle.dumps(limited))),
        ending(pyo.SolverFactory("dopf.lazy", options={"max_iterations": 1})),
        ending(options="max_iterations=1 tol=1e-5"),
        ending(options_string="max_iterations=1"),
        ending(options={"max_iterations": "1"}),
    } == {ENDS.maxIterations}
    assert ending(limited, options={"max_iterations": 9}) == ENDS.optimal
    assert dict(limited.options) == {"solver": "highs", "max_iterations": 1}
    hurried = pyo.SolverFactory("dopf.admm", timelimit=1e-9)
    assert ending(hurried, timelimit=None) == ENDS.maxTimeLimit
    assert ending(hurried, time_limit=60) == ENDS.optimal


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"options": {"mipgap": 0.1}}, "mipgap"),
        ({"solnfile": "x.sol"}, "solnfile"),
        ({"suffixes": ["slack"]}, "slack"),
        ({"options": "tol"}, "name=value"),
        ({"options": 3}, "mapping"),
        ({"options": "tol=tight"}, "tol must be"),
        ({"load_solutions": "maybe"}, "load_solutions"),
        ({"logfile": "."}, "cannot write"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, words):
    with pytest.raises(dopf.InputError, match=words):
        pyo.SolverFactory("dopf.lazy").solve(pair(), **arguments)


def test_the_log_goes_to_a_file_and_the_time_is_reported(tmp_path, capsys):
    solver = pyo.SolverFactory("dopf.lazy")
    solver.solve(pair(), logfile=tmp_path / "named.log", report_timing=True)
    assert (tmp_path / "named.log").read_text().count("iteration") == 2
    out = capsys.readouterr().out
    assert "seconds required" in out and "iteration" not in out


@pytest.mark.parametrize(
    ("status", "known", "ending", "bounds"),
    [
        ("solved", {"feasible": True, "bound": 3.0}, ENDS.optimal, (3, 4)),
        ("solved", {"feasible": True}, ENDS.optimal, (-math.inf, 4)),
        ("time_limit", {"bound": 3.0}, ENDS.maxTimeLimit, (3, math.inf)),
        ("failed", {"feasible": True}, ENDS.feasible, (-math.inf, 4)),
        ("failed", {}, ENDS.error, (-math.inf, math.inf)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_bounds_are_given_only_where_they_are_known(status, known, ending, bounds, sign):
    known = known | ({"bound": sign * known["bound"]} if "bound" in known else {})
    outcome = Outcome(dopf.Status(status), "why", sign * 4.0, fallbacks=("a to b",), **known)
    results = results_of("dopf.lazy", pair(pyo.minimize if sign > 0 else pyo.maximize), outcome, 0)
    found = results.problem.lower_bound, results.problem.upper_bound
    assert found == tuple(sorted(sign * each for each in bounds))
    assert results.solver.termination_condition == ending
    assert (results.solver.status == pyo.SolverStatus.warning) == (ending == ENDS.feasible)
    assert results.solver.message == "why; a to b"


def relaxed_commitment(formulation, **options):
    instance = commitments.secure(commitments.small(hours=2))
    halves = np.array(list(commitments.halves(instance).values())) - 1
    m = formulation.build(make_zones(instance, halves), soft_limits=True, **options)
    for zone in m.zone.values():
        zone.on.domain = pyo.UnitInterval
    return m


BUILDERS = {
    "btheta": lambda: btheta.build(NET, soft_limits=True),
    "ptdf": lambda: ptdf.build(NET, soft_limits=True),
    "kron lines": lambda: kron_ptdf.build(NET, 2),
    "kron boundary": lambda: kron_ptdf.build(NET, 2, links="boundary"),
    "angle areas": lambda: angle_areas.build(NET, 2),
    "lossy": lambda: lossy.build_ptdf(NET, base_point(NET)),
    **{f"{form}-lopf": lambda form=form: lopf.build(NET, base_point(NET), form) for form in "sdcp"},
    "ac": lambda: ac.build(NET),
    "component": lambda: component.build(NET),
    "nodal": lambda: nodal.build(NET),
    "zonal angle": lambda: relaxed_commitment(zonal_angle),
    "zonal isf": lambda: relaxed_commitment(zonal_isf),
    "zonal lagged": lambda: relaxed_commitment(zonal_isf, lagged=True),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_every_model_survives_pickle_and_clone_before_and_after_a_solve(kind, caplog):
    m, costs = BUILDERS[kind](), []
    for _ in range(3):
        results = pyo.SolverFactory("dopf.lazy").solve(m := pickle.loads(pickle.dumps(m.clone())))
        pyo.assert_optimal_termination(results)
        costs.append(results.outcome.objective)
    direct = pyo.SolverFactory("dopf.lazy").solve(BUILDERS[kind]()).outcome.objective
    assert costs == pytest.approx([direct] * 3, rel=1e-6)
    assert "Unable to clone" not in caplog.text


def test_a_pickled_component_model_counts_as_unchanged():
    m = pickle.loads(pickle.dumps(component.build(NET)))
    assert m.form.is_joined_as_built(m)
    assert not any(member.changed for member in (*m.form.components, *m.form.nodes))


def test_the_pyomo_command_finds_the_driver_by_the_entry_point(tmp_path):
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
    (installed := tmp_path / "scratch-0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: scratch\nVersion: 0\n")
    lines = (f"{name} = {target}" for name, target in groups["pyomo.command"].items())
    (installed / "entry_points.txt").write_text("\n".join(["[pyomo.command]", *lines]))
    (tmp_path / "grid.py").write_text(
        "import pyomo_dopf\nfrom pyomo_dopf.models import ptdf\n"
        "model = ptdf.build(pyomo_dopf.read('pglib:case5_pjm'))\n"
    )
    done = subprocess.run(
        [
            *(sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=dopf.lazy"),
            *("--solver-options=tol=1e-7", "--stream-output", "--json", "grid.py"),
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "iteration" in done.stdout, done.stdout + done.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["objective"]["Value"] == pytest.approx(COST)
    assert "limit[5]" in solution["Constraint"]


def test_egret_takes_the_driver_by_name_or_as_an_object():
    from egret.models import dcopf

    solved = dopf.solve(NET, "btheta")
    for solve, solver, options in (
        (dcopf.solve_dcopf, "dopf.lazy", {}),
        (dcopf.solve_dcopf, pyo.SolverFactory("dopf.lazy"), {"options": {"solver": "highs"}}),
        (dcopf.solve_dcopf, "dopf.lazy", {"dcopf_model_generator": dcopf.create_ptdf_dcopf_model}),
        (solve_dcopf, "dopf.lazy", {}),
    ):
        data = solve(solved.to_model_data(), solver, solver_tee=False, **options).data
        assert data["system"]["total_cost"] == pytest.approx(COST)
        prices = [bus["lmp"] for bus in data["elements"]["bus"].values()]
        assert prices == pytest.approx(solved.buses.lmp.tolist())

"""`dopf solve`, `partition`, `split` and `solvers`."""

import json
import subprocess
import sys

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.cli import main


def test_the_summary_has_the_cost_the_congestion_and_the_violation(capfd):
    assert main(["solve", "pglib:case118_ieee", "--areas", "5"]) == 0
    out, err = capfd.readouterr()
    for words in ("solved", "93,132.68 $/h", "iterations", "congested lines: 2", "verified"):
        assert words in out
    assert "iteration     1" in err


def test_a_whole_process_prints_one_json_object(tmp_path):
    command = [sys.executable, "-m", "pyomo_dopf", "solve", "demo", "--json", "--out", tmp_path]
    shown = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert {"status", "method", "objective", "iterations", "seconds", "max_violation"} < set(shown)
    assert shown == dopf.load_result(tmp_path).summary()


def test_what_is_not_solved_exits_with_1(capfd):
    assert main(["solve", "demo", "--load-scale", "10", "--json"]) == 1
    shown = json.loads(capfd.readouterr().out)
    assert (shown["status"], shown["objective"]) == ("infeasible", None)
    assert "MW short" in shown["message"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve missing.m", "missing.m"),
        ("solve pglib:case118_iee", "case118_ieee"),
        ("solve demo --method ptfd", "did you mean 'ptdf'"),
        ("solve demo --solver cplex", "unknown solver"),
        ("solve demo --areas 1000", "1000 areas"),
        ("solve demo --areas missing.csv", "missing.csv"),
        ("solve demo --aeras 2", "did you mean '--areas'"),
        ("solve demo --method btheta --tol 0.1", "does not take"),
        ("solve demo --tol nan", "positive"),
        ("solve demo --max-iterations x", "--max-iterations"),
        ("solve demo --out /dev/null/x", "cannot write"),
        ("slove demo", "did you mean 'solve'"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(words, cause, capfd):
    assert main(words.split()) == 2
    out, err = capfd.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err


def test_partition_and_split_feed_solve(tmp_path, capfd):
    areas, folder = str(tmp_path / "areas.csv"), str(tmp_path / "split")
    assert main(["partition", "demo", "--areas", "4", "--out", areas]) == 0
    assert main(["split", "demo", "--areas", areas, "--out", folder]) == 0
    capfd.readouterr()
    assert main(["solve", folder, "--json"]) == 0
    shown = json.loads(capfd.readouterr().out)
    assert shown["details"]["areas"] == 4
    assert shown["objective"] == pytest.approx(dopf.solve("demo", "ptdf").objective)


def test_solvers_says_how_to_get_a_missing_one(monkeypatch, capfd):
    monkeypatch.setattr("pyomo_dopf.solvers.registry.find_spec", {"highspy": True}.get)
    assert main(["solvers"]) == 0
    assert "[gurobi]" in capfd.readouterr().out


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout


def test_help_imports_nothing_heavy():
    code = (
        "import atexit, sys; from pyomo_dopf.cli import main;"
        "atexit.register(lambda: print({'numpy', 'pyomo'} & set(sys.modules)));"
        "main(['solve', '--help'])"
    )
    assert python(code).endswith("set()\n")


@pytest.mark.parametrize("order", ["pyomo_dopf, pyomo.environ", "pyomo.environ, pyomo_dopf"])
def test_the_drivers_register_in_either_import_order(order):
    assert (
        python(f"import {order}; print(pyomo.opt.SolverFactory('dopf.admm').name)") == "dopf.admm\n"
    )

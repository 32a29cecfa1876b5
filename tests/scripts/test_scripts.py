"""Every composition script runs and passes its own checks, and the DC benchmarks run."""

import re
import runpy
import sys
from pathlib import Path

import pytest

from tests import mpi

ROOT = Path(__file__).parents[2]


def run(monkeypatch, script, *arguments):
    monkeypatch.setattr(sys, "argv", [script.name, *arguments])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("script", sorted((ROOT / "models").glob("*.py")), ids=lambda s: s.stem)
def test_a_composition_script_runs_and_is_in_the_manual(script, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    run(monkeypatch, script)
    assert capsys.readouterr().out
    assert f"`{script.name}`" in (ROOT / "docs" / "composing.md").read_text()


@pytest.mark.parametrize(
    ("script", "case", "words"),
    [
        ("kron_table.py", "case57_ieee", "solved 1 of 1"),
        ("kron_variants.py", "case5_pjm --time-limit 0.2", "times the seconds"),
        ("dc_baseline.py", "case14_ieee,case14_ieee__sad", "'kron-admm': 2"),
        ("steps.py", "case5_pjm:2 --time-limit 0.1", "app"),
        ("block_solvers.py", "case14_ieee", "Pyomo"),
    ],
)
def test_a_dc_benchmark_runs(script, case, words, monkeypatch, capsys):
    run(monkeypatch, ROOT / "algorithms" / script, "--cases", *case.split())
    assert words in capsys.readouterr().out


def test_the_random_programs_benchmark_counts_verdicts(monkeypatch, capsys):
    run(monkeypatch, ROOT / "algorithms" / "random_programs.py", "--models", "3", "--far", "1e8")
    rows = capsys.readouterr().out.splitlines()[1:]
    assert len(rows) == 5 and all(row.split()[-3:-1] == ["100.00%", "0"] for row in rows)


def test_the_release_benchmark_times_two_processes(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "algorithms")
    script = runpy.run_path(str(ROOT / "algorithms" / "against_release.py"))
    script["SETS"]["demo"] = "ptdf", ["demo"], {}
    with script["worker"](ROOT) as first, script["worker"](ROOT) as second:
        script["row"]("demo", (first, second), 1)
    name, cases, _, solved, _, _, also_solved, *_ = capsys.readouterr().out.split()
    assert (name, cases, solved, also_solved) == ("demo", "1", "1", "1")


def test_the_scaling_benchmark_measures_a_process(capsys):
    runpy.run_path(str(ROOT / "algorithms" / "scaling.py"))["row"]("case14_ieee")
    assert "solved" in capsys.readouterr().out


def test_the_traffic_benchmark_counts_messages():
    done = mpi.mpiexec(2, ROOT / "algorithms" / "traffic.py", "--cases", "case14_ieee")
    assert "case14_ieee" in done.stdout, done.stderr


def test_the_operations_benchmark_has_a_row_for_each_study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "algorithms")
    import operations

    monkeypatch.setattr(operations, "alone", lambda function, *arguments: function(*arguments))
    case = "case5_pjm"
    for row in (*operations.security(case), *operations.periods(case, [2])):
        assert "solved" in row
    assert all("inf" not in row for row in operations.resolves(case, 2))
    ours, theirs = re.findall(r"s, ([\d,]+)\.", next(operations.egret(case)))
    assert ours == theirs

import runpy
import sys
from pathlib import Path

from egret.models import dcopf

SCRIPT = Path(__file__).parents[2] / "algorithms" / "egret_suite.py"


def test_one_of_egrets_tests_runs_on_our_functions(tmp_path, monkeypatch, capsys):
    script = runpy.run_path(str(SCRIPT))
    (tmp_path / "egret" / "models" / "tests" / script["DATA"]).mkdir(parents=True)
    only = "TestDCOPF.test_keep_vars"
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, str(tmp_path), "--only", only])
    assert script["main"]() == 0
    assert "test_dcopf: 1 passed\n" in capsys.readouterr().out
    assert dcopf.solve_dcopf.__module__ == dcopf.__name__

import runpy
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "algorithms"


def run(monkeypatch, script, *arguments):
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(SCRIPTS / script), run_name="__main__")


@pytest.mark.parametrize("table", ["costs", "areas", "soc"])
def test_the_baseline_script(monkeypatch, capsys, table):
    with pytest.raises(SystemExit, match="0"):
        run(monkeypatch, "ac_baseline.py", "--table", table, "--cases", "case5_pjm,case3_lmbd__sad")
    assert "2 of 2 match" in capsys.readouterr().out


def test_the_baseline_script_solves_privately(monkeypatch, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(monkeypatch, "ac_baseline.py", "--private", "--cases", "case3_lmbd")
    assert "1 of 1 are solved and match" in capsys.readouterr().out


def test_the_study(monkeypatch, capsys, tmp_path):
    chosen = ["--cases", "case5_pjm", "--methods", "d-lopf,lossy-ptdf", "--preset", "paper"]
    run(monkeypatch, "lopf_study.py", *chosen, "--sweep", "--heat-maps", str(tmp_path))
    printed = capsys.readouterr().out
    assert "0.99736" in printed and "1.00563" in printed and "by demand" in printed
    assert (tmp_path / "case5_pjm.png").read_bytes().startswith(b"\x89PNG")

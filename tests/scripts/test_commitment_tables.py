import runpy
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "algorithms" / "commitment_tables.py"


def test_the_commitment_tables_have_a_row_a_run(monkeypatch, capsys):
    words = ["--cases", "case14_ieee", "--hours", "2", "--runs", "central,zonal"]
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, *words])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    assert capsys.readouterr().out.count("solved") == 4

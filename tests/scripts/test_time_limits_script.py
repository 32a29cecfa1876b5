"""The measurement of time limits runs."""

from tests.scripts.test_scripts import ROOT, run


def test_it_prints_a_row_for_each_run(monkeypatch, capsys):
    words = "--case case5_pjm --commitment case5_pjm --only ptdf --limits 100"
    run(monkeypatch, ROOT / "algorithms" / "time_limits.py", *words.split())
    assert "solved\n1 of 1 kept" in capsys.readouterr().out

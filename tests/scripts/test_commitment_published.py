import json
import runpy
import sys
from concurrent import futures
from pathlib import Path

from tests.commitments import thermal, two_towns

SCRIPT = Path(__file__).parents[2] / "algorithms" / "commitment_published.py"


def test_each_run_is_held_against_the_reference(tmp_path, monkeypatch, capsys):
    (case := tmp_path / "day.json").write_text(json.dumps(two_towns({"g": thermal("a", 10)}, [50])))
    (tmp_path / "reference.csv").write_text("instance,hours,schedule\nday,1,400\n")
    monkeypatch.setattr(futures, "ProcessPoolExecutor", lambda *_: futures.ThreadPoolExecutor())
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, str(case), "--hours", "1"])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    assert capsys.readouterr().out.count("| 500 | 25.000% |") == 2

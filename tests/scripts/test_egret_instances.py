import json
import runpy
import sys
from pathlib import Path

import pytest

from tests.commitments import thermal, two_towns

SCRIPT = Path(__file__).parents[2] / "algorithms" / "egret_instances.py"


def test_each_instance_is_held_against_its_stored_cost(tmp_path, monkeypatch, capsys):
    for name, cost in (("tiny_uc_1", 500.0), ("tiny_uc_tc", 400.0)):
        (tmp_path / f"{name}.json").write_text(json.dumps(two_towns({"g": thermal("a", 10)}, [50])))
        (tmp_path / f"{name}_results.json").write_text(json.dumps({"system": {"total_cost": cost}}))
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, str(tmp_path)])
    with pytest.raises(SystemExit, match="1"):
        runpy.run_path(str(SCRIPT), run_name="__main__")
    printed = capsys.readouterr().out
    assert "| tiny_uc_tc | 500.00 | 400.00 | 2.5e-01 |" in printed
    assert "1 of 2 are within" in printed

import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "algorithms" / "component_study.py"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "1 of 1 solved to 0.01%"),
        (["--preset", "paper"], "its test"),
        (["--rules"], "fixed penalties"),
    ],
)
def test_the_study(monkeypatch, capsys, flags, words):
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, "--cases", "matpower:case9", *flags])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(SCRIPT), run_name="__main__")
    assert words in capsys.readouterr().out

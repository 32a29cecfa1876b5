import runpy
from pathlib import Path

SCRIPT = Path(__file__).parents[3] / "algorithms" / "readers.py"


def test_the_peers_agree(capsys):
    assert runpy.run_path(str(SCRIPT))["main"](["--cases", "case30pwl", "case33bw"]) == 0
    out = capsys.readouterr().out
    for line in ("1  Egret: agrees", "1  Egret: cannot read", "2  PYPOWER: agrees"):
        assert line in out

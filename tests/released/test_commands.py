"""The released commands: their flags, their JSON and their exit statuses."""

import json
import re

import pytest

from pyomo_dopf.cli import main
from tests.released.promises import missing

# A flag that takes a value ends in "=".
_OUTPUTS = "--json --out= --report="
_SHARED = """--partitioner= --solver= --susceptance= --preset= --soft-limits --tol= --seed= --step=
    --max-iterations= --time-limit= --workers= --rho="""
_OPF = f"""{_OUTPUTS} {_SHARED} --areas= --load-scale= --links= --reduction= --rho-pq= --rho-va=
    --blocks= --nodes= --start= --base= --all-rows --truncation= --hybrid-losses= --relinearise"""
FLAGS = {
    "": "--help --version",
    "solve": f"{_OPF} --method= --warm-start= --checkpoint=",
    "compare": f"{_OPF} --methods= --reference=",
    "commit": f"""{_OUTPUTS} {_SHARED} --method= --checkpoint= --security --no-security --zones=
        --hours= --mip-gap= --external= --reserve= --no-load= --keep-ratings""",
    "partition": "--areas= --partitioner= --out=",
    "split": "--areas= --partitioner= --out=",
    "info": "--json",
    "solvers": "--json",
}

_RESULT = "status message method case objective iterations seconds max_violation worst details"
KEYS = {
    "solve demo": _RESULT,
    "commit demo --hours 1 --method central": _RESULT,
    "compare demo --methods btheta,ptdf": "case reference methods",
    "info demo": """name base_mva buses branches generators dc_lines interfaces in_service islands
        areas load_mw load_mvar capacity_mw oddities""",
    "solvers": "highs daqp clarabel ipopt gurobi scip",
}
INNER_KEYS = [
    ("info demo", "in_service", "buses branches generators dc_lines"),
    ("solvers", "highs", "available takes note"),
]
EXITS = {"solve demo": 0, "solve demo --max-iterations 1": 1, "solve demo --no-such-flag": 2}


def printed(command, capsys):
    assert main([*command.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    # Only the headings of the list, as a help text may mention a flag that is gone.
    headings = re.findall(r"^  (-\S+(?: \S+)*)", capsys.readouterr().out, re.MULTILINE)
    flags = re.findall(r"(--[a-z-]+)( [^-\s])?", "\n".join(headings))
    assert not missing(FLAGS[command], [flag + "=" * bool(value) for flag, value in flags])


@pytest.mark.parametrize("command", KEYS)
def test_a_command_keeps_its_keys(command, capsys):
    assert not missing(KEYS[command], printed(command, capsys))


@pytest.mark.parametrize(("command", "key", "keys"), INNER_KEYS)
def test_an_entry_keeps_its_keys(command, key, keys, capsys):
    assert not missing(keys, printed(command, capsys)[key])


@pytest.mark.parametrize("command", EXITS)
def test_an_exit_status_stays(command):
    assert main(command.split()) == EXITS[command]


def test_partition_and_split_keep_their_files(tmp_path):
    assert main(["partition", "demo", "--out", str(tmp_path / "areas.csv")]) == 0
    assert main(["split", "demo", "--areas", "2", "--out", str(tmp_path)]) == 0
    assert "bus,area" in (tmp_path / "areas.csv").read_text().splitlines()
    assert not missing("area-1-of-2.json area-2-of-2.json", [p.name for p in tmp_path.iterdir()])

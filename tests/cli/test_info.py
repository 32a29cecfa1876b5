import json

import pytest

from pyomo_dopf.cli import main
from pyomo_dopf.grid.readers.outage_list import with_outages
from pyomo_dopf.grid.readers.profile import with_profile
from pyomo_dopf.grid.writers.egret_writer import to_egret
from pyomo_dopf.grid.writers.matpower_writer import write
from tests import grids
from tests.grid.readers.cases import stocked


def test_json(capsys):
    assert main(["info", "matpower:case33bw", "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    counts = [info[key] for key in ("buses", "branches", "generators", "islands", "load_mw")]
    assert counts == [33, 37, 1, 1, 3.715]


def test_json_stays_strict_with_infinite_capacity(tmp_path, capsys):
    write(grids.ODD["infinite_bounds"], tmp_path / "a.m")
    main(["info", str(tmp_path / "a.m"), "--json"])
    assert json.loads(capsys.readouterr().out)["capacity_mw"] is None


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("no_reference", "no reference bus in an island, so one is chosen: bus 1"),
        ("two_references", "further reference buses in an island: bus 5"),
        ("two_islands", "2 islands, of 6, 2 buses"),
        ("isolated_bus", "isolated, with all that is on it: bus 7"),
        ("zero_reactance", "zero reactance: branch 7"),
        ("negative_reactance", "negative reactance: branch 8"),
        ("dispatchable_load", "dispatchable load: generator 3"),
        ("negative_cost", "negative marginal cost: generator 3"),
        ("lossy_dc_line", "losses: DC line 1"),
        ("island_without_generation", "island of bus 7, 8 has 15 MW of load and no generation"),
        ("load_above_capacity", "520 MW of load and only 500 MW"),
        ("cubic", "generator 3 has a polynomial cost of degree 3"),
    ],
)
def test_what_is_odd_is_listed(tmp_path, capsys, name, remark):
    write((grids.ODD | grids.INFEASIBLE | grids.BAD_COSTS)[name], tmp_path / "a.m")
    assert main(["info", str(tmp_path / "a.m")]) == 0
    assert remark in capsys.readouterr().out


def test_storage_periods_and_outages(tmp_path, capsys):
    net = with_outages(with_profile(stocked(grids.triangle()), [1, 3, 4]), [1, 2])
    (tmp_path / "a.json").write_text(json.dumps(to_egret(net)))
    assert main(["info", str(tmp_path / "a.json")]) == 0
    shown = capsys.readouterr().out
    for text in ("1, 60 MW, 100 MWh", "2 listed", "3 of 1 h, peak load 600 MW"):
        assert text in shown
    assert "in period 3, the grid has 600 MW of load and only 460 MW" in shown


def test_a_plain_case_and_a_missing_one(capsys):
    assert main(["info", "demo"]) == 0
    assert "nothing odd" in capsys.readouterr().out
    assert main(["info", "nowhere.m"]) == 2
    assert capsys.readouterr().err.count("\n") == 1

"""A case given where it does not belong, or a folder of one given for output."""

import json

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.cli.app import main
from pyomo_dopf.grid.areas.split_files import is_split
from tests.commitments import thermal, two_towns


def test_no_output_goes_into_a_pypsa_folder(tmp_path, capsys):
    tables = {
        "buses.csv": "name,v_nom\nA,380\nB,380\n",
        "lines.csv": "name,bus0,bus1,x,s_nom\nAB,A,B,10,50\n",
        "generators.csv": "name,bus,p_nom,marginal_cost\ng,A,200,10\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(dopf.InputError, match="would be overwritten"):
        dopf.solve(tmp_path, "btheta").save(tmp_path)
    with pytest.raises(dopf.InputError, match="holds PyPSA's tables"):
        dopf.split(tmp_path, tmp_path, "case")
    assert main(["solve", str(tmp_path), "--out", str(tmp_path)]) == 2
    assert not capsys.readouterr().out
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == tables


def test_a_partition_named_buses_csv_does_not_hide_the_split_files_beside_it(tmp_path):
    (areas := tmp_path / "buses.csv").write_text("bus,area\n1,1\n2,1\n3,1\n4,2\n5,2\n")
    dopf.split("pglib:case5_pjm", tmp_path, areas)
    assert is_split(tmp_path)


def test_a_directory_and_a_commitment_are_told_where_they_belong(tmp_path):
    with pytest.raises(dopf.InputError, match="split files are only for `dopf solve`"):
        dopf.read(tmp_path)
    for key in ("thermal_generators", "Generators"):
        with pytest.raises(dopf.InputError, match="only `dopf commit` and `dopf split`"):
            dopf.read({key: {}})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_dispatch_over_time_is_split_with_a_table_of_costs(tmp_path):
    data = two_towns({"coal": thermal("a", 10)}, [50, 60], {})
    del data["elements"]["generator"]["coal"]["initial_status"]
    (case := tmp_path / "day.json").write_text(json.dumps(data))
    (costs := tmp_path / "costs.csv").write_text("generator,c1\ncoal,7\n")
    words = ["split", case, "--areas", 2, "--costs", costs, "--out", tmp_path / "areas"]
    assert main(list(map(str, words))) == 0
    assert dopf.solve(tmp_path / "areas").objective == pytest.approx(7 * 110)

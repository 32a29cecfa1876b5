"""Results on disk."""

import csv
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import pyomo_dopf as dopf
from tests import grids


@pytest.mark.parametrize("net", [grids.ODD["isolated_bus"], grids.INFEASIBLE["line_too_weak"]])
def test_a_saved_result_reads_back_whole(net, tmp_path):
    result = dopf.solve(net)
    result.save(tmp_path)
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    for loaded in (dopf.load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        assert loaded.summary() == result.summary()
        assert loaded.progress == result.progress
        for name in ("buses", "generators", "branches"):
            pd.testing.assert_frame_equal(loaded.table(name), result.table(name))
        assert loaded.state.keys() == result.state.keys()
        assert all(np.array_equal(loaded.state[k], result.state[k]) for k in result.state)


def test_names_stay_text_in_csv(tmp_path):
    dopf.solve(grids.edit(grids.triangle(), "buses", 0, name='=1+1,"x"\n')).save(tmp_path)
    with (tmp_path / "buses.csv").open(newline="") as stream:
        assert next(csv.DictReader(stream))["name"] == '\'=1+1,"x"\n'


def test_an_earlier_results_tables_do_not_outlive_it(tmp_path):
    (tmp_path / "mine.csv").write_text("kept")
    dopf.solve(grids.triangle()).save(tmp_path)
    dopf.solve(grids.INFEASIBLE["line_too_weak"]).save(tmp_path)
    assert {f.name for f in tmp_path.iterdir()} == {"result.json", "history.csv", "mine.csv"}


def test_changing_a_table_leaves_the_result_alone():
    result = dopf.solve(grids.triangle())
    table = result.generators
    table.loc[1, "pg"] = 0
    assert result.generators.pg[1] == pytest.approx(90)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"version": 2}, "reads up to 1"), ({"tables": 3}, "damaged"), ({"format": "x"}, "not a")],
)
def test_other_files_are_refused(change, words, tmp_path):
    dopf.solve(grids.triangle()).save(tmp_path)
    file = tmp_path / "result.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(dopf.InputError, match=words):
        dopf.load_result(file)

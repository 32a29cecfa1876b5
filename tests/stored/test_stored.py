"""Files that a release wrote for the triangle open in every later one. Never rewrite them."""

import shutil
from pathlib import Path

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.areas.split_files import read_split
from tests import grids

V1, V2, V3 = (Path(__file__).parent / version for version in ("v1", "v2", "v3"))
SQUARE_COST = 9922.5000


def test_a_result_opens_and_starts_a_solve():
    result = dopf.load_result(V1)
    assert result.buses.lmp.tolist() == pytest.approx([10, 30, 50])
    assert len(result.history) == result.iterations
    assert dopf.solve(grids.triangle(), warm_start=result).iterations == 1


def test_a_partition_opens():
    assert dopf.partition(grids.triangle(), V1 / "areas.csv").to_dict() == {1: 1, 2: 1, 3: 2}


def test_area_files_solve():
    assert dopf.solve(V1 / "split").objective == pytest.approx(2700)


def test_area_files_keep_their_periods_storage_and_outages():
    first, second = (area.net for area in read_split(V2 / "split").held)
    assert second.horizon.pd[-1].tolist() == [1.5, 0.75]
    assert (second.period_hours, second.storage.energy.tolist()) == (0.5, [0.2])
    assert [cost.coefficients[1] for cost in first.horizon.cost[:, 1]] == [1000, 3000]
    assert first.generators.ramp_up.tolist() == [0.6, float("inf")]
    assert first.branches.guarded.tolist() == [True, False, False]
    assert first.branches.penalty[1] == 500


def test_a_schedule_opens_as_far_as_the_release_saved_it():
    result = dopf.load_result(V1 / "results" / "commitment.json")
    assert result.commitment.loc[1].tolist() == [1, 1, 1]
    assert result.dispatch.sum().tolist() == pytest.approx([90, 150, 60])
    assert result.prices.loc[2, 2] == pytest.approx(30)
    with pytest.raises(dopf.InputError, match="lacks its instance"):
        result.to_model_data()


def test_a_schedule_opens_with_its_instance():
    data = dopf.load_result(V1 / "results" / "commitment-and-instance.json").to_model_data().data
    assert data["system"]["total_cost"] == pytest.approx(SQUARE_COST)
    assert data["elements"]["generator"]["west-gas"]["commitment"]["values"] == [1, 1, 1]


@pytest.mark.filterwarnings("ignore:.*the schedule pays")
def test_zone_files_solve():
    assert dopf.commit(V3 / "split", "central", mip_gap=0).objective == pytest.approx(SQUARE_COST)


def test_a_checkpoint_resumes(tmp_path):
    result = dopf.solve(grids.triangle(), checkpoint=shutil.copy(V1 / "run.checkpoint", tmp_path))
    assert result.history.index[0] == 4
    assert result.objective == pytest.approx(2700)

"""Files that a release wrote for the triangle open in every later one. Never rewrite them."""

import shutil
from pathlib import Path

import pytest

import pyomo_dopf as dopf
from tests import grids

V1 = Path(__file__).parent / "v1"


def test_a_result_opens_and_starts_a_solve():
    result = dopf.load_result(V1)
    assert result.buses.lmp.tolist() == pytest.approx([10, 30, 50])
    assert len(result.history) == result.iterations
    assert dopf.solve(grids.triangle(), warm_start=result).iterations == 1


def test_a_partition_opens():
    assert dopf.partition(grids.triangle(), V1 / "areas.csv").to_dict() == {1: 1, 2: 1, 3: 2}


def test_area_files_solve():
    assert dopf.solve(V1 / "split").objective == pytest.approx(2700)


def test_a_checkpoint_resumes(tmp_path):
    result = dopf.solve(grids.triangle(), checkpoint=shutil.copy(V1 / "run.checkpoint", tmp_path))
    assert result.history.index[0] == 4
    assert result.objective == pytest.approx(2700)

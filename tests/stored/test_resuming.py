"""Runs that were cut short or saved go on in every later release. Never rewrite them."""

import shutil
from pathlib import Path

import pytest

import pyomo_dopf as dopf
from tests import commitments, grids, mpi

V1, V2 = (Path(__file__).parent / version for version in ("v1", "v2"))
DC_COST, AC_COST, SCHEDULE_COST = 4636.75, 4609.245, 24248.54


def solve(**options):
    return dopf.solve(grids.ring(), **options)


def commit(**options):
    instance = commitments.secure(commitments.small(8, hours=3))
    return dopf.commit(instance, zones=commitments.halves(instance), **options)


# Each file's run, the iteration at which it was cut short, and the optimum.
CHECKPOINTS = {
    "kron-admm": (solve, {"step": "admm"}, 8, DC_COST),
    "kron-metric": (solve, {"step": "metric"}, 8, DC_COST),
    "kron-boundary-newton": (solve, {"links": "boundary"}, 5, DC_COST),
    "angle-newton": (solve, {"method": "angle-admm"}, 3, DC_COST),
    "angle-admm": (solve, {"method": "angle-admm", "step": "admm"}, 45, DC_COST),
    "component-admm": (solve, {"method": "component-admm"}, 90, AC_COST),
    "zonal-newton-relaxing": (commit, {}, 4, SCHEDULE_COST),
    "zonal-newton-fixing": (commit, {}, 10, SCHEDULE_COST),
    "zonal-admm-relaxing": (commit, {"step": "admm"}, 10, SCHEDULE_COST),
    "zonal-admm-fixing": (commit, {"step": "admm"}, 36, SCHEDULE_COST),
}
RESULTS = {"kron-admm": {"step": "admm"}, "ptdf": {"method": "ptdf"}}


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_run_that_was_cut_short_goes_on(name, tmp_path):
    run, options, saved, cost = CHECKPOINTS[name]
    file = shutil.copy(V1 / "checkpoints" / f"{name}.checkpoint", tmp_path)
    result = run(checkpoint=file, **options)
    assert result.history.index[0] == saved + 1
    assert result.status == "solved"
    assert result.objective == pytest.approx(cost, rel=1e-4)
    # A run that took only the count from the file would begin as a cold one does.
    figures = ["objective", "primal", "rows"]
    cold = run(max_iterations=1, **options).history[figures].iloc[0].tolist()
    assert result.history[figures].iloc[0].tolist() != pytest.approx(cold, nan_ok=True)
    if run is commit:
        # The saved lazy rows alone would pass that, so look for the saved point too.
        assert result.history.objective.iloc[0] == pytest.approx(cost, rel=0.1)


@pytest.mark.parametrize(
    "name", ["kron-admm", "angle-newton", "component-admm", "zonal-newton-fixing"]
)
def test_a_checkpoint_of_version_2_goes_on(name, tmp_path):
    run, options, saved, cost = CHECKPOINTS[name]
    file = shutil.copy(V2 / "checkpoints" / f"{name}.checkpoint", tmp_path)
    result = run(checkpoint=file, **options)
    assert (result.history.index[0], result.status) == (saved + 1, "solved")
    assert result.objective == pytest.approx(cost, rel=1e-4)


RANKS = """
import sys, warnings
from mpi4py import MPI
import pyomo_dopf as dopf
from tests import grids

warnings.simplefilter("ignore")
result = dopf.solve(grids.ring(), comm=MPI.COMM_WORLD, checkpoint=sys.argv[1])
print(result.status, result.history.index[0])
"""


def test_ranks_at_iterations_4_and_2_go_on_from_2(tmp_path):
    for file in (V2 / "checkpoints").glob("ranks.*"):
        shutil.copy(file, tmp_path)
    assert mpi.printed(RANKS, tmp_path / "ranks.checkpoint").splitlines() == ["solved 3"] * 2


@pytest.mark.parametrize(
    ("name", "case", "soft_limits", "cost"),
    [("zonal-reserve", "towns", None, 5800), ("zonal-soft-limits", "triangle", True, 7120)],
)
def test_a_run_goes_on_with_the_releases_reserve_and_penalties(
    name, case, soft_limits, cost, tmp_path
):
    file = shutil.copy(V1 / "checkpoints" / f"{name}.checkpoint", tmp_path)
    given = {"zones": commitments.TOWNS, "soft_limits": soft_limits, "checkpoint": file}
    with pytest.raises(dopf.InputError, match="another case"):
        dopf.commit(V1 / "commitment" / f"{case}.json", hours=1, **given)
    with pytest.warns(UserWarning) as caught:
        result = dopf.commit(V1 / "commitment" / f"{case}.json", **given)
    assert "as release 0.1.0 posed it" in str(caught[-1].message)
    assert result.solved and result.history.index[0] == 5
    assert result.objective == pytest.approx(cost, rel=3e-3)


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_starts_a_solve_at_its_answer(name):
    result = solve(warm_start=V1 / "results" / f"{name}.json", **RESULTS[name])
    assert result.status == "solved"
    assert result.objective == pytest.approx(DC_COST, rel=1e-4)
    assert result.history.objective.iloc[0] == pytest.approx(DC_COST, rel=1e-3)

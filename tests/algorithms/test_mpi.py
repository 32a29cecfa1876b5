"""Several processes give the answer of one."""

import json

import pytest

import pyomo_dopf as dopf
from tests import mpi

CASE = "pglib:case118_ieee"

SCRIPT = """
import json, sys
from mpi4py import MPI
import pyomo_dopf as dopf
from tests import grids

comm, named = MPI.COMM_WORLD, grids.ODD | grids.INFEASIBLE
runs = [(dopf.read(named.get(case, case)), options) for case, options in json.loads(sys.argv[1])]
many = [dopf.solve(case, comm=comm, **options) for case, options in runs]
# The ranks share the solves in one process between them.
alone = comm.allgather([dopf.solve(c, **o).summary() for c, o in runs[comm.rank :: 2]])
if comm.rank == 1:
    ones = [alone[k % 2][k // 2] for k in range(len(runs))]
    print(json.dumps([[r.summary(), one, len(r.model.area)] for r, one in zip(many, ones)]))
"""


def test_ranks_build_their_own_blocks_and_agree_with_one_process():
    variants = [{}, {"links": "boundary"}, {"method": "angle-admm"}]
    runs = [(CASE, each) for each in (*variants, {"step": "admm"}, {"step": "metric"})]
    runs += [("demo", {"reduction": "least-squares"}), ("demo", {"preset": "paper"})]
    for name in ("interface", "islands_joined_by_dc_line", "line_too_weak"):
        runs += [(name, each) for each in variants]
    runs += [("interface", {"method": "angle-admm", "step": step}) for step in ("atc", "app")]
    printed = mpi.printed(SCRIPT, json.dumps(runs))
    for (case, options), (many, one, blocks) in zip(runs, json.loads(printed), strict=True):
        assert (
            many["status"]
            == one["status"]
            == ("infeasible" if case == "line_too_weak" else "solved")
        )
        assert blocks < one["details"]["areas"]
        assert many["message"] == one["message"]
        assert (many["objective"] or 0) == pytest.approx(one["objective"] or 0, rel=1e-4), options
        if one["details"]["step"] == "newton":
            assert many["iterations"] == one["iterations"]


def test_split_files_under_mpi_give_the_same_dispatch(tmp_path):
    dopf.split(CASE, tmp_path / "areas", 2)
    done = mpi.mpiexec(
        2, "-m", "pyomo_dopf", "solve", tmp_path / "areas", "--json", "--out", tmp_path / "out"
    )
    assert json.loads(done.stdout)["status"] == "solved"
    many, one = dopf.load_result(tmp_path / "out"), dopf.solve(CASE, areas=2)
    assert many.generators.pg.tolist() == pytest.approx(one.generators.pg.tolist(), abs=1e-6)
    assert dopf.solve(tmp_path / "areas", warm_start=many).iterations == 1


def test_an_error_on_one_rank_ends_all(tmp_path):
    dopf.split("demo", tmp_path, 2)[1].write_text("{")
    done = mpi.mpiexec(2, "-m", "pyomo_dopf", "solve", tmp_path)
    assert done.returncode == 2
    assert "area-2-of-2.json: not a pyomo-dopf area file" in done.stderr
    assert "Traceback" not in done.stderr

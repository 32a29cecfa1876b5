"""Reactances near zero, and vast ones, in the methods on angles."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.grid.writers.matpower_writer import to_tables
from pyomo_dopf.methods import angle_admm
from tests import grids, mpi

HALVES = {1: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 2}
INSIDE, TIE = 1, 2


def ring(x, shift=0.0):
    """The ring with these reactances, and a phase shift on its first tie line."""
    net = grids.edit(grids.ring(), "branches", TIE, shift=shift)
    return replace(net, branches=replace(net.branches, x=np.array(x, dtype=float)))


def assert_as_shift_factors(net, method="angle-admm", **options):
    expected = dopf.solve(net, "ptdf", soft_limits=True)
    result = dopf.solve(net, method, soft_limits=True, **options)
    assert result.solved, result.message
    assert result.objective == pytest.approx(expected.objective, rel=1e-4)
    assert result.branches.pf.tolist() == pytest.approx(expected.branches.pf.tolist(), abs=0.2)


@pytest.mark.parametrize("step", ["newton", "admm"])
@pytest.mark.parametrize(("row", "x"), [(INSIDE, 1e-9), (TIE, 1e-9), (TIE, 1e-5), (TIE, 1e9)])
def test_one_extreme_reactance(row, x, step):
    assert_as_shift_factors(grids.edit(grids.ring(), "branches", row, x=x), areas=HALVES, step=step)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([1e-9, 3e-8, 0.1]), min_size=5, max_size=5), st.booleans())
def test_clusters_with_a_phase_shift(x, is_central):
    options = {"method": "btheta"} if is_central else {"areas": HALVES}
    assert_as_shift_factors(ring([*x, 0.1], shift=0.01), **options)


LOOP = [1e-9, 2e-9, 3e-9, 1e-9, 5e-9, 2e-9]
RANKS = """
import json
from mpi4py import MPI
import pyomo_dopf as dopf
from tests.methods.test_short_branches import HALVES, LOOP, ring

result = dopf.solve(ring(LOOP), "angle-admm", areas=HALVES, comm=MPI.COMM_WORLD)
if not MPI.COMM_WORLD.rank:
    print(json.dumps([result.status, result.branches.pf.tolist()]))
"""


def test_a_loop_through_two_ranks_shares_its_flow_by_reactance():
    status, flows = json.loads(mpi.printed(RANKS))
    assert status == "solved"
    assert flows == pytest.approx(dopf.solve(ring(LOOP), "ptdf").branches.pf.tolist(), abs=1e-2)


def test_a_checkpoint_of_the_model_with_no_short_branches_goes_on(tmp_path, monkeypatch):
    net = grids.edit(grids.ring(), "branches", INSIDE, x=1e-4)
    options = {"areas": HALVES, "step": "admm", "checkpoint": tmp_path / "run"}
    with monkeypatch.context() as as_released:
        as_released.setattr(angle_admm, "_SHORT_FOR_ADMM", np.inf)
        dopf.solve(net, "angle-admm", max_iterations=3, **options)
    assert dopf.solve(net, "angle-admm", max_iterations=4, **options).history.index[0] == 4


@pytest.mark.parametrize("method", ["kron-admm", "angle-admm"])
def test_areas_guard_against_the_loss_of_several_short_branches(method):
    case = to_tables(dopf.read("pglib:case30_ieee"))
    case["branch"][np.random.default_rng(10).choice(41, 8, replace=False), 3] = 1e-9
    options = {"security": True, "soft_limits": True}
    result = dopf.solve(case, method, areas=3, **options)
    assert result.solved
    assert result.objective == pytest.approx(dopf.solve(case, "ptdf", **options).objective, 1e-6)


def test_a_short_tie_is_verified_with_links_on_the_boundary():
    reactances = [0.1] * len(grids.ring().branches)
    reactances[TIE] = 1e-9
    assert_as_shift_factors(ring(reactances), "kron-admm", areas=HALVES, private=True)

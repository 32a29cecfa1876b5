"""Checkpoints on disks that fail."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core import Block, ConcreteModel, Constraint, Objective, Var

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.run import checkpoint_file
from pyomo_dopf.algorithms.run.apart import solve_apart
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint
from pyomo_dopf.algorithms.run.options import Options
from tests import grids, mpi

FIRST = Path(__file__).parents[1] / "stored" / "v1" / "run.checkpoint"


@pytest.mark.parametrize("obstacle", ["file", "pipe"])
def test_one_that_cannot_be_written_warns_once(obstacle, tmp_path):
    file = tmp_path / "runs"
    if obstacle == "pipe":
        os.mkfifo(file)
    else:
        file.write_text("")
        file /= "run"
    with pytest.warns(UserWarning, match="runs.*cannot write.*goes on") as said:
        assert dopf.solve(grids.triangle(), checkpoint=file).solved
    assert len(said) == 1


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([1, 2]), st.floats(0, 0.9999), st.integers(0, 8))
def test_damage_is_named_or_changes_nothing(tmp_path_factory, version, place, bit):
    _, signature, [saved] = checkpoint_file.read(FIRST)
    whole = FIRST.read_bytes() if version == 1 else checkpoint_file.encoded(signature, saved)
    content, at = bytearray(whole), int(place * len(whole))
    if bit == 8:
        del content[at:]
    else:
        content[at] ^= 1 << bit
    file = tmp_path_factory.getbasetemp() / "damaged"
    file.write_bytes(content)
    try:
        iteration, state = Checkpoint(file, signature).saved
    except dopf.InputError as error:
        assert f"{file}: not a pyomo-dopf checkpoint, or a damaged one" in str(error)
    else:
        assert version == 1
        np.testing.assert_equal((iteration, state), (saved.iteration, saved.state))


def test_other_files_are_refused(tmp_path):
    np.save(tmp_path / "array.npy", np.zeros(3))
    np.savez(tmp_path / "other.npz", x=np.zeros(3))
    np.savez(tmp_path / "newer.npz", format=checkpoint_file.FORMAT, version=3)
    for name, words in (
        ("array.npy", "not a"),
        ("other.npz", "not a"),
        ("newer.npz", "reads up to 2"),
        ("", "cannot read"),
    ):
        with pytest.raises(dopf.InputError, match=f"{name}: .*{words}"):
            dopf.solve(grids.triangle(), checkpoint=tmp_path / name)


@pytest.mark.parametrize("options", [{}, {"links": "boundary"}, {"method": "angle-admm"}])
def test_another_reactance_is_another_problem(options, tmp_path):
    options = options | {"areas": 2, "checkpoint": tmp_path / "run", "max_iterations": 1}
    dopf.solve(grids.ring(), **options)
    with pytest.raises(dopf.InputError, match="another case"):
        dopf.solve(grids.edit(grids.ring(), "branches", 1, x=0.101), **options)


def test_another_coefficient_in_a_link_is_another_problem(tmp_path):
    def solve(share):
        model = ConcreteModel()
        model.plant = Block([1, 2])
        for plant in model.plant.values():
            plant.output = Var(bounds=(0, 10))
        first, second = (plant.output for plant in model.plant.values())
        model.demand = Constraint(expr=first + share * second == 12)
        model.cost = Objective(expr=first + 2 * second)
        solve_apart(model, options=Options(checkpoint=tmp_path / "run"))

    solve(1.0)
    solve(1.0)
    with pytest.raises(dopf.InputError, match="another case"):
        solve(0.9)


RANKS = """
import json, pathlib, shutil, sys, warnings
from mpi4py import MPI
import pyomo_dopf as dopf
from tests import grids

comm, seen = MPI.COMM_WORLD, []
folder = pathlib.Path(sys.argv[1], str(comm.rank))
own, aside = folder / "run.2of2", folder.with_name("aside")

def run(most, change=lambda: None, callback=None):
    if comm.rank:
        change()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            options = {"max_iterations": most, "callback": callback if comm.rank else None}
            options |= {"step": "admm", "checkpoint": folder / "run"}
            result = dopf.solve(grids.ring(), comm=comm, **options)
            end = [int(result.history.index[0]), result.status]
        except dopf.InputError as error:
            end = str(error)
    seen.append([end, [str(each.message) for each in said]])

def lose_the_folder(progress):
    if folder.is_dir():
        folder.rename(aside)
        folder.write_text("")

run(3)
run(6, callback=lose_the_folder)
run(8, lambda: (folder.unlink(), aside.rename(folder)))
run(None, lambda: own.write_bytes(own.read_bytes()[:-1]))
run(None, own.unlink)
if not comm.rank:
    print(json.dumps(seen))
"""


def test_ranks_go_on_together_whatever_happens_to_one_file(tmp_path):
    first, unwritten, behind, damaged, missing = json.loads(mpi.printed(RANKS, tmp_path))
    assert first == [[1, "iteration_limit"], []]
    for (end, [warning]), expected, words in (
        (unwritten, [4, "iteration_limit"], "run.2of2: cannot write"),
        (behind, [4, "iteration_limit"], "(6, 3); resuming from 3"),
        (missing, [1, "solved"], "(8, none); they share none"),
    ):
        assert end == expected and words in warning
    assert "run.2of2: not a pyomo-dopf checkpoint, or a damaged one" in damaged[0]

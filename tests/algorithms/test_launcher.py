"""What the environment says of the launcher, against a stand-in for MPI's world."""

import os
import sys
from types import SimpleNamespace

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.run.launcher import launched_world

SRUN = "SLURM_NTASKS=8 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4"


@pytest.fixture
def launch(monkeypatch):
    def start(variables, size):
        for name in [name for name in os.environ if name.startswith(("PMI", "SLURM", "OMPI"))]:
            monkeypatch.delenv(name)
        for setting in variables.split():
            monkeypatch.setenv(*setting.split("="))
        world = SimpleNamespace(Get_size=lambda: size, Allreduce=None)
        monkeypatch.setitem(sys.modules, "mpi4py.MPI", SimpleNamespace(COMM_WORLD=world))
        return world

    return start


@pytest.mark.parametrize(
    "variables",
    [
        "",
        "PMI_SIZE=1 PMI_RANK=0",
        "PMI_SIZE=many",
        "SLURM_NTASKS=8 SLURM_PROCID=0",
        "SLURM_NTASKS=8 SLURM_STEP_ID=4294967290 SLURM_STEP_NUM_TASKS=8",
        f"{SRUN} SLURM_PTY_PORT=1 PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0",
        "SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0",
        f"{SRUN} OMPI_COMM_WORLD_SIZE=1",
    ],
)
def test_a_plain_process_does_not_ask_mpi(launch, variables):
    launch(variables, 4)
    assert launched_world() is None


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ("PMI_SIZE=2", 2),
        ("PMIX_RANK=0", 2),
        ("PMIX_RANK=1", 2),
        (SRUN, 4),
        (f"{SRUN} PMI_SIZE=8", 8),
        (f"{SRUN} PMIX_RANK=5 PMIX_NAMESPACE=prterun-1", 8),
        ("PMI_SIZE=1 OMPI_COMM_WORLD_SIZE=2", 2),
    ],
)
def test_launchers_are_detected(launch, variables, size):
    world = launch(variables, size)
    assert launched_world() is world


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ("OMPI_COMM_WORLD_SIZE=2", "2 processes .OMPI_COMM_WORLD_SIZE"),
        (SRUN, "4 processes .SLURM_STEP_NUM_TASKS"),
        ("PMIX_RANK=1", "rank 1 .PMIX_RANK"),
    ],
)
def test_processes_that_would_each_solve_alone_stop(launch, variables, words):
    world = launch(variables, 1)
    for start in (launched_world, lambda: dopf.solve("demo", comm=world)):
        with pytest.raises(dopf.InputError, match=f"{words}.*COMM_WORLD has 1"):
            start()

"""Whether a launcher started this process as one of many, and whether MPI agrees with it.

An MPI library that does not speak the launcher's protocol makes each process a world of its own.
Each would then solve the whole case, and all would write the same files.
"""

import importlib.util
import os
from typing import Any

from pyomo_dopf.base.errors import InputError, import_extra

# What the launchers of MPICH, Open MPI and their kin tell each process.
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
# PMIx puts no size in the environment.
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK")
# Slurm numbers a batch script and an interactive shell as steps from here on.
_SLURM_SPECIAL_STEPS = 0xFFFFFFF0


def _numbers(*names: str) -> dict[str, int]:
    return {n: int(os.environ[n]) for n in names if os.environ.get(n, "").isdecimal()}


def _is_slurm_shell() -> bool:
    """Whether Slurm's variables are those of a batch script or a terminal, which runs once."""
    step = _numbers("SLURM_STEP_ID").get("SLURM_STEP_ID", 0)
    return step >= _SLURM_SPECIAL_STEPS or "SLURM_PTY_PORT" in os.environ


def _stated_sizes() -> dict[str, int]:
    """The number of processes by variable. An `mpiexec` inherits those of a Slurm step."""
    # SLURM_NTASKS would not do: every process in an allocation has it.
    of_srun = {} if _is_slurm_shell() else _numbers("SLURM_STEP_NUM_TASKS")
    return _numbers(*_SIZE_VARIABLES) or ({} if _is_other_pmix() else of_srun)


def _is_other_pmix() -> bool:
    """Whether a PMIx launcher other than `srun` started this process."""
    return not os.environ.get("PMIX_NAMESPACE", "slurm.").startswith("slurm.")


def _stated_ranks() -> dict[str, int]:
    return {} if _is_slurm_shell() and not _is_other_pmix() else _numbers(*_RANK_VARIABLES)


def check_world(world: Any) -> None:
    """Refuse a `COMM_WORLD` that is not the processes which the launcher started."""
    size, sizes = world.Get_size(), _stated_sizes()
    if many := {name: count for name, count in sizes.items() if count > 1}:
        if size in many.values():
            return
        name, count = many.popitem()
        started = f"the launcher started {count} processes ({name})"
    elif beyond := {name: rank for name, rank in _stated_ranks().items() if rank >= size}:
        name, rank = beyond.popitem()
        started = f"the launcher started this process as rank {rank} ({name})"
    else:
        return
    raise InputError(
        f"{started}, but MPI's COMM_WORLD has {size}: the launcher is not that of mpi4py's MPI "
        "library. Use that library's mpiexec, or srun with the --mpi that it supports. "
        f"For separate solves, unset {name}"
    )


def launched_world() -> Any:
    """mpi4py's `COMM_WORLD` if a launcher may have started several processes, else None."""
    sizes, ranks = _stated_sizes(), _stated_ranks()
    several = max(sizes.values(), default=1) > 1 or any(ranks.values())
    # A first rank that is told no size must ask MPI. Without MPI, the other ranks stop.
    if not several and (sizes or not ranks or importlib.util.find_spec("mpi4py") is None):
        return None
    try:
        world = import_extra("mpi4py.MPI", "mpi", "running under mpiexec or srun").COMM_WORLD
    except RuntimeError as error:
        raise InputError(f"running under mpiexec or srun needs an MPI library: {error}") from error
    check_world(world)
    return world

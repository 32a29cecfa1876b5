"""The command under `mpiexec`: one rank prints, and an error on any rank ends them all."""

import sys
import time
import traceback
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_dopf.base.communication import Communicator

# Long enough for the first rank's message about an error that all ranks share to end the rest.
_SECONDS_FOR_FIRST_RANK = 1.0


@cache
def world() -> "Communicator":
    """All the processes that a launcher started, or the single one."""
    from pyomo_dopf.algorithms.run.launcher import launched_world
    from pyomo_dopf.algorithms.run.mpi import communicator

    return communicator(launched_world())


def _mpi_world() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.Get_size() > 1
    return mpi.COMM_WORLD if mpi is not None and running else None


def fail(message: str, status: int) -> int:
    """Print the message. Under MPI, end every rank: the others may be waiting for this one."""
    comm = _mpi_world()
    if comm is not None and comm.Get_rank() > 0:
        time.sleep(_SECONDS_FOR_FIRST_RANK)
        message = f"{message} (rank {comm.Get_rank()})"
    print(message, file=sys.stderr, flush=True)
    if comm is not None:
        # The launcher must have passed the message on before it kills us.
        time.sleep(0.1)
        comm.Abort(status)
    return status


def abort_after_crash() -> None:
    """Under MPI, show the exception that is being handled and end every rank."""
    if _mpi_world() is not None:
        fail(traceback.format_exc(), 1)

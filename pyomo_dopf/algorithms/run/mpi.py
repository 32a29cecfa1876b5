"""The Communicator of many processes, over mpi4py."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from pyomo_dopf.algorithms.run.launcher import check_world
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError, import_extra

T = TypeVar("T")
# Keeps our messages apart from a script's own on the same communicator.
_TAG = 7411


class MpiCommunicator(Communicator):
    """Collective operations on an mpi4py communicator."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._mpi = import_extra("mpi4py.MPI", "mpi", "MPI")

    def __deepcopy__(self, memo: object) -> "MpiCommunicator":
        return self

    def _reduce(self, values: Floats, operation: Any) -> Floats:
        reduced = np.array(values, dtype=float, order="C")
        self.comm.Allreduce(self._mpi.IN_PLACE, reduced, operation)
        return reduced

    def sum(self, values: Floats) -> Floats:
        return self._reduce(values, self._mpi.SUM)

    def max(self, values: Floats) -> Floats:
        # MPI leaves the maximum with NaN undefined, and the ranks must agree.
        return self._reduce(np.where(np.isnan(values), np.inf, values), self._mpi.MAX)

    def gather(self, items: Iterable[T]) -> list[T]:
        return [item for part in self.comm.allgather(list(items)) for item in part]

    def exchange(self, parts: Mapping[int, Floats]) -> dict[int, Floats]:
        sent = {rank: np.ascontiguousarray(part, dtype=float) for rank, part in parts.items()}
        received = {rank: np.empty_like(part) for rank, part in sent.items()}
        requests = [self.comm.Irecv(part, rank, _TAG) for rank, part in received.items()]
        requests += [self.comm.Isend(part, rank, _TAG) for rank, part in sent.items()]
        self._mpi.Request.Waitall(requests)
        return received


def communicator(comm: Any) -> Communicator:
    """Our Communicator for an mpi4py one; None is a single process."""
    if comm is None or isinstance(comm, Communicator):
        return comm or SERIAL
    if not hasattr(comm, "Allreduce"):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
    if comm is import_extra("mpi4py.MPI", "mpi", "MPI").COMM_WORLD:
        check_world(comm)
    return MpiCommunicator(comm) if comm.Get_size() > 1 else SERIAL

"""A driver's state on disk, so that a run that was killed can go on."""

import hashlib
import os
import time
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.run import checkpoint_file
from pyomo_dopf.algorithms.run.checkpoint_file import Saved
from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.audit import place
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.drafts import is_stream
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.base.progress import State

SECONDS_BETWEEN_SAVES = 2.0
# Below this share of a matrix's largest entry, an entry may be another machine's exact zero.
_NOISE = 1e-12


def signature_of(parts: Iterable[Any]) -> str:
    """A digest of arrays and words that tells one problem from another.

    A file's signature is one or two of these in a row. Version 1 files hold only the first.
    """
    digest = hashlib.sha256()
    for part in parts:
        # Single precision, so that another machine's rounding does not make it another problem.
        digest.update(part.encode() if isinstance(part, str) else np.asarray(part, "<f4").tobytes())
    return digest.hexdigest()


def entries_of(matrices: Iterable[Matrix]) -> list[Floats]:
    """The shapes, places and values of matrices for a signature, however they are stored."""
    parts = []
    for matrix in matrices:
        rows = sparse.csr_array(matrix, dtype=float, copy=True)
        rows.sum_duplicates()
        sizes = np.abs(rows.data)
        rows.data[sizes < _NOISE * sizes.max(initial=0.0)] = 0.0
        rows.eliminate_zeros()
        parts += [np.array(rows.shape), rows.indptr, rows.indices, rows.data]
    return parts


class OtherProblem(InputError):
    """A checkpoint is sound, but not of the problem at hand. All processes raise it together."""


class Checkpoint:
    """The saved states of one problem.

    Under MPI each rank keeps its own file, so neither its state nor its signature travels. Beside
    its newest state the file has the last that every rank has written, since a run may be killed,
    or a disk be full, between one rank's write and another's.
    """

    def __init__(self, path: PathLike, signature: str, comm: Communicator = SERIAL) -> None:
        self._name = os.fspath(path)
        self.path = Path(path if comm.size == 1 else f"{path}.{place(comm.rank, comm.size)}")
        self.signature = signature
        self.comm = comm
        self._written = -np.inf
        self._stamp = (-1, 0)
        self._shared: Saved | None = None
        self._has_warned = False

    @cached_property
    def saved(self) -> tuple[int, State] | None:
        """The last iteration and state on disk that every rank has, if there is one."""
        held, refusals = [], []
        try:
            held = self._read()
        except InputError as error:
            refusals = [(isinstance(error, OtherProblem), str(error))]
        for is_sound, text in sorted(
            self.comm.about("why a checkpoint is refused").gather(refusals)
        ):
            raise OtherProblem(text) if is_sound else InputError(text)
        own = [each.stamp for each in held]
        stamps = self.comm.about("the iterations in each checkpoint").gather([own])
        shared = max(set(own).intersection(*stamps), default=None)
        newest = [max(each, default=None) for each in stamps]
        if len(set(newest)) > 1 and self.comm.reports:
            found = listing(("none" if each is None else each[0] for each in newest), most=20)
            then = f"resuming from {shared[0]}, the last that all share" if shared else None
            warnings.warn(
                f"{self._name}: the ranks' checkpoints are at different iterations ({found}); "
                + (then or "they share none, so the solve starts afresh"),
                stacklevel=2,
            )
        if shared is None:
            return None
        last = held[own.index(shared)]
        self._stamp, self._written = shared, time.perf_counter()
        self._shared = last.copy() if self.comm.size > 1 else None
        return last.iteration, last.state

    def is_on_disk(self) -> bool:
        """Whether any rank's file is one of this very problem."""
        try:
            found = bool(self._read())
        except InputError:
            found = False
        return bool(self.comm.about("whether a checkpoint is on disk").largest(found))

    def _read(self) -> list[Saved]:
        if not os.path.exists(self.path) or is_stream(self.path):  # noqa: PTH110
            return []
        version, signature, held = checkpoint_file.read(self.path)
        if signature != (self.signature[:64] if version == 1 else self.signature):
            raise OtherProblem(
                f"{self.path}: this checkpoint is of another case, method or partition; "
                "delete it or name another file"
            )
        return held

    def save(self, iteration: int, state: State) -> None:
        """Write the state now, on every process together. A failure warns, once."""
        repeat = self._stamp[1] + 1 if iteration == self._stamp[0] else 0
        self._stamp, newest = (iteration, repeat), Saved(iteration, repeat, state)
        failures = self.comm.about("why a checkpoint was not written").gather(self._write(newest))
        self._written = time.perf_counter()
        if not failures and self.comm.size > 1:
            self._shared = newest.copy()
        if failures and not self._has_warned and self.comm.reports:
            self._has_warned = True
            warnings.warn(f"{failures[0]}; the solve goes on without this checkpoint", stacklevel=2)

    def _write(self, newest: Saved) -> list[str]:
        """Returns what went wrong."""
        # Each save would wait for a reader.
        if os.path.exists(self.path) and self.path.is_fifo():  # noqa: PTH110
            return [f"{self.path}: cannot write: a pipe cannot hold a checkpoint"]
        try:
            content = checkpoint_file.encoded(self.signature, newest, self._shared)
            write_atomically(self.path, content)
        except InputError as error:
            return [str(error)]
        return []

    def keep(self, iteration: int, state: Callable[[], State]) -> None:
        """Write the state if the last write is some seconds old."""
        is_due = time.perf_counter() - self._written >= SECONDS_BETWEEN_SAVES
        if self.comm.about("whether a checkpoint is due").largest(is_due):
            self.save(iteration, state())

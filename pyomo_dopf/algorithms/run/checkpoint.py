"""A driver's state on disk, so that a run that was killed can go on."""

import hashlib
import io
import time
import zipfile
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.base.progress import State

FORMAT = "pyomo-dopf checkpoint"
VERSION = 1
SECONDS_BETWEEN_SAVES = 2.0


def signature_of(parts: Iterable[Any]) -> str:
    """A digest of arrays and words that tells one problem from another."""
    digest = hashlib.sha256()
    for part in parts:
        # Single precision, so that another machine's rounding does not make it another problem.
        digest.update(part.encode() if isinstance(part, str) else np.asarray(part, "<f4").tobytes())
    return digest.hexdigest()


class OtherProblem(InputError):
    """A checkpoint is sound, but not of the problem at hand. All processes raise it together."""


class Checkpoint:
    """A NumPy archive of a state, its iteration and the signature of its problem.

    Under MPI each rank keeps its own file, so no rank's state travels.
    """

    def __init__(self, path: PathLike, signature: str, comm: Communicator = SERIAL) -> None:
        self.path = Path(path if comm.size == 1 else f"{path}.{comm.rank + 1}of{comm.size}")
        self.signature = signature
        self.comm = comm
        self._written = -np.inf

    @cached_property
    def saved(self) -> tuple[int, State] | None:
        """The iteration and state that were on disk; None if not every rank shares one."""
        try:
            state, refusals = self._read() if self.path.exists() else None, []
        except OtherProblem as error:
            state, refusals = None, [str(error)]
        for refusal in self.comm.gather(refusals):
            raise OtherProblem(refusal)
        iteration = -1 if state is None else int(state.pop("iteration"))
        agreed = len(set(self.comm.gather([iteration]))) == 1
        return (iteration, state) if agreed and state is not None else None

    def is_on_disk(self) -> bool:
        """Whether any rank's file is one of this very problem."""
        try:
            found = self.path.exists() and bool(self._read())
        except InputError:
            found = False
        return bool(self.comm.largest(found))

    def _read(self) -> State:
        try:
            with self.path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                state = dict(archive)
            name, version, signature = (state.pop(k) for k in ("format", "version", "signature"))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path}: not a pyomo-dopf checkpoint") from error
        if str(name) != FORMAT or int(version) > VERSION:
            raise InputError(
                f"{self.path}: {name} version {version}; this release reads up to {VERSION}"
            )
        if str(signature) != self.signature:
            raise OtherProblem(
                f"{self.path}: this checkpoint is of another case, method or partition; "
                "delete it or name another file"
            )
        return state

    def save(self, iteration: int, state: State) -> None:
        """Write the state now."""
        header = {"format": FORMAT, "version": VERSION, "signature": self.signature}
        arrays: dict[str, Any] = {**state, **header, "iteration": iteration}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        write_atomically(self.path, buffer.getvalue())
        self._written = time.perf_counter()

    def keep(self, iteration: int, state: Callable[[], State]) -> None:
        """Write the state if the last write is some seconds old."""
        if self.comm.largest(time.perf_counter() - self._written) >= SECONDS_BETWEEN_SAVES:
            self.save(iteration, state())

"""The format of a checkpoint: a NumPy archive of a state, with a header.

Version 2 may hold an earlier state too, and the archive's comment, which ends the file, is the
SHA-256 of all before it.
"""

import hashlib
import io
import zipfile
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import State

FORMAT = "pyomo-dopf checkpoint"
VERSION = 2
_EARLIER = "earlier state/"
_CHECKSUM_LENGTH = 64


@dataclass(frozen=True)
class Saved:
    """A state, its iteration, and how many other states were saved in that iteration before it."""

    iteration: int
    repeat: int
    state: State

    @property
    def stamp(self) -> tuple[int, int]:
        """What tells it from the run's other states, and orders them."""
        return self.iteration, self.repeat

    def copy(self) -> "Saved":
        """One that does not change with the solver's arrays."""
        return deepcopy(self)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content[:-_CHECKSUM_LENGTH]).hexdigest().encode()


def encoded(signature: str, newest: Saved, earlier: Saved | None = None) -> bytes:
    """The content of a file."""
    arrays: dict[str, Any] = {"format": FORMAT, "version": VERSION, "signature": signature}
    for prefix, saved in ("", newest), (_EARLIER, earlier):
        if saved is not None:
            own = {**saved.state, "iteration": saved.iteration, "saves before": saved.repeat}
            arrays |= {prefix + name: values for name, values in own.items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.comment = bytes(_CHECKSUM_LENGTH)
    content = buffer.getvalue()
    return content[:-_CHECKSUM_LENGTH] + _checksum(content)


def read(path: Path) -> tuple[int, str, list[Saved]]:
    """A file's version, its signature and its states, the newest first."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    try:
        version, arrays = _opened(content)
        if version <= VERSION:
            return version, str(arrays.pop("signature")), _states(arrays)
    # Damage can make zipfile, its decompressors and NumPy's header parser raise nearly anything.
    except Exception as error:
        raise InputError(
            f"{path}: not a pyomo-dopf checkpoint, or a damaged one; delete it or name another file"
        ) from error
    raise InputError(f"{path}: {FORMAT} version {version}; this release reads up to {VERSION}")


def _opened(content: bytes) -> tuple[int, State]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # Version 1 has only these checks, and NumPy may stop reading short of them.
        if (name := archive.testzip()) is not None:
            raise ValueError(f"{name} fails its CRC")
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        arrays = dict(stored)
    version = int(arrays.pop("version"))
    if str(arrays.pop("format")) != FORMAT or version < 1:
        raise ValueError("another format")
    if version == VERSION and not content.endswith(_checksum(content)):
        raise ValueError("wrong checksum")
    return version, arrays


def _states(arrays: State) -> list[Saved]:
    names = [name for name in arrays if name.startswith(_EARLIER)]
    earlier = {name.removeprefix(_EARLIER): arrays.pop(name) for name in names}
    return [
        Saved(int(state.pop("iteration")), int(state.pop("saves before", 0)), state)
        for state in ([arrays, earlier] if earlier else [arrays])
    ]

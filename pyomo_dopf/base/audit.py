"""A solve's channel to the other processes: whether it is private, and a record of what it sent."""

import copy
import os
import pickle
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.drafts import is_stream
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, require_writable, write_document

T = TypeVar("T")
VERSION = 1
UNNAMED = "unnamed"


@dataclass
class Kind:
    """The messages of one meaning and operation that a process has sent."""

    meaning: str
    operation: str
    count: int = 0
    bytes: int = 0
    largest_bytes: int = 0
    receivers: list[int] = field(default_factory=list)


class Channel(Communicator):
    """Passes each message on to `comm`, and counts it in `sent` unless that is None."""

    def __init__(
        self, comm: Communicator, private: bool, sent: dict[tuple[str, str], Kind] | None
    ) -> None:
        self.comm, self.private, self.sent, self.meaning = comm, private, sent, UNNAMED
        self.rank, self.size = comm.rank, comm.size

    def __deepcopy__(self, memo: object) -> "Channel":
        return self

    def about(self, meaning: str) -> "Channel":
        named = copy.copy(self)
        named.comm, named.meaning = self.comm.about(meaning), meaning
        return named

    def _count(self, operation: str, message: object, receiver: int | None = None) -> None:
        if self.sent is None:
            return
        size = message.nbytes if isinstance(message, np.ndarray) else len(pickle.dumps(message))
        kind = self.sent.setdefault((self.meaning, operation), Kind(self.meaning, operation))
        kind.count, kind.bytes = kind.count + 1, kind.bytes + size
        kind.largest_bytes = max(kind.largest_bytes, size)
        receivers = range(self.size) if receiver is None else [receiver]
        kind.receivers = sorted({*kind.receivers, *receivers} - {self.rank})

    def sum(self, values: Floats) -> Floats:
        self._count("sum", np.asarray(values, dtype=float))
        return self.comm.sum(values)

    def max(self, values: Floats) -> Floats:
        self._count("maximum", np.asarray(values, dtype=float))
        return self.comm.max(values)

    def gather(self, items: Iterable[T]) -> list[T]:
        own = list(items)
        self._count("to all", own)
        return self.comm.gather(own)

    def exchange(self, parts: Mapping[int, Floats]) -> dict[int, Floats]:
        for rank, part in parts.items():
            self._count("to a neighbour", part, rank)
        return self.comm.exchange(parts)


def own_path(path: PathLike, comm: Communicator) -> Path:
    """This process's file of a name that all were given: `audit.1of2.json` for `audit.json`."""
    given = Path(path)
    return (
        given
        if comm.size == 1 or is_stream(given)
        else given.with_suffix(f".{place(comm.rank, comm.size)}{given.suffix}")
    )


def place(rank: int, size: int) -> str:
    """What tells one process's files from the others'."""
    return f"{rank + 1}of{size}"


@contextmanager
def channel(
    comm: Communicator, private: bool | None, audit: PathLike | None
) -> Iterator[Communicator]:
    """The communicator of one solve. Its audit is written however the solve ends."""
    if private not in (None, False, True):
        raise InputError(f"private must be True or False, not {private!r}")
    if not isinstance(audit, str | os.PathLike | None):
        raise InputError(f"audit must be the path of a file, not {audit!r}")
    if audit is None:
        yield Channel(comm, True, None) if private else comm
        return
    sent: dict[tuple[str, str], Kind] = {}
    path, head = own_path(audit, comm), {"rank": comm.rank, "ranks": comm.size}
    require_writable(path, False, "--audit")
    try:
        yield Channel(comm, bool(private), sent)
    finally:
        body = {**head, "private": bool(private), "messages": list(map(asdict, sent.values()))}
        write_document(path, "audit", VERSION, body)

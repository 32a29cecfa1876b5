"""Atomic writes, of one file or of a set, and versioned JSON documents."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

from pyomo_dopf.base.drafts import Drafts, is_stream
from pyomo_dopf.base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_OPEN: ContextVar[Drafts | None] = ContextVar("drafts", default=None)


@contextmanager
def writing_together() -> Iterator[Drafts]:
    """The files written within this change at its end: all, or after an error none.

    Within another, it is part of that one.
    """
    if (drafts := _OPEN.get()) is not None:
        yield drafts
        return
    token = _OPEN.set(drafts := Drafts())
    try:
        yield drafts
        drafts.commit()
    finally:
        _OPEN.reset(token)
        drafts.discard()


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a file so that a reader sees the old content or the new, never a part.

    A symbolic link, a pipe or a device is written through, and a replaced file keeps its mode.
    """
    with writing_together() as drafts:
        drafts.write(Path(path), content.encode() if isinstance(content, str) else content)


def require_writable(given: PathLike, is_folder: bool, flag: str) -> None:
    """Refuse a path that cannot be written, before long work rather than after it."""
    if not is_folder and is_stream(Path(given)):
        return
    path = Path(os.path.realpath(given))
    if os.path.exists(path) and path.is_dir() != is_folder:  # noqa: PTH110
        wanted = "directory" if is_folder else "file"
        raise InputError(f"{given}: {flag} needs a {wanted}, and this is not one")
    start = path if is_folder else path.parent
    nearest = next(each for each in (start, *start.parents) if os.path.exists(each))  # noqa: PTH110
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{given}: cannot write in {nearest}")


def write_document(path: PathLike, kind: str, version: int, body: Mapping[str, Any]) -> None:
    """Write strict JSON that starts with its format's name and version."""
    document = {"format": f"pyomo-dopf {kind}", "version": version, **body}
    write_atomically(path, json.dumps(document, allow_nan=False))


def read_document(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read what `write_document` wrote, refusing other formats and newer versions."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a pyomo-dopf {kind} file: {error}") from error
    if not isinstance(document, dict) or document.get("format") != f"pyomo-dopf {kind}":
        raise InputError(f"{path}: not a pyomo-dopf {kind} file")
    found = document.get("version")
    if not isinstance(found, int) or not 1 <= found <= version:
        raise InputError(
            f"{path}: {kind} format version {found!r}; this release reads up to {version}"
        )
    return document

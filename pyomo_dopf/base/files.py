"""Atomic writes and versioned JSON documents."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pyomo_dopf.base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a file so that a reader sees the old content or the new, never a part."""
    target = Path(path)
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror or error}") from error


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

"""A saved result, read back as the class that it was returned as."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pyomo_dopf.base.audit import place
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, read_document
from pyomo_dopf.base.json_fields import DAMAGE
from pyomo_dopf.base.progress import PART
from pyomo_dopf.results import store
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.result import Result


def load_result(path: PathLike) -> Result:
    """Read a saved Result, from its directory or its `result.json`.

    That of a commitment is a CommitmentResult, with its instance.
    """
    file = Path(path) / store.FILE_NAME if Path(path).is_dir() else Path(path)
    if not file.exists() and (parts := sorted(Path(path).glob(f"*of*/{store.FILE_NAME}"))):
        raise InputError(f"{path}: each rank has written its own result, such as {parts[0].parent}")
    saved = read_document(file, "result", store.VERSION)
    try:
        record = _with_other_states(store.record_of(saved), file.parent)
        # Release 0.1.0 saved no instance, but only a commitment has zones.
        if "instance" not in saved and "zones" not in record.details:
            return Result(**vars(record))
        from pyomo_dopf.results.commitment import CommitmentResult

        return CommitmentResult._restored(record, saved.get("instance"))
    except DAMAGE as error:
        raise InputError(
            f"{file}: damaged result file ({type(error).__name__}: {error})"
        ) from error


def _with_other_states(record: Record, folder: Path) -> Record:
    """The first rank's record with the whole solver state, if the others wrote theirs beside it."""
    rank, size, *solve = record.state.get(PART, [0, 1])
    if rank or size == 1:
        return record
    state = dict(record.state)
    for other in range(1, int(size)):
        file = folder / place(other, int(size)) / store.FILE_NAME
        if not file.is_file():
            return record
        part = store.record_of(read_document(file, "result", store.VERSION)).state
        if list(part.get(PART, ())) != [other, size, *solve]:
            return record
        state |= part
    return replace(record, state=state | {PART: np.array([0, 1, *solve])})

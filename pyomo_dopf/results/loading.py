"""A saved result, read back as the class that it was returned as."""

from pathlib import Path

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, read_document
from pyomo_dopf.base.json_fields import DAMAGE
from pyomo_dopf.results import store
from pyomo_dopf.results.result import Result


def load_result(path: PathLike) -> Result:
    """Read a saved Result, from its directory or its `result.json`.

    That of a commitment is a CommitmentResult, with its instance.
    """
    file = Path(path) / store.FILE_NAME if Path(path).is_dir() else Path(path)
    saved = read_document(file, "result", store.VERSION)
    try:
        record = store.record_of(saved)
        # Release 0.1.0 saved no instance, but only a commitment has zones.
        if "instance" not in saved and "zones" not in record.details:
            return Result(**vars(record))
        from pyomo_dopf.results.commitment import CommitmentResult

        return CommitmentResult._restored(record, saved.get("instance"))
    except DAMAGE as error:
        raise InputError(
            f"{file}: damaged result file ({type(error).__name__}: {error})"
        ) from error

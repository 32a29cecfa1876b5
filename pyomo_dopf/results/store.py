"""A Result on disk: versioned JSON that reads back, and a CSV file a table."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.csv_text import csv_text
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, read_document, write_atomically, write_document
from pyomo_dopf.base.json_arrays import decode, encode
from pyomo_dopf.base.progress import Progress
from pyomo_dopf.base.status import Status
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns

VERSION = 1
FILE_NAME = "result.json"
_HISTORY = [column.name for column in fields(Progress)]


def _history(result: Record) -> Columns:
    return {name: np.array([getattr(row, name) for row in result.progress]) for name in _HISTORY}


def save(result: Record, directory: PathLike, **more: Any) -> None:
    """Write the CSV files in place of earlier tables, then the JSON file with `more` keys."""
    folder = Path(directory)
    history = _history(result)
    tables = {**result.tables, "history": history}
    for name in _saved_tables(folder) - tables.keys():
        (folder / f"{name}.csv").unlink(missing_ok=True)
    for name, table in tables.items():
        rows = zip(*(values.tolist() for values in table.values()), strict=True)
        write_atomically(folder / f"{name}.csv", csv_text(table, rows))
    body = {
        **result.summary(),
        "fingerprint": result.fingerprint,
        "tables": {name: _encoded(table) for name, table in result.tables.items()},
        "history": _encoded(history),
        "state": _encoded(result.state),
        **more,
    }
    write_document(folder / FILE_NAME, "result", VERSION, body)


def _saved_tables(folder: Path) -> set[str]:
    try:
        names = read_document(folder / FILE_NAME, "result", VERSION)["tables"]
        return {name for name in names if name.isidentifier()}
    except (InputError, KeyError, TypeError, AttributeError):
        return set()


def _encoded(arrays: Columns) -> dict[str, object]:
    return {name: encode(values) for name, values in arrays.items()}


def _decoded(arrays: dict[str, dict[str, object]]) -> Columns:
    return {name: decode(values) for name, values in arrays.items()}


def record_of(saved: dict[str, Any]) -> Record:
    """The Record in the document that `save` wrote."""
    history = _decoded(saved["history"])
    rows = zip(*(history[name].tolist() for name in _HISTORY), strict=True)
    figures = ("objective", "seconds", "max_violation")
    objective, seconds, violation = np.array([saved[k] for k in figures], dtype=float).tolist()
    return Record(
        status=Status(saved["status"]),
        method=saved["method"],
        case=saved["case"],
        objective=objective,
        iterations=int(saved["iterations"]),
        seconds=seconds,
        max_violation=violation,
        worst=saved["worst"],
        message=saved["message"],
        details=dict(saved["details"]),
        tables={name: _decoded(table) for name, table in saved["tables"].items()},
        progress=tuple(Progress(*row) for row in rows),
        state=_decoded(saved["state"]),
        fingerprint=saved["fingerprint"],
    )

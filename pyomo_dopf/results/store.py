"""A Result on disk: versioned JSON that reads back, and a CSV file a table."""

import os
import re
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.csv_text import csv_text
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import (
    PathLike,
    read_document,
    write_atomically,
    write_document,
    writing_together,
)
from pyomo_dopf.base.json_arrays import decode, encode
from pyomo_dopf.base.progress import Progress
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.readers.formats import is_pypsa_folder
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns

VERSION = 1
FILE_NAME = "result.json"
_HISTORY = [column.name for column in fields(Progress)]
# How each table's file starts, to tell it from a user's own of that name.
_HEADERS = {
    "history": ",".join(_HISTORY),
    "buses": "bus,name,",
    "generators": "generator,name,bus,",
    "branches": "branch,name,from_bus,",
    "dc_lines": "dc_line,name,from_bus,",
    "interfaces": "interface,name,",
    "storage": "storage,",
    "periods": "period,",
    "schedule": "generator,period,",
    "prices": "bus,period,",
    "flows": "branch,period,",
    "dc_flows": "dc_line,period,",
    "interface_flows": "interface,period,",
    "totals": "total,",
    "penalties": "kind,",
    **dict.fromkeys(("binding", "overloads", "skipped_outages"), "branch,from_bus,to_bus"),
}


def _history(result: Record) -> Columns:
    return {name: np.array([getattr(row, name) for row in result.progress]) for name in _HISTORY}


def save(result: Record, directory: PathLike, **more: Any) -> None:
    """Write the CSV files and the JSON file, with `more` keys, in place of an earlier result."""
    require_no_case_in(folder := Path(directory))
    history = _history(result)
    tables = {**result.tables, "history": history}
    body = {
        **result.summary(),
        "fingerprint": result.fingerprint,
        "tables": {name: _encoded(table) for name, table in result.tables.items()},
        "history": _encoded(history),
        "state": _encoded(result.state),
        **more,
    }
    with writing_together() as drafts:
        for name in sorted(_saved_tables(folder) - tables.keys()):
            drafts.remove(folder / f"{name}.csv")
        for name, table in tables.items():
            rows = zip(*(values.tolist() for values in table.values()), strict=True)
            write_atomically(folder / f"{name}.csv", csv_text(table, rows))
        write_document(folder / FILE_NAME, "result", VERSION, body)


def require_no_case_in(folder: Path) -> None:
    """Refuse a folder of PyPSA's tables, two of which have the names of a result's."""
    if is_pypsa_folder(folder) and not _starts(folder / "buses.csv", _HEADERS["buses"]):
        raise InputError(f"{folder}: PyPSA's tables would be overwritten; name another directory")


def remove(folder: Path) -> None:
    """Remove the files of a saved result, and no others."""
    with writing_together() as drafts:
        if names := _saved_tables(folder):
            for file in (*(f"{name}.csv" for name in sorted(names)), FILE_NAME):
                drafts.remove(folder / file)
            drafts.remove_if_empty(folder)


def remove_others(folder: Path, kept: set[Path]) -> None:
    """Remove an earlier solve's results, whole or by rank, which would pass for the new one's."""
    parts = {each for each in folder.glob("*of*") if re.fullmatch(r"\d+of\d+", each.name)}
    for stale in sorted({folder, *parts} - kept):
        remove(stale)


def _saved_tables(folder: Path) -> set[str]:
    """The tables of the result in a folder. If its JSON is lost, their headers tell them."""
    # Reading a pipe would wait for ever.
    if os.path.isfile(folder / FILE_NAME):  # noqa: PTH113
        with suppress(InputError, KeyError, TypeError, AttributeError):
            names = read_document(folder / FILE_NAME, "result", VERSION)["tables"]
            return {"history", *(name for name in names if name.isidentifier())}
    found = {name for name, start in _HEADERS.items() if _starts(folder / f"{name}.csv", start)}
    return found if "history" in found else set()


def _starts(file: Path, start: str) -> bool:
    with suppress(OSError):
        if file.is_file():
            with file.open("rb") as stream:
                return stream.read(len(start)) == start.encode()
    return False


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

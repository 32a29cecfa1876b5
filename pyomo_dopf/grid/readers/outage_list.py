"""The outages that a dispatch must survive, from a file or from Python."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import cells
from pyomo_dopf.grid.readers.cells import HEAD, NO_VALUE, NUMBERED, ONE_COLUMN, width, word
from pyomo_dopf.grid.readers.text import decode, naming, read_bytes

_HEADINGS = [
    re.compile(f"{kind}{NUMBERED}") for kind in ("branch(?:es)?", "outages?", "lines?", "id")
]

_Entries = list[tuple[str, str | int]]
"""Each branch as it was given, after the start of a message about it."""


@dataclass(frozen=True)
class OutageList:
    """The ids of the branches that may be lost; None for every branch."""

    ids: tuple[int, ...] | None
    notes: tuple[str, ...] = ()

    def over(self, net: Network) -> Network:
        """The network with these outages, in place of its own."""
        lines, notes = net.branches, list(self.notes)
        guarded = np.ones(len(lines), bool) if self.ids is None else np.isin(lines.id, self.ids)
        if self.ids is not None:
            notes += idle_outages(net, guarded)
        return replace(net, branches=replace(lines, guarded=guarded), notes=(*net.notes, *notes))


def idle_outages(net: Network, guarded: Any) -> list[str]:
    """A note on the listed branches that are out of service, if there are any."""
    rows = np.flatnonzero(guarded & ~net.live["branches"]).tolist()
    labels = listing(map(net.branches.label, rows))
    return [f"branch {labels} is listed as an outage, and is out of service"] if rows else []


def with_outages(net: Network, security: Any) -> Network:
    """The network with the branches marked whose loss a dispatch must survive.

    Args:
        net: Any network.
        security: None for the case's own list, True for every branch, False for none, the ids or
            names of branches, or the path of a file that lists them.
    """
    return net if security is None else read_outages(security, [net], net.name).over(net)


def read_outages(
    security: Any, nets: Sequence[Network], case: str, comm: Communicator = SERIAL
) -> OutageList:
    """The outages, each of which is in one of the networks of some process."""
    if isinstance(security, bool | np.bool_):
        return OutageList(None if security else ())
    is_file = isinstance(security, str | os.PathLike)
    notes: list[str] = []
    with naming(security if is_file else "security"):
        entries = (
            _listed(decode(read_bytes(Path(security))), notes) if is_file else _given(security)
        )
        tables = [net.branches for net in nets]
        found = cells.identify([given for _, given in entries], tables, comm)
        for (where, given), number in zip(entries, found, strict=True):
            if number is None:
                raise InputError(
                    f"{where}unknown branch {given!r:.40}: "
                    f"it is not the id or the name of one branch of {case}"
                )
    ids = tuple(number for number in found if number is not None)
    return OutageList(ids, tuple(f"{security}: {note}" for note in notes))


def _given(security: Any) -> _Entries:
    is_table = isinstance(security, Mapping | bytes) or getattr(security, "ndim", 1) != 1
    if is_table or not isinstance(security, Iterable):
        raise InputError(
            f"give True, False, a list of branches or a file's path, not {security!r:.40}"
        )
    entries: _Entries = []
    for given in security:
        is_id = isinstance(given, Real) and not isinstance(given, bool) and given % 1 == 0
        if not is_id and not isinstance(given, str):
            raise InputError(f"{given!r:.40} is not the id or the name of a branch")
        entries.append(("", int(given) if is_id else str(given)))
    return entries


def _listed(text: str, notes: list[str]) -> _Entries:
    tables = {d: cells.split(text, d) for d in "\t;|," + ONE_COLUMN + " " if d in text + ONE_COLUMN}
    found = [
        (delimiter != " ", any(map(cells.is_number, below)), width(row), -k, delimiter)
        for delimiter, rows in tables.items()
        for k, (_, row) in enumerate(rows[:HEAD])
        for below in [[cell for _, r in rows[k + 1 : k + 2] for cell in r]]
        # Parted by spaces, the name "Line 7" would be a heading.
        if _columns(row) and not (delimiter == " " and any(map(cells.is_number, row)))
        if len(row) > 1 or delimiter == ONE_COLUMN
    ]
    if found:
        *_, before, delimiter = max(found)
        entries = _under_heading(tables[delimiter][-before:], notes)
    else:
        entries = _bare(tables)
    if not entries:
        notes.append("it lists no outages")
    return entries


def _columns(heading: list[str]) -> list[int]:
    """The columns that may hold the branches, the likeliest first."""
    order = sorted(range(len(heading)), key=lambda k: word(heading[k]).endswith("name"))
    return [k for kind in _HEADINGS for k in order if kind.fullmatch(word(heading[k]))]


def _under_heading(table: cells.Rows, notes: list[str]) -> _Entries:
    (start, heading), *rows = table
    column, *others = _columns(heading)
    for k in others:
        if word(heading[k]) == word(heading[column]):
            raise InputError(f"line {start}: two columns are headed {heading[k]!r}")
        if not word(heading[k]).endswith("name") and word(heading[k]) != "id":
            notes.append(f"the outages are read from {heading[column]!r}, not {heading[k]!r}")
    entries: _Entries = []
    for line, row in rows:
        if column >= len(row) or row[column].lower() in NO_VALUE:
            raise InputError(f"line {line}: its branch is missing")
        if row != heading:
            entries.append((f"line {line}: ", row[column]))
    return entries


def _bare(tables: dict[str, cells.Rows]) -> _Entries:
    """A list with no heading: a branch a line, or all on one line."""
    delimiter = next(d for d, rows in tables.items() if d == ONE_COLUMN or _parts(rows))
    rows = tables[delimiter]
    if delimiter == ONE_COLUMN and len(rows) == 1 and all(map(str.isdigit, rows[0][1][0].split())):
        rows = [(rows[0][0], rows[0][1][0].split())]
    for line, row in rows:
        if len(rows) > 1 and sum(map(bool, row)) > 1:
            raise InputError(
                f"line {line}: a table needs a column headed 'branch'; "
                "a bare list has a branch a line, or all on one line"
            )
    return [(f"line {line}: ", cell) for line, row in rows for cell in row if cell]


def _parts(rows: cells.Rows) -> bool:
    return any(len(row) > 1 for _, row in rows)

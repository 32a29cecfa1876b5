"""Tables as people type them and spreadsheets save them: rows, numbers, and elements by name."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import islice

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Table

Rows = list[tuple[int, list[str]]]
"""The cells of each row, after the number of its line."""

ONE_COLUMN = "\0"
"""The delimiter that parts nothing, as no text holds it."""

HEAD = 50
"""A heading is among so many first rows."""

NUMBERED = "(?:i|id|no|nr|num|number|name)?"
NO_VALUE = {"", "nan", "null", "n/a", "#n/a", "#ref!", "#value!", "#name?", "#div/0!", "#num!"}

# Not 3.000 or 3,000, which may mean three thousand.
_WHOLE = re.compile(r"[-+]?\d{1,18}(?:[.,](?!\d{3}$)\d{1,18})?(?:[eE]\+?\d{1,2})?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_PLAIN = re.compile(r"[-+]?(?=[.,]?\d)\d*([.,])?\d*(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}([., '\u2019\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII
)


def split(text: str, delimiter: str, most: int | None = None) -> Rows:
    """The rows, or the first few, without those that are blank or comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [_clean(cell) for cell in row]) for row in reader)
    try:
        return list(islice((r for r in rows if any(r[1]) and not _is_comment(r[1][0])), most))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and cell.lower() not in NO_VALUE


def _clean(cell: str) -> str:
    """A cell without its padding, or the apostrophe that keeps it from being a formula."""
    if cell.isascii() and "'" not in cell:
        return cell.strip()
    plain = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
    return re.sub(r"^'(?=[-+=@])", "", plain)


def word(cell: str) -> str:
    """A heading, whatever its case and punctuation."""
    return re.sub(r"[\s_.#-]", "", cell.lower())


def width(row: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((k for k in range(len(row), 0, -1) if row[k - 1]), 0)


def whole(cell: str) -> int | None:
    """The whole number that a cell plainly holds, if any."""
    if not _WHOLE.fullmatch(cell):
        return None
    number = Fraction(cell.replace(",", "."))
    return int(number) if number.denominator == 1 and abs(number) < 2**63 else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number, in any country's spelling."""
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def numbers(rows: Rows, columns: Sequence[str], delimiter: str) -> Floats:
    """The cells as finite numbers. One like 1,234 is read only if the others show what it means."""
    values: dict[str, float] = {}
    doubtful: dict[str, str] = {}
    points: set[str | None] = set()
    groupings: set[str] = set()
    for cell in {cell for _, row in rows for cell in row}:
        text = cell.replace("\u2212", "-")
        if match := _EITHER.fullmatch(text):
            doubtful[cell] = match[1]
        elif match := _PLAIN.fullmatch(text):
            points.add(match[1])
            values[cell] = float(text.replace(",", "."))
        elif match := _GROUPED.fullmatch(text):
            groupings.add(match[1])
            points.add(match[2])
            values[cell] = float(text.replace(match[1], "").replace(",", "."))
    points.discard(None)
    # Semicolons part the cells where the comma is the decimal mark.
    if not points and delimiter != ";" and "," not in doubtful.values():
        points = {"."}
    for cell, mark in doubtful.items():
        if mark in groupings and mark not in points:
            values[cell] = float(cell.replace("\u2212", "-").replace(mark, ""))
        elif mark not in groupings and points == {mark}:
            values[cell] = float(cell.replace("\u2212", "-").replace(mark, "."))
    table = np.array([[values.get(cell, math.nan) for cell in row] for _, row in rows])
    for k, column in np.argwhere(~np.isfinite(table))[:1].tolist():
        line, cell = rows[k][0], rows[k][1][column]
        cause = "missing" if cell.lower() in NO_VALUE else f"{cell!r:.40}, not a finite number"
        if mark := doubtful.get(cell, ""):
            large, small = cell.replace(mark, ""), cell.replace(mark, ".")
            cause = f"{cell!r}, which is ambiguous; write {large} or {small}0"
        raise InputError(f"line {line}: {columns[column]} is {cause}")
    return table


def identify(
    cells: Sequence[str | int], tables: Iterable[Table], comm: Communicator = SERIAL
) -> list[int | None]:
    """The id of the element that each cell gives by number or by name; None if there is none.

    An integer is always an id. The tables of every process count, and only the elements that the
    cells may mean are told to the others. Private processes tell none if each names only its own.
    """
    given = [whole(cell) if isinstance(cell, str) else cell for cell in cells]
    wanted = {*cells, *given}
    found = {
        (number, name)
        for table in tables
        for number, name in zip(table.id.tolist(), table.name, strict=True)
        if number in wanted or (name and name in wanted)
    }
    own = {word for element in found for word in element}
    foreign = any(own.isdisjoint(each) for each in zip(cells, given, strict=True))
    if not comm.private or comm.about("whether a table names others' elements").largest(foreign):
        told = comm.about("the numbers and names of the elements that a table names")
        found = set(told.gather(found))
    known, uses = {number for number, _ in found}, Counter(name for _, name in found)
    by_name = {name: number for number, name in found if name and uses[name] == 1}
    # Names may look like other elements' numbers; one name that is no number settles which it is.
    if all(number in known for number in given):
        return given
    return [
        by_name.get(cell, number if number in known else None)
        for cell, number in zip(cells, given, strict=True)
    ]

"""The text of a load profile: where its table is, and what its columns hold."""

import re
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from statistics import median_high

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.readers import cells
from pyomo_dopf.grid.readers.cells import HEAD, ONE_COLUMN, Rows, is_number, whole, width, word

SCALE = re.compile(r"(?:load)?(?:scale|scaling)(?:factor)?(?:[(\[](?:pu)?[)\]])?")
BUS = re.compile(r"^(?:(?:bus|node)[\s_.#-]*(?=\d))?(.+?)(?:[\s_]*[(\[]MW[)\]]|[\s_]MW)?$", re.I)
_NUMBERED_BUS = re.compile(r"(?:bus|node)\d+(?:[(\[]?mw[)\]]?)?")
_TIME = re.compile(
    r"(?:hours?|hr|h|t|time|period|step|timestep|timestamp|date|datetime|day|snapshot)"
    r"(?:ending|ofday|utc)?(?:[(\[].*[)\]])?"
)
_ASIDE = re.compile(r"index|unnamed:\d+|notes?|comments?|remarks?")
_SUMMARY = re.compile(r"(?:grand|sub)?total:?|sum:?|mean|average|min|max|peak")
_UNIT = re.compile(r"[(\[]?(?:mw|h|hours?|pu|)[)\]]?")
_EXPECTED = "expected a heading with 'scale' or with bus numbers, and then a row an hour"


def wanted_columns(headings: list[str]) -> list[int]:
    """The place of the scale, or else those of the buses."""
    words = [word(heading) for heading in headings]
    scales = [k for k, text in enumerate(words) if SCALE.fullmatch(text)]
    rest = [
        k
        for k, text in enumerate(words)
        if text and k not in scales and not (_TIME.fullmatch(text) or _ASIDE.fullmatch(text))
    ]
    if len(scales) > 1:
        raise InputError(f"two columns are headed {headings[scales[1]]!r}")
    if not scales and not rest:
        raise InputError("it has no 'scale' column, and none of a bus")
    if any(re.fullmatch(f"(?:bus|node){cells.NUMBERED}", words[k]) for k in rest):
        raise InputError("it has a column of buses; give a row an hour, and a column to each bus")
    for k in rest if scales else ():
        if words[k].isdigit() or _NUMBERED_BUS.fullmatch(words[k]):
            raise InputError(f"it has a scale and also MW at {headings[k]!r}; give one of the two")
    return scales or rest


def hourly_table(text: str) -> tuple[str, list[str], Floats, list[str]]:
    """The heading's line as messages start, the headings that count, their numbers, and notes."""
    delimiter, position = _marked_heading(text) or _plain_heading(text)
    (start, heading), *below = cells.split(text, delimiter)[position:]
    where = f"line {start}: "
    rows = [(n, row + [""] * (len(heading) - len(row))) for n, row in below if row != heading]
    try:
        wanted = wanted_columns(heading)
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    if rows and width(rows[0][1]) > 1 and all(_UNIT.fullmatch(word(cell)) for cell in rows[0][1]):
        del rows[0]
    if not rows:
        raise InputError(f"{where}there are no hours below the heading")
    _refuse_strays(heading, rows)
    headings = [heading[k] for k in wanted]
    chosen = [(line, [row[k] for k in wanted]) for line, row in rows]
    if SCALE.fullmatch(word(headings[0])):
        values = _scales(chosen, delimiter)
    else:
        values = cells.numbers(chosen, [f"the load of {h!r:.40}" for h in headings], delimiter)
    timed = not heading[0] or any(_TIME.fullmatch(word(cell)) for cell in heading)
    notes = _uneven_hours(heading, rows) if timed else _gaps(text, start, rows[-1][0])
    if others := [h for k, h in enumerate(heading) if h and k not in wanted and not _is_known(h)]:
        notes.append(f"beside the scale, the column {others[0]!r:.40} is not used")
    return where, headings, values, notes


def _refuse_strays(heading: list[str], rows: Rows) -> None:
    unheaded = [k for k, cell in enumerate(heading) if not cell]
    # An index, as pandas writes it, has no heading either.
    first = [whole(row[0]) for _, row in rows]
    if unheaded[:1] == [0] and first == [(first[0] or 0) + k for k in range(len(rows))]:
        del unheaded[0]
    for line, row in rows:
        if any(row[len(heading) :]) or any(is_number(row[k]) for k in unheaded):
            raise InputError(f"line {line}: it has a value under no heading")
        if _SUMMARY.fullmatch(word(row[0])):
            raise InputError(f"line {line}: {row[0]!r} is not an hour; remove the row")


def _gaps(text: str, start: int, end: int) -> list[str]:
    """With no times to tell by, a blank row among the hours may be one whose value is missing."""
    lines = list(enumerate(text.split("\n")[start:end], start + 1))
    for number, line in lines:
        if line.strip() == '""':
            raise InputError(f"line {number}: its value is missing")
    blank = [number for number, line in lines if not line.strip(" \t,;|")]
    return [f"line {blank[0]} is blank, and is not taken as an hour"] if blank else []


def _is_known(heading: str) -> bool:
    return bool(_TIME.fullmatch(word(heading)) or _ASIDE.fullmatch(word(heading)))


def _scales(rows: Rows, delimiter: str) -> Floats:
    bare = [(line, [cell.removesuffix("%").rstrip()]) for line, (cell,) in rows]
    shares = [[100.0 if cell.endswith("%") else 1.0] for _, (cell,) in rows]
    return cells.numbers(bare, ["the scale"], delimiter) / shares


def _heads(text: str, delimiters: str) -> list[tuple[str, Rows]]:
    return [(d, cells.split(text, d, HEAD)) for d in delimiters if d in text or d == ONE_COLUMN]


def _weight(row: list[str]) -> int:
    """How surely a row is the heading: 2 by a scale or a bus, 1 by a time, else 0."""
    words = [word(cell) for cell in row]
    if any(SCALE.fullmatch(text) or _NUMBERED_BUS.fullmatch(text) for text in words):
        return 2
    return int(width(row) > 1 and any(_TIME.fullmatch(text) for text in words))


def _marked_heading(text: str) -> tuple[str, int] | None:
    """The delimiter and the row of a heading that has a known word."""
    for delimiters in (ONE_COLUMN + "\t;|,", " "):
        found = []
        for delimiter, rows in _heads(text, delimiters):
            weights = [_weight(row) for _, row in rows]
            for k, (_, row) in enumerate(rows):
                if weights[k] and (len(row) > 1 or delimiter == ONE_COLUMN):
                    below = [cell.rstrip("% ") for _, r in rows[k + 1 : k + 2] for cell in r]
                    leads = any(map(is_number, below)) and not weights[k + 1]
                    found.append(((leads, weights[k], width(row)), delimiter, k))
        if found:
            return max(found, key=lambda each: each[0])[1:]
    return None


def _plain_heading(text: str) -> tuple[str, int]:
    """Those of a heading of buses alone: the first row that is as wide as most."""
    for delimiter, rows in _heads(text, "\t;|, "):
        usual = median_high([width(row) for _, row in rows] or [0])
        if usual < 2:
            continue
        k = next(k for k, (_, row) in enumerate(rows) if width(row) >= usual)
        line = rows[k][0]
        first = [whole(row[0]) for _, row in rows[k : k + 3]]
        # These are rather numbers with decimal commas, and rows of hours with no heading.
        digits = all("".join(row).isdigit() for _, row in rows[k:])
        commas = k and (delimiter, usual) == (",", 2) and digits
        if commas or first in ([0, 1, 2], [1, 2, 3]):
            raise InputError(f"line {line}: {_EXPECTED}; write 'bus 1' to make a heading plain")
        return delimiter, k
    rows = cells.split(text, ONE_COLUMN, HEAD)
    k = next((k for k, (_, row) in enumerate(rows) if is_number(row[0])), 0)
    if not k:
        raise InputError(_EXPECTED)
    return ONE_COLUMN, k - 1


def _in_hours(cell: str) -> float | None:
    if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::00)?", cell):
        return int(clock[1]) + int(clock[2]) / 60
    with suppress(ValueError):
        return float(cell.replace(",", "."))
    with suppress(ValueError):
        moment = datetime.fromisoformat(cell)
        offset = moment.utcoffset()
        naive = moment.replace(tzinfo=None) - datetime.min
        return (naive - offset if offset else naive).total_seconds() / 3600
    return None


def _uneven_hours(heading: list[str], rows: Rows) -> list[str]:
    """A note, unless some column of times goes up by an hour a row or none can be told."""
    notes = []
    for k in (k for k, cell in enumerate(heading) if _TIME.fullmatch(word(cell))):
        times = [time for _, row in rows if (time := _in_hours(row[k])) is not None]
        if len(times) < len(rows):
            return []
        steps = zip(rows[1:], pairwise(times), strict=True)
        uneven = [line for (line, _), (a, b) in steps if abs((b - a) % 24 - 1) > 1e-6]
        if not uneven:
            return []
        notes.append(
            f"line {uneven[0]} is not an hour after the row before; "
            "each row is taken as an hour, in the file's order"
        )
    return notes[-1:]

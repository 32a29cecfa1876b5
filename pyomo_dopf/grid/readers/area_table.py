"""A `bus,area` table, as `dopf partition` writes it or a spreadsheet saves it."""

import re
from pathlib import Path

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.cells import (
    HEAD,
    NO_VALUE,
    NUMBERED,
    Rows,
    identify,
    split,
    whole,
    word,
)
from pyomo_dopf.grid.readers.text import decode, naming, read_bytes

VERSION = 1
_STAMP = re.compile(r"#\s*pyomo-dopf partition\W+version\s+(\d{1,9})")
_BUS_HEADING = re.compile(f"(?:bus|node){NUMBERED}")
_AREA_HEADINGS = [
    re.compile(rf"(?:bus)?{kind}(?:id|no|nr|num|number|name|label)?")
    for kind in ("area", "zone", "(?:region|partition|part|cluster)")
]


def read_area_table(path: PathLike, net: Network) -> dict[int, int | str]:
    """The area of each bus, by bus id. The labels are all integers, or else all text.

    Every bus in service must be listed, by number or by name.
    """
    with naming(path):
        rows, bus_column, area_column = _layout(decode(read_bytes(Path(path))))
        labels = _labels(rows, bus_column, area_column, net)
        missing = [bus for bus in net.active.buses.id.tolist() if bus not in labels]
        if missing:
            raise InputError(f"the area of bus {listing(missing)} is missing")
    numbers = {bus: whole(label) for bus, label in labels.items()}
    integers = {bus: number for bus, number in numbers.items() if number is not None}
    return dict(integers if len(integers) == len(labels) else labels)


def _layout(text: str) -> tuple[Rows, int, int]:
    """The data rows, and the columns of the bus and of the area."""
    stamp = _STAMP.search(text[:200])
    if stamp and int(stamp[1]) > VERSION:
        raise InputError(f"partition format version {stamp[1]}; this release reads up to {VERSION}")
    tables = [split(text, delimiter) for delimiter in ",;\t| " if delimiter in text]
    for rows in tables:
        for position, (_, row) in enumerate(rows[:HEAD]):
            if columns := _heading(row):
                return [r for r in rows[position + 1 :] if r[1] != row], *columns
    # With no heading, the table starts at the first row of a bus number and one more cell.
    for rows in tables:
        for position, (_, row) in enumerate(rows[:HEAD]):
            if whole(row[0]) is not None and len(row) > 1 and row[1] and not any(row[2:]):
                return rows[position:], 0, 1
    raise InputError("expected the columns 'bus' and 'area', parted by commas, semicolons or tabs")


def _heading(row: list[str]) -> tuple[int, int] | None:
    words = [word(cell) for cell in row]
    buses = [k for k, text in enumerate(words) if _BUS_HEADING.fullmatch(text)]
    areas = [k for kind in _AREA_HEADINGS for k, text in enumerate(words) if kind.fullmatch(text)]
    if not buses or not areas:
        return None
    bus = min(buses, key=lambda k: words[k].endswith("name"))
    for column in (bus, areas[0]):
        if words.count(words[column]) > 1:
            raise InputError(f"two columns are headed {row[column]!r}")
    return bus, areas[0]


def _labels(rows: Rows, bus_column: int, area_column: int, net: Network) -> dict[int, str]:
    pairs = [[row[k] if k < len(row) else "" for k in (bus_column, area_column)] for _, row in rows]
    buses = identify([given for given, _ in pairs], [net.buses])
    labels: dict[int, str] = {}
    lines: dict[int, int] = {}
    for (line, _), (given, label), bus in zip(rows, pairs, buses, strict=True):
        if bus is None:
            raise InputError(f"line {line}: unknown bus {given!r}, which is not in {net.name}")
        if label.lower() in NO_VALUE:
            raise InputError(f"line {line}: the area of bus {given} is missing")
        if bus in labels:
            raise InputError(f"line {line}: duplicate bus {given}, already on line {lines[bus]}")
        labels[bus], lines[bus] = label, line
    return labels

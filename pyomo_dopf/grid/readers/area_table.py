"""A `bus,area` table, as `dopf partition` writes it or a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from fractions import Fraction
from pathlib import Path

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.text import decode, naming, read_bytes

VERSION = 1
_STAMP = re.compile(r"#\s*pyomo-dopf partition\W+version\s+(\d{1,9})")
_BUS_HEADING = re.compile(r"(?:bus|node)(?:i|id|no|nr|num|number|name)?")
_AREA_HEADINGS = [
    re.compile(rf"(?:bus)?{word}(?:id|no|nr|num|number|name|label)?")
    for word in ("area", "zone", "(?:region|partition|part|cluster)")
]
# Not 3.000 or 3,000, which may mean three thousand.
_WHOLE = re.compile(r"[-+]?\d{1,18}(?:[.,](?!\d{3}$)\d{1,18})?(?:[eE]\+?\d{1,2})?", re.ASCII)
_NO_VALUE = {"", "#n/a", "#ref!", "#value!", "#name?", "nan", "null", "n/a"}

_Rows = list[tuple[int, list[str]]]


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
    numbers = {bus: _whole(label) for bus, label in labels.items()}
    whole = {bus: number for bus, number in numbers.items() if number is not None}
    return dict(whole if len(whole) == len(labels) else labels)


def _whole(cell: str) -> int | None:
    if not _WHOLE.fullmatch(cell):
        return None
    number = Fraction(cell.replace(",", "."))
    return int(number) if number.denominator == 1 and abs(number) < 2**63 else None


def _clean(cell: str) -> str:
    """A cell without its padding, or the apostrophe that keeps it from being a formula."""
    plain = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
    return re.sub(r"^'(?=[-+=@])", "", plain)


def _split(text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]


def _layout(text: str) -> tuple[_Rows, int, int]:
    """The data rows, and the columns of the bus and of the area."""
    stamp = _STAMP.search(text[:200])
    if stamp and int(stamp[1]) > VERSION:
        raise InputError(f"partition format version {stamp[1]}; this release reads up to {VERSION}")
    tables = [_split(text, delimiter) for delimiter in ",;\t| " if delimiter in text]
    for rows in tables:
        for position, (_, row) in enumerate(rows[:50]):
            if columns := _heading(row):
                return [r for r in rows[position + 1 :] if r[1] != row], *columns
    # With no heading, the table starts at the first row of a bus number and one more cell.
    for rows in tables:
        for position, (_, row) in enumerate(rows[:50]):
            if _whole(row[0]) is not None and len(row) > 1 and row[1] and not any(row[2:]):
                return rows[position:], 0, 1
    raise InputError("expected the columns 'bus' and 'area', parted by commas, semicolons or tabs")


def _heading(row: list[str]) -> tuple[int, int] | None:
    words = [re.sub(r"[\s_.#-]", "", cell.lower()) for cell in row]
    buses = [k for k, word in enumerate(words) if _BUS_HEADING.fullmatch(word)]
    areas = [k for kind in _AREA_HEADINGS for k, word in enumerate(words) if kind.fullmatch(word)]
    if not buses or not areas:
        return None
    bus = min(buses, key=lambda k: words[k].endswith("name"))
    for column in (bus, areas[0]):
        if words.count(words[column]) > 1:
            raise InputError(f"two columns are headed {row[column]!r}")
    return bus, areas[0]


def _labels(rows: _Rows, bus_column: int, area_column: int, net: Network) -> dict[int, str]:
    ids = net.buses.id.tolist()
    known, uses = set(ids), Counter(net.buses.name)
    by_name = {
        name: bus for name, bus in zip(net.buses.name, ids, strict=True) if name and uses[name] == 1
    }
    # Names may look like other buses' numbers; one name that is no number settles which is meant.
    names_first = any(_whole(cell) not in known for _, row in rows for cell in row[bus_column:][:1])
    labels: dict[int, str] = {}
    lines: dict[int, int] = {}
    for line, row in rows:
        given, label = (row[k] if k < len(row) else "" for k in (bus_column, area_column))
        bus = by_name.get(given) if names_first else None
        if bus is None and _whole(given) in known:
            bus = _whole(given)
        if bus is None:
            raise InputError(f"line {line}: unknown bus {given!r}, which is not in {net.name}")
        if label.lower() in _NO_VALUE:
            raise InputError(f"line {line}: the area of bus {given} is missing")
        if bus in labels:
            raise InputError(f"line {line}: duplicate bus {given}, already on line {lines[bus]}")
        labels[bus], lines[bus] = label, line
    return labels

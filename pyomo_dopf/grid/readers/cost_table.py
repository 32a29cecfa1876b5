"""A table of costs by generator, for formats that have none."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import Cost, Network
from pyomo_dopf.grid.readers import cells
from pyomo_dopf.grid.readers.cells import HEAD, NUMBERED, Rows, whole, word
from pyomo_dopf.grid.readers.matpower_costs import piecewise, polynomial
from pyomo_dopf.grid.readers.text import decode, naming, read_bytes

_HEADINGS = {
    "generator": f"(?:gen|generator|unit){NUMBERED}|name",
    "bus": f"(?:bus|node){NUMBERED}",
    "machine": "id|machine(?:id)?",
    "c2": "c2|quadratic(?:cost)?",
    "c1": "c1|linear(?:cost)?|marginalcost|price",
    "c0": "c0|constant(?:cost)?|noload(?:cost)?",
    "mw": "mw|power|output",
    "cost": "cost",
    "startup": "startup(?:cost)?",
    "shutdown": "shutdown(?:cost)?",
}
_TERMS = ("c0", "c1", "c2")
_FIGURES = (*_TERMS, "mw", "cost", "startup", "shutdown")
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")
_UNITS = re.compile(r"(?i)|-|.*(?:[$€£/]|[kmg]w|eur|usd).*")
_EXPECTED = (
    "expected a column 'generator' (or 'bus'), and either 'c1' with perhaps 'c2' and 'c0', "
    "or 'mw' and 'cost'"
)


def with_costs(net: Network, table: Any) -> Network:
    """The network with the table's costs, in every period. Other generators keep their own."""
    is_file = isinstance(table, str | os.PathLike)
    source = table if is_file else "costs"
    with naming(source):
        delimiter, rows = _of_text(decode(read_bytes(Path(table)))) if is_file else _given(table)
        (_, heading), *rows = rows
        columns = _columns(heading)
        rows = _regular(rows, heading)
        notes = [
            f"{source}: the column {text!r:.40} is not used"
            for k, text in enumerate(heading)
            if k not in columns.values() and any(cells.is_number(row[k]) for _, row in rows)
        ]
        points: dict[int, list[dict[str, float]]] = defaultdict(list)
        figures = _figures(rows, heading, columns, delimiter)
        for unit, stated in zip(_generators(rows, columns, net), figures, strict=True):
            points[unit].append(stated)
        stated_terms = columns.keys() & _TERMS
        if gaps := [f["line"] for f in figures if "mw" not in f and stated_terms - f.keys()]:
            notes.append(f"{source}: line {listing(gaps)}: an empty coefficient is taken as 0")
        net = _priced(net, points)
    return replace(net, notes=(*net.notes, *notes))


def _of_text(text: str) -> tuple[str, Rows]:
    """The delimiter, and the rows from the heading on."""
    for delimiter in ",;\t| ":
        rows = cells.split(text, delimiter)
        for position, (_, row) in enumerate(rows[:HEAD]):
            if _is_heading(row):
                return delimiter, rows[position:]
    raise InputError(_EXPECTED)


def _given(table: Any) -> tuple[str, Rows]:
    import pandas as pd

    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError):
        raise InputError("give a file's path, a DataFrame or a dict of columns") from None
    if _kind(str(frame.index.name)) and frame.index.name not in frame:
        frame = frame.reset_index()
    heading = [str(column) for column in frame.columns]
    if not _is_heading(heading):
        raise InputError(_EXPECTED)
    rows = (
        ["" if pd.isna(v) else f"{v:.17e}" if isinstance(v, float) else str(v) for v in row]
        for row in frame.itertuples(index=False)
    )
    return ",", list(enumerate([heading, *rows], 1))


def _kind(heading: str) -> str | None:
    text = word(re.split(r"[(\[]", heading)[0])
    return next((kind for kind, words in _HEADINGS.items() if re.fullmatch(words, text)), None)


def _is_heading(row: list[str]) -> bool:
    kinds = set(map(_kind, row))
    return bool(kinds & {"generator", "bus", "machine"} and kinds & {*_TERMS, "cost"})


def _columns(heading: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for k in sorted(range(len(heading)), key=lambda k: word(heading[k]).endswith("name")):
        kind = _kind(heading[k])
        if kind in columns and not word(heading[k]).endswith("name"):
            raise InputError(f"{heading[columns[kind]]!r} and {heading[k]!r} head the same thing")
        if kind:
            columns.setdefault(kind, k)
        if re.fullmatch(r"c([3-9]|\d\d)", word(heading[k])):
            raise InputError(f"{heading[k]!r}: a cost in a table is at most quadratic")
        unit = _UNIT.search(heading[k])
        if kind in _FIGURES and unit and re.search(r"(?i)[kg]w|btu|gj|p\.?u\b|\bk[$€]", unit[1]):
            raise InputError(f"{heading[k]!r}: give powers in MW, and costs by the MWh or hour")
    if "cost" in columns:
        unit = _UNIT.search(heading[columns["cost"]])
        by_energy = bool(unit and "mwh" in unit[1].lower())
        if "mw" in columns and by_energy:
            raise InputError("beside 'mw', a cost is the whole cost of an hour at that output")
        if "mw" not in columns:
            if columns.keys() & _TERMS or (unit and "/h" in unit[1]):
                raise InputError(_EXPECTED)
            columns["c1"] = columns.pop("cost")
    elif "mw" in columns:
        raise InputError(_EXPECTED)
    if "machine" in columns and not columns.keys() & {"generator", "bus"}:
        columns["generator"] = columns.pop("machine")
    return columns


def _regular(rows: Rows, heading: list[str]) -> Rows:
    """The rows as wide as the heading, without its repeats, a row of units or a code fence."""
    rows = [(line, row) for line, row in rows if not row[0].startswith("```")]
    if rows and not any(re.search(r"\d", re.sub(r"(?i)(?<=[wh)^])2", "", c)) for c in rows[0][1]):
        (line, units), *rows = rows
        if rows and not all(_UNITS.fullmatch(cell) for cell in units):
            raise InputError(f"line {line}: it has no figures")
        _columns([f"{h} ({u})" if u else h for h, u in zip(heading, units, strict=False)])
    for line, row in rows:
        if any(row[cells.width(heading) :]):
            raise InputError(f"line {line}: it has a value under no heading")
        if len(row) < cells.width(heading) and _kind(heading[len(row)]):
            raise InputError(f"line {line}: it ends before its {heading[len(row)]!r}")
    found = [(line, row + [""] * (len(heading) - len(row))) for line, row in rows if row != heading]
    if not found:
        raise InputError("there are no costs below the heading")
    return found


def _figures(
    rows: Rows, heading: list[str], columns: dict[str, int], delimiter: str
) -> list[dict[str, float]]:
    """Each row's line, and the figures that it states."""
    kinds = [kind for kind in _FIGURES if kind in columns]
    bare = [(line, [row[columns[kind]].strip("$€£ ") for kind in kinds]) for line, row in rows]
    filled = [(line, [cell or "0" for cell in row]) for line, row in bare]
    values = cells.numbers(filled, [repr(heading[columns[kind]]) for kind in kinds], delimiter)
    return [
        {"line": line} | {k: value for k, cell, value in zip(kinds, row, own, strict=True) if cell}
        for (line, row), own in zip(bare, values.tolist(), strict=True)
    ]


def _generators(rows: Rows, columns: dict[str, int], net: Network) -> list[int]:
    """The row of each line's generator. A bus beside a generator must be its own."""
    units, found = net.generators, []
    given = {kind: [row[k] for _, row in rows] for kind, k in columns.items()}
    buses = cells.identify(given["bus"], [net.buses]) if "bus" in given else None
    ids = cells.identify(given["generator"], [units]) if "generator" in given else None
    # PSS/E tells a bus's machines by an id, which may be under any heading.
    machines = given.get("machine") or given.get("generator") or [""] * len(rows)
    by_name = {name: row for row, name in enumerate(units.name)}
    by_id = {number: row for row, number in enumerate(units.id.tolist())}
    at_bus = defaultdict(list)
    for row, bus in enumerate(net.buses.id[units.bus].tolist()):
        at_bus[bus].append(row)
    for k, (line, _) in enumerate(rows):
        here = at_bus[buses[k]] if buses else range(len(units))
        number = whole(machines[k])
        machine = machines[k].strip("' ") if number is None else number
        if buses and (name := f"{buses[k]}_{machine}") in by_name:
            found.append(by_name[name])
        elif ids and ids[k] is not None and by_id[ids[k]] in here:
            found.append(by_id[ids[k]])
        elif not ids and not machines[k] and len(here) == 1:
            found.append(here[0])
        else:
            who = f"generator {machines[k]!r:.40}" if machines[k] else "generator"
            where = f" at bus {given['bus'][k]!r:.40}" if buses else ""
            those = f"; it has {listing(map(units.label, here))}" if here else ""
            count = "more than one" if not machines[k] and buses and here else "no"
            raise InputError(f"line {line}: {net.name} has {count} {who}{where}{those}")
    return found


def _curve(points: list[dict[str, float]], base_mva: float) -> Cost:
    for point in points:
        is_point, has_terms = point.keys() >= {"mw", "cost"}, bool(point.keys() & _TERMS)
        if is_point == has_terms or (has_terms and point.keys() & {"mw", "cost"}):
            raise InputError(f"line {point['line']}: give either coefficients, or 'mw' and 'cost'")
        if has_terms and len(points) > 1:
            first, second = (each["line"] for each in points[:2])
            raise InputError(f"line {second}: its generator is already on line {first}")
    if "mw" not in points[0]:
        return polynomial([points[0].get(term, 0.0) for term in _TERMS], base_mva)
    mw, cost = np.array(sorted((point["mw"], point["cost"]) for point in points)).T.tolist()
    if len(set(mw)) < max(len(mw), 2):
        raise InputError(f"line {points[0]['line']}: a curve needs two or more different outputs")
    return piecewise(mw, cost, base_mva)


def _priced(net: Network, points: dict[int, list[dict[str, float]]]) -> Network:
    units = net.generators
    columns = {
        name: getattr(units, name).copy() for name in ("cost", "startup_cost", "shutdown_cost")
    }
    over_time = net.series.cost.copy()
    for row, stated in points.items():
        columns["cost"][row] = over_time[row, :] = _curve(stated, net.base_mva)
        for event in ("startup", "shutdown"):
            prices = {point[event] for point in stated if event in point}
            if len(prices) > 1:
                raise InputError(f"generator {units.label(row)} has several {event} costs")
            columns[f"{event}_cost"][row] = min(prices, default=columns[f"{event}_cost"][row])
    unpriced = [row for row in np.flatnonzero(net.live["generators"]) if not columns["cost"][row]]
    if unpriced:
        raise InputError(
            f"no cost is given for generator {listing(units.label(int(k)) for k in unpriced)}"
        )
    horizon = net.horizon and replace(net.horizon, cost=over_time)
    # Egret's own data would keep the old costs.
    return replace(net, generators=replace(units, **columns), horizon=horizon, source=None)

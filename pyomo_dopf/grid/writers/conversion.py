"""A Network written as a MATPOWER or Egret file, with what a reader of that should know."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.writers import matpower_writer
from pyomo_dopf.grid.writers.egret_writer import to_egret


def convert(net: Network, path: PathLike) -> list[str]:
    """Write the format that the suffix names. Returns the case's notes, and the writer's."""
    writers = {".m": _matpower, ".json": _egret}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise InputError(f"{path}: end its name in .m for MATPOWER, or in .json for Egret")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        notes = [*net.notes, *writers[suffix](net, path)]
    notes += [str(each.message).removeprefix(f"{net.name}: ") for each in said]
    units = net.active.generators
    if unpriced := [units.label(row) for row, cost in enumerate(units.cost) if cost is None]:
        notes.append(f"generator {listing(unpriced)} has no cost; --costs takes a table of them")
    return notes


def _matpower(net: Network, path: PathLike) -> list[str]:
    notes = []
    if (shift := 1 - net.buses.id.min()) > 0:
        net = replace(net, buses=replace(net.buses, id=net.buses.id + shift))
        notes.append(f"every bus's number is raised by {shift}, as MATPOWER's start at 1")
    for table in ("branches", "generators", "dc_lines", "storage"):
        ids = getattr(net, table).id
        if (ids != np.arange(1, len(ids) + 1)).any():
            notes.append(f"its {table.replace('dc_', 'DC ')} are numbered anew, from 1")
    matpower_writer.write(net, path)
    return notes


def _egret(net: Network, path: PathLike) -> list[str]:
    notes = []
    lines = net.branches
    if net.source is None and (shut := np.flatnonzero(lines.rate_a == 0)).size:
        # Read back, 0 would mean no limit.
        rating = np.where(lines.rate_a == 0, matpower_writer.ALMOST_ZERO, lines.rate_a)
        net = replace(net, branches=replace(lines, rate_a=rating))
        notes.append(
            f"branch {listing(map(lines.label, shut.tolist()))}: its rating of 0 is a tiny one"
        )
    if net.source is None and len(net.dc_lines):
        notes.append(
            "Egret itself takes a DC line as lossless and free, both ways up to its rating"
        )
    write_atomically(path, json.dumps(to_egret(net), default=lambda value: value.tolist()))
    return notes

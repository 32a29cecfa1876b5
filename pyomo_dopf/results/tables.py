"""Result tables as named arrays, in MW, MVAr, degrees and $/MWh, by the case's own ids."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.arrays import Bools, Ints
from pyomo_dopf.grid.network import Network

Columns: TypeAlias = dict[str, NDArray[Any]]
"""A table's columns. The first is its index."""
Tables: TypeAlias = dict[str, Columns]

# An element out of service has no value of these; every other figure of it is 0.
_UNDEFINED = ("va", "vm", "lmp")


def element_tables(net: Network, **figures: Mapping[str, NDArray[Any]]) -> Tables:
    """The tables `buses`, `generators`, `branches` and, if the case has any, `dc_lines`.

    Each keyword gives one table's columns over `net.active`. The tables have a row for every
    element of the case, in service or not.
    """
    bus, units = net.buses.id, net.generators
    heads: Tables = {
        "buses": {"bus": bus, "name": net.buses.name},
        "generators": {"generator": units.id, "name": units.name, "bus": bus[units.bus]},
    }
    for name, index, lines in (
        ("branches", "branch", net.branches),
        ("dc_lines", "dc_line", net.dc_lines),
    ):
        if name == "branches" or len(lines):
            ends = {"from_bus": bus[lines.from_bus], "to_bus": bus[lines.to_bus]}
            heads[name] = {index: lines.id, "name": lines.name, **ends}
    for name, head in heads.items():
        live = head["in_service"] = net.live[name]
        for column, values in figures.get(name, {}).items():
            head[column] = _widened(column, np.asarray(values), live)
    return heads


def _widened(column: str, values: NDArray[Any], live: Bools) -> NDArray[Any]:
    if values.dtype.kind in "OU":
        wide = np.full(len(live), "", dtype=object)
    elif any(part in _UNDEFINED for part in column.split("_")):
        wide = np.full(len(live), np.nan)
    else:
        wide = np.zeros(len(live), dtype=values.dtype)
    wide[live] = values
    return wide


def long_table(index: str, ids: Ints, **figures: NDArray[Any]) -> Columns:
    """A row for each element and period, from 1, of figures with a column a period."""
    shape = len(ids), max(each.shape[1] for each in figures.values())
    heads = {index: np.repeat(ids, shape[1]), "period": np.tile(np.arange(shape[1]) + 1, len(ids))}
    return heads | {name: np.broadcast_to(each, shape).flatten() for name, each in figures.items()}


def rows_of(table: Columns, rows: NDArray[Any]) -> Columns:
    """The chosen rows of a table."""
    return {column: values[rows] for column, values in table.items()}


def merged(parts: Sequence[Tables]) -> Tables:
    """The rows of several areas' tables together, in the order of their index."""
    whole: Tables = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pieces = [part[name] for part in parts if name in part]
        table = {column: np.concatenate([p[column] for p in pieces]) for column in pieces[0]}
        whole[name] = rows_of(table, np.argsort(next(iter(table.values())), kind="stable"))
    return whole

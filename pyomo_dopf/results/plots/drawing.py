"""A result's grid as points and segments on a page."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dopf.base.arrays import Complexes, Floats, Ints
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.results.plots.layout import layout
from pyomo_dopf.results.plots.style import NothingToPlot, drawable
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns, Tables, element_tables

_TIE_LENGTH = 2.0
"""A line between areas is drawn this much longer than others, so that the areas stand apart."""


def in_service(result: Record) -> Tables:
    """The element tables' rows in service; without a point, what the network says of them."""
    tables = result.tables
    if "buses" not in tables and (net := result.network) is not None:
        tables = element_tables(net, buses={"area": net.active.buses.area})
    shown = {}
    for name in tables.keys() & {"buses", "generators", "branches", "dc_lines"}:
        table = tables[name]
        rows = table["in_service"]
        # A private result has no row for the far end of a tie.
        for end in table.keys() & {"from_bus", "to_bus"}:
            rows = rows & np.isin(table[end], tables["buses"]["bus"])
        shown[name] = {column: drawable(values[rows]) for column, values in table.items()}
    return shown


def positions_of(table: Columns, numbers: Ints) -> Ints:
    """Where in a table the elements of some numbers stand."""
    index = next(iter(table.values()))
    order = np.argsort(index)
    return order[np.searchsorted(index, numbers, sorter=order)]


def areas_of(buses: Columns) -> tuple[NDArray[Any], Ints]:
    """The areas' labels, and each bus's position among them."""
    labels, index = np.unique(buses.get("area", np.ones_like(buses["bus"])), return_inverse=True)
    return labels, index


@dataclass(frozen=True, eq=False)
class Drawing:
    """The elements in service, and the place of each bus as x + iy."""

    tables: Tables
    places: Complexes

    @classmethod
    def of(cls, result: Record, positions: Mapping[int, Any] | None = None) -> "Drawing":
        """The drawing at the given positions, or else laid out by its lines."""
        tables = in_service(result)
        if "buses" not in tables:
            raise NothingToPlot(f"this result has no grid to plot: its status is {result.status}")
        buses = tables["buses"]
        if positions is not None:
            return cls(tables, _given(buses["bus"].tolist(), positions))
        ends = np.hstack([_ends(tables, name) for name in ("branches", "dc_lines")])
        return cls(tables, _laid_out(areas_of(buses)[1].tobytes(), ends.tobytes()))

    def segments(self, name: str) -> Floats:
        """The two (x, y) ends of each row of `branches` or `dc_lines`."""
        ends = self.places[_ends(self.tables, name).T]
        return np.stack([ends.real, ends.imag], axis=-1)


def _ends(tables: Tables, name: str) -> Ints:
    if name not in tables:
        return np.empty((2, 0), dtype=np.intp)
    return np.array(
        [positions_of(tables["buses"], tables[name][k]) for k in ("from_bus", "to_bus")]
    )


@lru_cache(maxsize=4)
def _laid_out(area_bytes: bytes, end_bytes: bytes) -> Complexes:
    """The layout, kept by its arrays' bytes, since several plots draw the same grid."""
    area = np.frombuffer(area_bytes, dtype=np.intp)
    start, end = np.frombuffer(end_bytes, dtype=np.intp).reshape(2, -1)
    return layout(len(area), start, end, np.where(area[start] == area[end], 1.0, _TIE_LENGTH))


def _given(numbers: list[int], positions: Mapping[int, Any]) -> Complexes:
    if missing := [number for number in numbers if number not in positions]:
        raise InputError(f"positions has no place for bus {listing(missing)}")
    try:
        places = np.array([complex(x, y) for x, y in map(positions.__getitem__, numbers)])
    except (TypeError, ValueError) as error:
        raise InputError(f"positions must give each bus two numbers: {error}") from error
    if not np.isfinite(places).all():
        raise InputError(
            f"the position of bus {numbers[np.isfinite(places).argmin()]} is not finite"
        )
    return places

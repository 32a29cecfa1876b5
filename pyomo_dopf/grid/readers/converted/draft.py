"""A Network put together an element at a time, with notes on what the conversion changed."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid import network
from pyomo_dopf.grid.network import ISOLATED, PQ, Network
from pyomo_dopf.grid.readers.conventions import positive_number
from pyomo_dopf.grid.readers.validation import require_distinct_buses

INF = math.inf
_TABLES: dict[str, Any] = {
    "buses": network.Buses,
    "branches": network.Branches,
    "generators": network.Generators,
    "dc_lines": network.DcLines,
    "storage": network.Storage,
}
# What a column holds unless it is given; the others hold the table's usual value, or 0.
_USUAL: dict[str, Any] = {
    "name": "",
    "kind": PQ,
    "in_service": True,
    **dict.fromkeys(("area", "zone", "vm", "vg", "tap"), 1),
    **dict.fromkeys(("rate_a", "rate_b", "rate_c", "angle_max"), INF),
    "angle_min": -INF,
}
_ANGLES = {"va", "shift", "angle_min", "angle_max"}
_POWERS = {
    *("pd", "qd", "gs", "bs", "rate_a", "rate_b", "rate_c", "pg", "qg", "pmin", "pmax", "qmin"),
    *("qmax", "ramp_up", "ramp_down", "initial_power", "p", "loss0", "qmin_from", "qmax_from"),
    *("qmin_to", "qmax_to", "energy", "energy_min", "energy_max", "final_energy", "charge_max"),
    *("discharge_max", "rating", "standby", "q_standby"),
}


@contextmanager
def malformed(element: str) -> Iterator[None]:
    """Name the element in whatever goes wrong while its fields are read."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{element}: {error}") from None
    except KeyError as error:
        raise InputError(f"{element}: it has no {error.args[0]}") from None
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{element}: one of its fields cannot be used: {error}") from None


def unlimited(rating: float | None) -> float:
    """A rating of a format in which 0 means none."""
    return rating or INF


class Draft:
    """Rows with the Network's columns, but in MW and degrees, and with buses given by number."""

    def __init__(self, base_mva: Any) -> None:
        self.base = positive_number(base_mva, "its base in MVA")
        self.notes: list[str] = []
        self.rows: dict[str, list[dict[str, Any]]] = {table: [] for table in _TABLES}
        self._position: dict[int, int] = {}
        self._remarks: dict[str, list[str]] = defaultdict(list)
        self._conductance = 0.0
        self._last_added = 0

    def remark(self, element: object, text: str) -> None:
        """Note something of an element. Those with the same text share one note."""
        self._remarks[text].append(str(element))

    def add(self, table: str, **columns: Any) -> None:
        """One more row, by default numbered from 1."""
        rows = self.rows[table]
        if table == "buses":
            self._position[columns["id"]] = len(rows)
            columns = dict.fromkeys(("pd", "qd", "gs", "bs"), 0.0) | columns
        for end in columns.keys() & {"bus", "from_bus", "to_bus"}:
            self.bus(columns[end])
            columns[end] = self._position[columns[end]]
        rows.append({"id": len(rows) + 1} | columns)

    def bus(self, number: int) -> dict[str, Any]:
        """The row of a bus."""
        if number not in self._position:
            raise InputError(f"it is on unknown bus {number!r}")
        return self.rows["buses"][self._position[number]]

    def unused_bus_number(self) -> int:
        """A number for a bus that the conversion adds, from the next power of ten."""
        if not self._last_added:
            self._last_added = 10 ** len(str(max(self._position)))
        self._last_added += 1
        return self._last_added

    def draw(self, bus: int, **powers: float) -> None:
        """Add to a bus's load or shunt."""
        row = self.bus(bus)
        for column, power in powers.items():
            row[column] += power

    def add_branch(self, ends: tuple[complex, complex] = (0j, 0j), **columns: Any) -> None:
        """One more branch, with these per-unit admittances to ground at its ends, behind the tap.

        A Network's branch has the same susceptance at both, so other ends go to their buses.
        It has no conductance. At a bus that would be load, which no other tool's DC model has.
        """
        buses = columns["from_bus"], columns["to_bus"]
        is_even = math.isclose(ends[0].imag, ends[1].imag, rel_tol=1e-9)
        self.add("branches", charging=2 * ends[0].imag if is_even else 0.0, **columns)
        if not columns.get("in_service", True) or ISOLATED in (self._kind(b) for b in buses):
            return
        seen = ends[0] / columns.get("tap", 1) ** 2 * self.base, ends[1] * self.base
        self._conductance += sum(seen).real
        if not is_even:
            for bus, admittance in zip(buses, seen, strict=True):
                self.draw(bus, bs=admittance.imag)
            label = f"branch {columns.get('name') or self.rows['branches'][-1]['id']}"
            self.remark(label, "the unequal susceptances at its ends are shunts of the buses")

    def _kind(self, bus: int) -> int:
        return int(self.bus(bus).get("kind", PQ))

    def network(self, name: str, **more: Any) -> Network:
        """The Network, in per unit and radians. It is not checked yet."""
        require_distinct_buses(np.array([row["id"] for row in self.rows["buses"]]))
        notes = [*self.notes, *(f"{listing(who)}: {text}" for text, who in self._remarks.items())]
        if abs(self._conductance) > 1e-6:
            notes.append(
                "the branches' conductances to ground, such as iron losses, are left out as in "
                f"any DC model; in AC they would draw about {self._conductance:.3g} MW"
            )
        tables: dict[str, Any] = {table: self._table(table) for table in _TABLES}
        return Network(name, self.base, **tables, notes=tuple(notes), **more)

    def _table(self, table: str) -> Any:
        rows, kind = self.rows[table], _TABLES[table]
        blank = kind.empty().with_rows(id=[0]).columns()
        columns: dict[str, Any] = {}
        for column, (usual,) in blank.items():
            usual = _USUAL.get(column, usual)
            values = [row.get(column, usual) for row in rows]
            if column in _ANGLES:
                columns[column] = np.radians(np.array(values, float))
            else:
                is_power = column in _POWERS
                columns[column] = np.array(values, float) / self.base if is_power else values
        return kind(**columns)

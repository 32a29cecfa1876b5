"""PyPSA's lines and transformers, from ohms, their own ratings or their types to per unit."""

from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.readers.converted.draft import INF, Draft
from pyomo_dopf.grid.readers.converted.pypsa_tables import Component, Tables


def add_rows(draft: Draft, tables: Tables, table: str, each: Component, **columns: Any) -> None:
    """A row for each element, with its name, buses and status. A column may be one value."""
    is_series = table in ("branches", "dc_lines")
    for ours, theirs in (
        {"from_bus": "bus0", "to_bus": "bus1"} if is_series else {"bus": "bus"}
    ).items():
        columns[ours] = tables.buses_of(each, theirs) + 1
    columns |= {"name": each.names, "in_service": each.number("active", 1) != 0}
    lists = [np.broadcast_to(column, len(each)).tolist() for column in columns.values()]
    for values in zip(*lists, strict=True):
        row = dict(zip(columns, values, strict=True))
        if table == "branches":
            draft.add_branch((row.pop("ground") / 2,) * 2, **row)
        else:
            draft.add(table, **row)


class _Typed:
    """The attributes of the elements' types, which override their own."""

    def __init__(self, each: Component, types: Component) -> None:
        names = each.text("type")
        self.types, self.has_type = types, names != ""
        self.rows = types.static.index.get_indexer(names[self.has_type])
        if (self.rows < 0).any():
            raise InputError(
                f"{each.kind}: unknown type {names[self.has_type][self.rows < 0][0]!r}"
            )

    def number(self, key: str, usual: float = 0.0) -> Floats:
        values = np.full(len(self.has_type), np.nan)
        values[self.has_type] = self.types.number(key, usual)[self.rows]
        return values

    def over(self, typed: Any, own: Any) -> Any:
        return np.where(self.has_type, typed, own)


def _complex(each: Component, real: str, imaginary: str) -> Any:
    return each.number(real) + 1j * each.number(imaginary)


def _limits(draft: Draft, each: Component, size: Floats) -> dict[str, Any]:
    rating, widest = size * each.steady("s_max_pu", 1), each.number("v_ang_max", INF)
    names, on = np.array(each.names, object), each.number("active", 1) != 0
    for name in names[on & (rating == 0)]:
        draft.remark(f"branch {name}", "its s_nom of 0 allows no flow, as in PyPSA")
    for name in names[on & np.isfinite(each.number("v_ang_min", -INF))]:
        draft.remark(f"branch {name}", "v_ang_max holds both ways, and v_ang_min is not used")
    return {"rate_a": rating, "angle_min": -widest, "angle_max": widest}


def add_lines(draft: Draft, tables: Tables) -> None:
    """The lines, whose ohms and siemens are at the voltage of `bus0`."""
    lines, buses = tables["lines"], tables["buses"]
    kind, start = _Typed(lines, tables["line_types"]), tables.buses_of(lines, "bus0")
    length, circuits = lines.number("length"), lines.number("num_parallel", 1)
    ohms = (kind.number("r_per_length") + 1j * kind.number("x_per_length")) * length / circuits
    farads = 1e-9 * kind.number("c_per_length") * length * circuits
    b = kind.over(2 * np.pi * kind.number("f_nom", 50) * farads, lines.number("b"))
    base = buses.number("v_nom", 1)[start] ** 2 / draft.base
    z = kind.over(ohms, _complex(lines, "r", "x")) / base
    is_direct = buses.text("carrier", "AC")[start] == "DC"
    for name in np.array(lines.names, object)[is_direct]:
        draft.remark(f"line {name}", "it is in a DC grid, so its resistance stands as a reactance")
    add_rows(
        draft,
        tables,
        "branches",
        lines,
        r=np.where(is_direct, 0, z.real),
        x=np.where(is_direct, z.real, z.imag),
        ground=(lines.number("g") + 1j * b) * base,
        **_limits(draft, lines, lines.number("s_nom")),
    )


def add_transformers(draft: Draft, tables: Tables) -> None:
    """The transformers, whose impedances are per unit of their own rating."""
    units = tables["transformers"]
    free = units.number("phase_shift_min", np.nan) < units.number("phase_shift_max", np.nan)
    units.refuse(free, "a phase shift that is optimised")
    kind, count = _Typed(units, tables["transformer_types"]), units.number("num_parallel", 1)
    size = kind.over(kind.number("s_nom"), units.number("s_nom"))
    units.refuse(size == 0, "an s_nom of 0, which is the base of its impedance,")
    r, g = kind.number("vscr") / 100, kind.number("pfe") / (1000 * size)
    x = np.sqrt((kind.number("vsc") / 100) ** 2 - r**2)
    b = -np.sqrt(np.maximum((kind.number("i0") / 100) ** 2 - g**2, 0))
    scale = np.where(size == 0, 1.0, size / draft.base)
    z = kind.over((r + 1j * x) / count, _complex(units, "r", "x")) / scale
    y = kind.over((g + 1j * b) * count, _complex(units, "g", "b")) * scale
    # The pi-model of a T, which has half the impedance on either side of the magnetising branch.
    spread = np.where(units.text("model", "t") == "t", 1 + z * y / 4, 1)
    # PyPSA's optimisation takes the reactance from before this, so the DC flows keep it too.
    z, y = (z * spread).real + 1j * z.imag, y / spread
    steps = units.number("tap_position") - kind.number("tap_neutral")
    tap = kind.over(1 + steps * kind.number("tap_step") / 100, units.number("tap_ratio", 1))
    tap = np.where(tap == 0, 1, tap)
    # A tap at the far end is its inverse at the near one, with the impedance seen through it.
    seen = np.where(kind.over(kind.number("tap_side"), units.number("tap_side")) == 1, tap**2, 1)
    add_rows(
        draft,
        tables,
        "branches",
        units,
        r=z.real * seen,
        x=z.imag * seen,
        ground=y / seen,
        tap=tap / seen,
        shift=kind.over(kind.number("phase_shift"), units.steady("phase_shift")),
        **_limits(draft, units, size),
    )

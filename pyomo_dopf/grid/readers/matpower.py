"""MATPOWER's tables, from a file or a PYPOWER dict, as a Network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import (
    Branches,
    Buses,
    DcLines,
    Generators,
    Interfaces,
    Network,
    Storage,
)
from pyomo_dopf.grid.readers.conventions import (
    angle_limits,
    bus_positions,
    is_filled,
    positive_number,
    rating,
    unused_fields,
    whole_numbers,
)
from pyomo_dopf.grid.readers.matpower_costs import costs_of_rows
from pyomo_dopf.grid.readers.validation import require_distinct_buses, validate

_REFUSED = {
    "A": "linear constraints of the user's",
    "N": "costs of the user's",
    "switch": "switches",
    "bus3p": "three-phase buses",
    "busdc": "a DC grid",
    "dcbus": "a DC grid",
}
_USED = {
    *("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "if", "storage"),
    *(f"{table}_name" for table in ("bus", "gen", "branch", "dcline", "storage")),
    *_REFUSED,
}
RAMP_SPANS = {"ramp_30": 2, "ramp_10": 6, "ramp_agc": 60}
"""The ramps in the order in which they count, with the number of their spans in an hour."""
_RAMPS = dict(zip((18, 17, 16), RAMP_SPANS.values(), strict=True))

STORAGE_POWERS = {
    "energy": 3,
    "energy_max": 4,
    "charge_max": 5,
    "discharge_max": 6,
    "rating": 9,
    "qmin": 10,
    "qmax": 11,
    "standby": 14,
    "q_standby": 15,
}
STORAGE_RATIOS = {"charge_efficiency": 7, "discharge_efficiency": 8, "r": 12, "x": 13}


@np.errstate(all="ignore")
def network_from_matpower(case: Mapping[str, Any], name: str) -> Network:
    """The checked Network of a case in MATPOWER's format, version 1 or 2."""
    for key in ("baseMVA", "bus", "gen", "branch"):
        if key not in case:
            raise InputError(f"the case has no {key}")
    for key, what in _REFUSED.items():
        # PowerModels' switches have their status last.
        if _table(case, key, 7)[:, 6].any() if key == "switch" else is_filled(case.get(key)):
            raise InputError(f"its field {key!r} holds {what}, which pyomo-dopf does not model")
    reader = _Reader(case)
    tables = reader.buses(), reader.branches(), reader.generators(), reader.dc_lines()
    interfaces = reader.interfaces(len(tables[1]))
    storage = reader.storage()
    hours = positive_number(case.get("time_elapsed", 1), "time_elapsed")
    notes = tuple(reader.notes)
    return validate(
        Network(name, reader.base, *tables, interfaces, notes, storage=storage, period_hours=hours)
    )


def _table(owner: Any, key: str, fewest: int) -> Floats:
    """A table with at least `fewest` columns; one that is missing has no rows."""
    given = owner.get(key)
    try:
        table = np.atleast_2d([] if given is None else given)
        if table.ndim > 2 or table.dtype.kind == "c":
            raise ValueError
        table = table.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} is not a table of real numbers, in rows of one length") from None
    if not table.size:
        return np.zeros((0, fewest))
    if table.shape[1] < fewest:
        raise InputError(f"the {key} table has {table.shape[1]} columns; it needs {fewest}")
    return table


class _Reader:
    """The tables of one case, and the remarks that reading them gives rise to."""

    def __init__(self, case: Mapping[str, Any]) -> None:
        self.case = case
        self.base = positive_number(case["baseMVA"], "baseMVA")
        self.bus = _table(case, "bus", 13).T
        self.gen = _table(case, "gen", 10).T
        self.ids = whole_numbers(self.bus[0], "bus row", "its number")
        require_distinct_buses(self.ids)
        self.notes = unused_fields(case, _USED)

    def _identity(self, key: str, count: int) -> dict[str, Any]:
        return {"id": np.arange(1, count + 1), "name": self._names(f"{key}_name", count)}

    def _names(self, key: str, count: int) -> Any:
        given = self.case.get(key)
        if isinstance(given, np.ndarray) and given.ndim == 2 and len(given) == count:
            # Further columns hold such things as a unit's type and fuel.
            given = given[:, :1]
        names: Any = given.ravel().tolist() if isinstance(given, np.ndarray) else given
        names = [names] if isinstance(names, str) else names
        listed = isinstance(names, list | tuple) and len(names) == count
        if listed and all(isinstance(name, str) for name in names):
            return [name.strip() for name in names]
        if is_filled(given):
            self.notes.append(f"{key} is not a list of {count} names, so it is not used")
        return [""] * count

    def _ends(self, columns: Floats, element: str) -> dict[str, Any]:
        return {
            "from_bus": bus_positions(self.ids, columns[0], element, "its from end"),
            "to_bus": bus_positions(self.ids, columns[1], element, "its to end"),
        }

    def buses(self) -> Buses:
        bus = self.bus
        pd, qd, gs, bs = bus[2:6] / self.base
        return Buses(
            id=self.ids,
            name=self._names("bus_name", len(self.ids)),
            kind=whole_numbers(bus[1], "bus", "its type", self.ids),
            pd=pd,
            qd=qd,
            gs=gs,
            bs=bs,
            area=whole_numbers(bus[6], "bus", "its area", self.ids),
            zone=whole_numbers(bus[10], "bus", "its zone", self.ids),
            vm=bus[7],
            va=np.radians(bus[8]),
            base_kv=bus[9],
            vmin=bus[12],
            vmax=bus[11],
        )

    def branches(self) -> Branches:
        line = _table(self.case, "branch", 11).T
        degrees = line[11:13] if self._has_angle_limits(len(line)) else np.zeros_like(line[:2])
        identity = self._identity("branch", line.shape[1])
        angle_min, angle_max = angle_limits(degrees, identity["id"], self.notes)
        rate_a, rate_b, rate_c = rating(line[5:8], self.base)
        return Branches(
            **identity,
            **self._ends(line, "branch"),
            r=line[2],
            x=line[3],
            charging=line[4],
            rate_a=rate_a,
            rate_b=rate_b,
            rate_c=rate_c,
            tap=np.where(line[8] == 0, 1.0, line[8]),
            shift=np.radians(line[9]),
            angle_min=angle_min,
            angle_max=angle_max,
            in_service=whole_numbers(line[10], "branch", "its status") != 0,
        )

    def _has_angle_limits(self, columns: int) -> bool:
        """Version 1 has results where version 2 has angle limits, and never 13 columns."""
        stated = np.ravel(self.case.get("version", [])).tolist()
        version = str(stated[0]).strip().removesuffix(".0") if stated else ""
        if version not in ("", "1", "2"):
            raise InputError(f"its format version is {version!r}; versions 1 and 2 are supported")
        if columns == 12:
            raise InputError("the branch table has 12 columns; it needs 11, or 13 and more")
        if version == "1" and columns == 13:
            self.notes.append("version 1 has no angle limits: branch columns 12 and 13 are unused")
        if not version and len(self.gen) < 21 and columns in (15, 17):
            self.notes.append("it states no version; by its columns it is read as version 1")
            return False
        return version != "1" and columns > 12

    def generators(self) -> Generators:
        gen, count = self.gen, self.gen.shape[1]
        rows = _table(self.case, "gencost", 4)
        if 0 < len(rows) < count:
            raise InputError(
                f"generator {len(rows) + 1} has no cost: "
                f"gencost has {len(rows)} rows for {count} generators"
            )
        if len(rows) not in (0, count, 2 * count):
            raise InputError(
                f"gencost has {len(rows)} rows; {count} generators need {count}, "
                f"or {2 * count} with reactive costs"
            )
        startup, shutdown = rows[:count, 1:3].T if len(rows) else np.zeros((2, count))
        in_service = whole_numbers(gen[7], "generator", "its status") > 0
        if len(gen) >= 16 and (curved := np.flatnonzero(in_service & (gen[10] != gen[11]))).size:
            self.notes.append(
                f"the PQ capability curves of generators {listing(curved + 1)} are not used"
            )
        pg, qg, qmax, qmin, pmax, pmin = gen[[1, 2, 3, 4, 8, 9]] / self.base
        ramp = self._ramps()
        return Generators(
            **self._identity("gen", count),
            bus=bus_positions(self.ids, gen[0], "generator", "its bus"),
            pg=pg,
            qg=qg,
            vg=gen[5],
            pmin=pmin,
            pmax=pmax,
            qmin=qmin,
            qmax=qmax,
            cost=self._costs(rows[:count], count, "the cost of generator"),
            q_cost=self._costs(rows[count:], count, "the reactive cost of generator"),
            startup_cost=startup,
            shutdown_cost=shutdown,
            in_service=in_service,
            ramp_up=ramp,
            ramp_down=ramp,
        )

    def _ramps(self) -> Floats:
        """The first stated of the ramps, an hour. A short table has results in their place."""
        ramp = np.zeros(self.gen.shape[1])
        if len(self.gen) > max(_RAMPS):
            for column, spans in _RAMPS.items():
                ramp = np.where(ramp == 0, spans * self.gen[column], ramp)
        if (odd := np.flatnonzero(~(ramp >= 0))).size:
            self.notes.append(
                f"the ramps of generators {listing(odd + 1)} are negative or NaN, and not used"
            )
        return np.where(ramp > 0, ramp / self.base, np.inf)

    def storage(self) -> Storage:
        """PowerModels' table, which sets no condition on the energy at the end."""
        store = _table(self.case, "storage", 17).T
        columns: dict[str, Any] = {ours: store[k] / self.base for ours, k in STORAGE_POWERS.items()}
        columns |= {ours: store[k] for ours, k in STORAGE_RATIOS.items()}
        in_service = whole_numbers(store[16], "storage", "its status") != 0
        if (idle := np.flatnonzero(in_service & (columns["rating"] == 0))).size:
            self.notes.append(
                f"storage {listing(idle + 1)}: a thermal_rating of 0 allows no power, "
                "as in PowerModels"
            )
        return Storage(
            **self._identity("storage", store.shape[1]),
            **columns,
            bus=bus_positions(self.ids, store[0], "storage", "its bus"),
            in_service=in_service,
        )

    def _costs(self, rows: Floats, count: int, owner: str) -> Any:
        return costs_of_rows(rows.tolist(), self.base, owner) or [None] * count

    def dc_lines(self) -> DcLines:
        line = _table(self.case, "dcline", 17).T
        count, costs = line.shape[1], _table(self.case, "dclinecost", 4)
        if len(costs) not in (0, count):
            raise InputError(f"dclinecost has {len(costs)} rows for {count} DC lines")
        powers = ("p", "pmin", "pmax", "qmin_from", "qmax_from", "qmin_to", "qmax_to", "loss0")
        return DcLines(
            **self._identity("dcline", count),
            **self._ends(line, "DC line"),
            **dict(zip(powers, line[[3, *range(9, 16)]] / self.base, strict=True)),
            loss1=line[16],
            cost=self._costs(costs, count, "the cost of DC line"),
            in_service=whole_numbers(line[2], "DC line", "its status") > 0,
        )

    def interfaces(self, branches: int) -> Interfaces:
        given = self.case.get("if")
        if not is_filled(given):
            return Interfaces.empty()
        if not isinstance(given, Mapping) or not {"map", "lims"} <= given.keys():
            raise InputError("its interfaces (the field 'if') need both 'map' and 'lims'")
        pairs, limits = _table(given, "map", 2).T, _table(given, "lims", 3).T
        ids: Ints = whole_numbers(limits[0], "if.lims row", "its interface")
        owners = whole_numbers(pairs[0], "if.map row", "its interface").tolist()
        signed = whole_numbers(pairs[1], "if.map row", "its branch").tolist()
        members: dict[int, list[tuple[int, float]]] = {}
        for owner, branch in zip(owners, signed, strict=True):
            if not 1 <= abs(branch) <= branches:
                raise InputError(f"interface {owner}: there is no branch {abs(branch)}")
            members.setdefault(owner, []).append((abs(branch), 1.0 if branch > 0 else -1.0))
        columns: dict[str, Any] = {
            "name": [""] * len(ids),
            "members": [tuple(members.get(number, ())) for number in ids.tolist()],
        }
        return Interfaces(ids, **columns, lower=limits[1] / self.base, upper=limits[2] / self.base)

"""Egret's model data as a Network."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import (
    ISOLATED,
    PQ,
    PV,
    REFERENCE,
    Branches,
    Buses,
    DcLines,
    Generators,
    Interfaces,
    Network,
    PolynomialCost,
)
from pyomo_dopf.grid.readers.conventions import angle_limits, base_power, rating
from pyomo_dopf.grid.readers.egret_elements import Elements, copied, numbering
from pyomo_dopf.grid.readers.validation import require_distinct_buses, validate

BUS_TYPES = {"PQ": PQ, "PV": PV, "ref": REFERENCE, "isolated": ISOLATED}
RATINGS = {
    "rate_a": "rating_long_term",
    "rate_b": "rating_short_term",
    "rate_c": "rating_emergency",
}
DC_REACTIVE_BOUNDS = {
    "qmin_from": "qf_min",
    "qmax_from": "qf_max",
    "qmin_to": "qt_min",
    "qmax_to": "qt_max",
}
_MODELLED = {
    "bus",
    "load",
    "shunt",
    "generator",
    "branch",
    "dc_branch",
    "interface",
    "area",
    "zone",
}
_NOT_MODELLED = {"storage", "contingency", "security_constraint", "fuel_supply"}


@np.errstate(all="ignore")
def network_from_egret(
    data: Mapping[str, Any], name: str, *, period: int | None = None, handled: Collection[str] = ()
) -> Network:
    """The checked Network of `ModelData.data`, with a copy of that as its `source`.

    Time series are refused, unless `period` picks one of their values. So are elements that a
    Network cannot hold, except for the types (and `p_price`) that the caller has `handled`.
    """
    for key in ("elements", "system"):
        if not isinstance(data.get(key), Mapping):
            raise InputError(f"Egret data needs {key!r} as a dict")
    reader = _Reader(data, period)
    reader.refuse_unmodelled(handled)
    tables = reader.buses(), reader.branches(), reader.generators(), reader.dc_lines()
    interfaces = reader.interfaces(tables[1])
    try:
        source = copied(dict(data))
    except RecursionError:
        raise InputError("the data is nested too deeply") from None
    return validate(Network(name, reader.base, *tables, interfaces, tuple(reader.notes), source))


class _Reader:
    """The elements of one case, and the remarks that reading them gives rise to."""

    def __init__(self, data: Mapping[str, Any], period: int | None) -> None:
        self.data, self.period = data, period
        if "baseMVA" not in data["system"]:
            raise InputError("its system has no baseMVA")
        self.base = base_power(data["system"]["baseMVA"])
        self.bus = self._elements("bus")
        self.row_of_bus = {name: row for row, name in enumerate(self.bus.names)}
        require_distinct_buses(np.array(numbering(self.bus.names)))
        self.notes: list[str] = []

    def _elements(self, kind: str) -> Elements:
        return Elements(self.data, kind, self.period)

    def _note(self, elements: Elements, rows: Bools, remark: str) -> None:
        if rows.any():
            names = listing(elements.names[row] for row in np.flatnonzero(rows))
            self.notes.append(f"{elements.kind} {names}: {remark}")

    def refuse_unmodelled(self, handled: Collection[str]) -> None:
        for kind, table in self.data["elements"].items():
            if kind in _MODELLED or kind in handled or not isinstance(table, Mapping):
                continue
            for name, element in table.items():
                given = element if isinstance(element, Mapping) else {}
                matters = kind in _NOT_MODELLED or "bus" in given or "from_bus" in given
                if matters and given.get("in_service", True):
                    raise InputError(
                        f"{kind} {name!r} is not modelled and would change the answer; "
                        "remove it, or set its in_service to False"
                    )
        loads, shunts = self._elements("load"), self._elements("shunt")
        for elements, key, usual in ((loads, "p_price", None), (shunts, "shunt_type", "fixed")):
            for row, on in enumerate(elements.in_service()):
                if on and key not in handled and elements.rows[row].get(key, usual) != usual:
                    raise elements.error(
                        row, f"its {key} is not modelled and would change the answer"
                    )

    def _bus_totals(self, kind: str, *keys: str) -> dict[str, Floats]:
        elements = self._elements(kind)
        at, on = elements.positions("bus", self.row_of_bus), elements.in_service()
        return {
            key: np.bincount(at[on], elements.numbers(key, 0)[on], len(self.bus)) / self.base
            for key in keys
        }

    def buses(self) -> Buses:
        bus, system = self.bus, self.data["system"]
        totals = self._bus_totals("load", "p_load", "q_load") | self._bus_totals(
            "shunt", "gs", "bs"
        )
        kind = np.array([BUS_TYPES.get(str(given), PQ) for given in bus.values("matpower_bustype")])
        if (reference := system.get("reference_bus")) is not None:
            if str(reference) not in self.row_of_bus:
                raise InputError(f"its reference_bus is unknown bus {reference!r:.40}")
            kind[self.row_of_bus[str(reference)]] = REFERENCE
        groups: dict[str, Any] = {
            key: numbering(
                [
                    "1" if label is None else str(label).removesuffix(".0")
                    for label in bus.values(key)
                ]
            )
            for key in ("area", "zone")
        }
        return Buses(
            **bus.identity(),
            **groups,
            kind=np.where(bus.in_service(), kind, ISOLATED),
            pd=totals["p_load"],
            qd=totals["q_load"],
            gs=totals["gs"],
            bs=totals["bs"],
            vm=bus.numbers("vm", 1),
            va=np.radians(bus.numbers("va", 0)),
            base_kv=bus.numbers("base_kv", 0),
            vmin=bus.numbers("v_min", 0.9),
            vmax=bus.numbers("v_max", 1.1),
        )

    def _ends(self, lines: Elements) -> dict[str, Any]:
        return {end: lines.positions(end, self.row_of_bus) for end in ("from_bus", "to_bus")}

    def _note_penalties(self, elements: Elements) -> None:
        priced = np.array([p is not None for p in elements.values("violation_penalty")], dtype=bool)
        self._note(elements, priced, "violation_penalty is not used, so the limit is hard")

    def branches(self) -> Branches:
        line = self._elements("branch")
        self._note_penalties(line)
        zero = line.numbers("rating_long_term", np.inf) == 0
        self._note(line, zero, "a rating of 0 is read as unlimited, where Egret allows no flow")
        # Egret passes over the tap and shift of what it is told is a line.
        plain = np.array([str(kind) == "line" for kind in line.values("branch_type")], dtype=bool)
        degrees = np.array(
            [line.numbers("angle_diff_min", -360), line.numbers("angle_diff_max", 360)]
        )
        angle_min, angle_max = angle_limits(degrees, line.names, self.notes)
        ratings: Any = {
            ours: rating(line.numbers(key, 0), self.base) for ours, key in RATINGS.items()
        }
        return Branches(
            **line.identity(),
            **self._ends(line),
            **ratings,
            r=line.numbers("resistance", 0),
            x=line.numbers("reactance"),
            charging=line.numbers("charging_susceptance", 0),
            tap=np.where(plain, 1.0, line.numbers("transformer_tap_ratio", 1)),
            shift=np.where(plain, 0.0, np.radians(line.numbers("transformer_phase_shift", 0))),
            angle_min=angle_min,
            angle_max=angle_max,
            in_service=line.in_service(),
        )

    def generators(self) -> Generators:
        unit = self._elements("generator")
        return Generators(
            **unit.identity(),
            startup_cost=unit.numbers("startup_cost", 0, lists_too=True),
            shutdown_cost=unit.numbers("shutdown_cost", 0),
            bus=unit.positions("bus", self.row_of_bus),
            pg=unit.numbers("pg", 0) / self.base,
            qg=unit.numbers("qg", 0) / self.base,
            vg=unit.numbers("vg", 1),
            pmin=unit.numbers("p_min", 0) / self.base,
            pmax=unit.numbers("p_max") / self.base,
            qmin=unit.numbers("q_min", -np.inf) / self.base,
            qmax=unit.numbers("q_max", np.inf) / self.base,
            cost=self._costs(unit),
            q_cost=np.array(unit.curves("q_cost", self.base), dtype=object),
            in_service=unit.in_service(),
        )

    def _costs(self, unit: Elements) -> Any:
        """`p_cost`, else `p_fuel` at the fuel's price; renewables with neither are free."""
        costs = unit.curves("p_cost", self.base)
        price, idle = unit.numbers("fuel_cost", 0), unit.numbers("non_fuel_no_load_cost", 0)
        fuels = unit.curves("p_fuel", self.base, price, idle)
        both = np.array([bool(a and b) for a, b in zip(costs, fuels, strict=True)], dtype=bool)
        self._note(unit, both, "it has both p_cost and p_fuel; an OPF uses p_cost, as Egret's does")
        for row, element in enumerate(unit.rows):
            if costs[row] is None and fuels[row] is not None:
                if element.get("fuel_cost") is None:
                    raise unit.error(row, "it has a fuel curve (p_fuel) and no fuel_cost")
                costs[row] = fuels[row]
            elif costs[row] is None and element.get("generator_type") == "renewable":
                costs[row] = PolynomialCost((0.0,))
        return costs

    def dc_lines(self) -> DcLines:
        """Egret's are lossless and symmetric; the other attributes are those that we write."""
        line = self._elements("dc_branch")
        self._note_penalties(line)
        limit = line.numbers("rating_long_term", np.inf)
        reactive: Any = {
            ours: line.numbers(key, 0) / self.base for ours, key in DC_REACTIVE_BOUNDS.items()
        }
        return DcLines(
            **line.identity(),
            **self._ends(line),
            **reactive,
            p=line.numbers("pf", 0) / self.base,
            pmin=np.maximum(line.numbers("pf_min", -np.inf), -limit) / self.base,
            pmax=np.minimum(line.numbers("pf_max", np.inf), limit) / self.base,
            loss0=line.numbers("loss0", 0) / self.base,
            loss1=line.numbers("loss1", 0),
            cost=np.array(line.curves("p_cost", self.base), dtype=object),
            in_service=line.in_service(),
        )

    def interfaces(self, branches: Branches) -> Interfaces:
        group = self._elements("interface")
        self._note_penalties(group)
        ids = dict(zip(branches.name, branches.id.tolist(), strict=True)) if len(group) else {}
        members: Any = []
        for row, element in enumerate(group.rows):
            lines, signs = element.get("lines"), element.get("line_orientation")
            if not all(isinstance(given, list | tuple) for given in (lines, signs)):
                raise group.error(row, "it needs the lists 'lines' and 'line_orientation'")
            if len(lines) != len(signs) or any(sign not in (-1, 0, 1) for sign in signs):
                raise group.error(row, "its line_orientation needs a 1, -1 or 0 for each line")
            if strange := [repr(line) for line in lines if str(line) not in ids]:
                raise group.error(row, f"it lists unknown branch {listing(strange)}")
            members.append(
                tuple((ids[str(k)], float(s)) for k, s in zip(lines, signs, strict=True))
            )
        return Interfaces(
            **group.identity(),
            members=members,
            lower=group.numbers("minimum_limit", -np.inf) / self.base,
            upper=group.numbers("maximum_limit", np.inf) / self.base,
        ).take(group.in_service())

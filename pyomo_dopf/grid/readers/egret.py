"""Egret's model data as a Network."""

from collections.abc import Collection, Mapping
from dataclasses import replace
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
    Interfaces,
    Network,
)
from pyomo_dopf.grid.readers import egret_horizon, egret_supply
from pyomo_dopf.grid.readers.conventions import angle_limits, positive_number, rating
from pyomo_dopf.grid.readers.egret_elements import Elements, copied, numbering
from pyomo_dopf.grid.readers.outage_list import idle_outages
from pyomo_dopf.grid.readers.validation import require_distinct_buses, validate

BUS_TYPES = {"PQ": PQ, "PV": PV, "ref": REFERENCE, "isolated": ISOLATED}
RATINGS = {
    "rate_a": "rating_long_term",
    "rate_b": "rating_short_term",
    "rate_c": "rating_emergency",
}
ZERO_RATING = "a rating of 0 is read as unlimited, where Egret allows no flow"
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
    "storage",
    "contingency",
    "area",
    "zone",
}
_NOT_MODELLED = {"security_constraint", "fuel_supply"}


@np.errstate(all="ignore")
def network_from_egret(
    data: Mapping[str, Any], name: str, *, period: int | None = None, handled: Collection[str] = ()
) -> Network:
    """The checked Network of `ModelData.data`, with a copy of that as its `source`.

    Several `time_keys` make a horizon, unless `period` picks one of them. Elements that a Network
    cannot hold are refused, except for the types (and `p_price`) that the caller has `handled`.
    """
    for key in ("elements", "system"):
        if not isinstance(data.get(key), Mapping):
            raise InputError(f"Egret data needs {key!r} as a dict")
    reader = _Reader(data, period)
    reader.refuse_unmodelled(handled)
    net = reader.network(name)
    if reader.over_time:
        net = egret_horizon.with_horizon(net, data)
    try:
        source = copied(dict(data))
    except RecursionError:
        raise InputError("the data is nested too deeply") from None
    notes = (*net.notes, *idle_outages(net, net.branches.guarded))
    return validate(replace(net, notes=notes, source=source))


def lost_branches(listed: Elements) -> list[str | None]:
    """The name of each contingency's branch; None if it has none, or is out of service."""
    names: list[str | None] = []
    pairs = zip(listed.values("branch_contingency"), listed.in_service(), strict=True)
    for row, (given, on) in enumerate(pairs):
        lost = given if isinstance(given, list | tuple) else [given]
        if on and len(lost) > 1:
            raise listed.error(row, "the loss of several branches at once is not modelled")
        names.append(str(lost[0]) if on and lost and lost[0] is not None else None)
    return names


class _Reader:
    """The elements of one case, and the remarks that reading them gives rise to."""

    def __init__(self, data: Mapping[str, Any], period: int | None) -> None:
        self.data, self.period = data, period
        if "baseMVA" not in data["system"]:
            raise InputError("its system has no baseMVA")
        self.base = positive_number(data["system"]["baseMVA"], "baseMVA")
        self.over_time = period is None and egret_horizon.period_count(data) > 1
        self.bus = self._elements("bus")
        self.row_of_bus = {name: row for row, name in enumerate(self.bus.names)}
        require_distinct_buses(np.array(numbering(self.bus.names)))
        self.notes: list[str] = []

    def _elements(self, kind: str) -> Elements:
        if self.over_time:
            return egret_horizon.FirstPeriod(self.data, kind)
        return Elements(self.data, kind, self.period)

    def network(self, name: str) -> Network:
        buses, branches = self.buses(), self.branches()
        at, base, hours = self.row_of_bus, self.base, egret_horizon.period_hours(self.data)
        units = egret_supply.generators(self._elements("generator"), at, base, self.notes)
        stores = egret_supply.storage(self._elements("storage"), at, base, hours, self.notes)
        tables = buses, branches, units, self.dc_lines(), self.interfaces(branches)
        return Network(name, base, *tables, tuple(self.notes), storage=stores, period_hours=hours)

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

    def _guarded(self, line: Elements) -> Bools:
        listed, known = self._elements("contingency"), set(line.names)
        lost, on = lost_branches(listed), listed.in_service()
        for row, name in enumerate(lost):
            if name is not None and name not in known:
                raise listed.error(row, f"its branch_contingency is unknown branch {name!r:.40}")
        empty = on & np.array([name is None for name in lost], dtype=bool)
        self.notes += listed.note(empty, "it has no branch_contingency, so it is not used")
        priced = on & listed.has("violation_penalty")
        self.notes += listed.note(priced, "a contingency's own violation_penalty is not used")
        wanted = set(lost)
        return np.array([name in wanted for name in line.names], dtype=bool)

    def branches(self) -> Branches:
        line = self._elements("branch")
        zero = line.numbers("rating_long_term", np.inf) == 0
        self.notes += line.note(zero, ZERO_RATING)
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
            penalty=line.numbers("violation_penalty", np.inf),
            guarded=self._guarded(line),
        )

    def dc_lines(self) -> DcLines:
        """Egret's are lossless and symmetric; the other attributes are those that we write."""
        line = self._elements("dc_branch")
        priced = line.has("violation_penalty")
        self.notes += line.note(priced, "violation_penalty is not used, so the limit is hard")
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
            penalty=group.numbers("violation_penalty", np.inf),
        ).take(group.in_service())

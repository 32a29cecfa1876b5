"""PowerModels' network data, as its JSON holds it."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Cost, Network
from pyomo_dopf.grid.readers.conventions import unused_fields
from pyomo_dopf.grid.readers.converted.draft import INF, Draft, malformed, unlimited
from pyomo_dopf.grid.readers.matpower import RAMP_SPANS
from pyomo_dopf.grid.readers.matpower_costs import cost_of_row

_REFUSED = {
    "multinetwork": "several networks",
    "conductors": "several conductors",
    "busdc": "a DC grid",
    "dcbus": "a DC grid",
}
_ENDS = ("fr", "to")
_STORAGE_POWERS = {
    "energy": "energy",
    "energy_max": "energy_rating",
    "charge_max": "charge_rating",
    "discharge_max": "discharge_rating",
    "qmin": "qmin",
    "qmax": "qmax",
    "standby": "p_loss",
    "q_standby": "q_loss",
}


def network_from_powermodels(data: Mapping[str, Any], name: str) -> Network:
    """The Network of the data, per unit or not. Elements keep their indices as ids."""
    for key, what in _REFUSED.items():
        if data.get(key):
            raise InputError(f"its field {key!r} says it holds {what}, which is not modelled")
    if not isinstance(data.get("per_unit"), bool):
        raise InputError("PowerModels data needs 'per_unit' as true or false")
    reader = _Reader(data)
    parts: dict[str, Callable[[_Element], None]] = {
        "bus": reader.bus,
        "load": reader.load,
        "shunt": reader.shunt,
        "gen": reader.generator,
        "branch": reader.branch,
        "switch": reader.switch,
        "dcline": reader.dc_line,
        "storage": reader.storage,
    }
    for kind, add in parts.items():
        for element in reader.elements(kind):
            with malformed(element.label):
                add(element)
    reader.draft.notes += unused_fields(data, parts)
    with malformed("time_elapsed"):
        hours = float(data.get("time_elapsed", 1))
    return reader.draft.network(name, period_hours=hours)


class _Element:
    """The fields of one element, in MW and degrees. Julia writes what is infinite as null."""

    def __init__(self, kind: str, key: str, fields: Any, base: float | None) -> None:
        self.label, self.fields, self.base = f"{kind} {key}", fields, base
        with malformed(self.label):
            self.id = _whole(fields.get("index", key), "index")
            self.identity = {"id": self.id, "name": str(fields.get("name") or "").strip()}

    def number(self, key: str, missing: float | None = None) -> float:
        given = self.fields.get(key)
        if given is None and missing is not None:
            return missing
        if given is None:
            raise InputError(f"it has no {key}")
        if not isinstance(given, int | float):
            raise InputError(f"its {key} is {given!r:.40}, not a number")
        return float(given)

    def whole(self, key: str, missing: int | None = None) -> int:
        return _whole(self.number(key, missing), key)

    def power(self, key: str, missing: float | None = None) -> float:
        return self.number(key, missing) * (self.base or 1.0)

    def bounds(self, lower: str, upper: str) -> tuple[float, float]:
        for key in {lower, upper} - self.fields.keys():
            raise InputError(f"it has no {key}")
        return self.power(lower, -INF), self.power(upper, INF)

    def angle(self, key: str, missing: float) -> float:
        angle = self.number(key, missing)
        return math.degrees(angle) if self.base else angle

    def ends(self) -> dict[str, Any]:
        return {"from_bus": self.whole("f_bus"), "to_bus": self.whole("t_bus")}

    def cost(self, base: float) -> Cost | None:
        if "cost" not in self.fields:
            return None
        model, numbers = self.number("model"), [float(each) for each in self.fields["cost"]]
        if model == 1 and len(numbers) % 2:
            raise InputError("its piecewise cost is not a list of pairs")
        row = [model, 0, 0, len(numbers) / (2 if model == 1 else 1), *numbers]
        # PowerModels takes a cost with no terms as 0.
        return cost_of_row(row if numbers else [2, 0, 0, 1, 0], 1.0 if self.base else base)


def _whole(given: Any, key: str) -> int:
    number = float(given)
    if not abs(number) < 2**53 or number % 1:
        raise InputError(f"its {key} is {given!r}, not a whole number")
    return int(number)


class _Reader:
    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data, self.draft = data, Draft(data.get("baseMVA"))

    def elements(self, kind: str) -> Iterator[_Element]:
        given = self.data.get(kind) or {}
        if not isinstance(given, Mapping):
            raise InputError(f"its {kind!r} is not an object of elements by index")
        base = self.draft.base if self.data["per_unit"] else None
        found = sorted((_Element(kind, *each, base) for each in given.items()), key=lambda e: e.id)
        for k, element in enumerate(found):
            if k and element.id == found[k - 1].id:
                raise InputError(f"{element.label}: its index is also that of {found[k - 1].label}")
            yield element

    def bus(self, bus: _Element) -> None:
        self.draft.add(
            "buses",
            **bus.identity,
            kind=bus.whole("bus_type"),
            area=bus.whole("area", 1),
            zone=bus.whole("zone", 1),
            vm=bus.number("vm", 1),
            va=bus.angle("va", 0),
            base_kv=bus.number("base_kv", 0),
            vmin=bus.number("vmin", 0),
            vmax=bus.number("vmax", INF),
        )

    def load(self, load: _Element) -> None:
        if load.whole("status", 1):
            self.draft.draw(load.whole("load_bus"), pd=load.power("pd"), qd=load.power("qd"))

    def shunt(self, shunt: _Element) -> None:
        if shunt.whole("status", 1):
            self.draft.draw(shunt.whole("shunt_bus"), gs=shunt.power("gs"), bs=shunt.power("bs"))

    def generator(self, unit: _Element) -> None:
        (pmin, pmax), (qmin, qmax) = unit.bounds("pmin", "pmax"), unit.bounds("qmin", "qmax")
        ramps = (spans * unit.power(key, 0) for key, spans in RAMP_SPANS.items())
        ramp = next((each for each in ramps if each > 0), INF)
        self.draft.add(
            "generators",
            **unit.identity,
            bus=unit.whole("gen_bus"),
            pg=unit.power("pg", 0),
            qg=unit.power("qg", 0),
            vg=unit.number("vg", 1),
            pmin=pmin,
            pmax=pmax,
            qmin=qmin,
            qmax=qmax,
            cost=unit.cost(self.draft.base),
            startup_cost=unit.number("startup", 0),
            shutdown_cost=unit.number("shutdown", 0),
            in_service=unit.whole("gen_status", 1) != 0,
            ramp_up=ramp,
            ramp_down=ramp,
        )

    def branch(self, line: _Element) -> None:
        ratings = {f"rate_{k}": unlimited(line.power(f"rate_{k}", 0)) for k in "abc"}
        if line.number("c_rating_a", 0):
            self.draft.remark(line.label, "its current rating is not used, as in PowerModels' OPF")
        lower, upper = line.angle("angmin", -INF), line.angle("angmax", INF)
        if lower == upper == 0:
            lower, upper = -INF, INF
        if any(90 <= abs(limit) < INF for limit in (lower, upper)) or lower == -INF:
            self.draft.remark(
                line.label, "its angle limits are as stated, where PowerModels would make them ±60°"
            )
        start, end = (complex(line.number(f"g_{k}", 0), line.number(f"b_{k}", 0)) for k in _ENDS)
        self.draft.add_branch(
            (start, end),
            **line.identity,
            **line.ends(),
            **ratings,
            r=line.number("br_r"),
            x=line.number("br_x"),
            tap=line.number("tap", 1) or 1.0,
            shift=line.angle("shift", 0),
            angle_min=lower if lower > -359.99 else -INF,
            angle_max=upper if upper < 359.99 else INF,
            in_service=line.whole("br_status", 1) != 0,
        )

    def switch(self, switch: _Element) -> None:
        if switch.whole("status", 1) and switch.whole("state"):
            last = self.draft.rows["branches"][-1:]
            self.draft.add_branch(
                id=last[0]["id"] + 1 if last else 1,
                name=switch.label,
                **switch.ends(),
                rate_a=switch.power("thermal_rating", INF),
            )
            self.draft.remark(switch.label, "it is closed, and read as a branch of no impedance")

    def dc_line(self, line: _Element) -> None:
        loss0, loss1 = line.power("loss0"), line.number("loss1")
        (pmin, pmax), (least, most) = line.bounds("pminf", "pmaxf"), line.bounds("pmint", "pmaxt")
        # Both ends have bounds, on what enters the line: p_to = loss0 - (1 - loss1) p_from.
        low, high = sorted((loss0 - bound) / (1 - loss1) for bound in (least, most))
        pmin, pmax = max(pmin, low), min(pmax, high)
        # PowerModels bounds what each end draws.
        start, end = line.bounds("qminf", "qmaxf"), line.bounds("qmint", "qmaxt")
        self.draft.add(
            "dc_lines",
            **line.identity,
            **line.ends(),
            p=line.power("pf", 0),
            pmin=pmax if math.isclose(pmin, pmax, rel_tol=1e-12) else pmin,
            pmax=pmax,
            qmin_from=-start[1],
            qmax_from=-start[0],
            qmin_to=-end[1],
            qmax_to=-end[0],
            loss0=loss0,
            loss1=loss1,
            cost=line.cost(self.draft.base),
            in_service=line.whole("br_status", 1) != 0,
        )

    def storage(self, store: _Element) -> None:
        ratios = ("charge_efficiency", "discharge_efficiency", "r", "x")
        self.draft.add(
            "storage",
            **store.identity,
            **{ours: store.power(theirs) for ours, theirs in _STORAGE_POWERS.items()},
            **{key: store.number(key) for key in ratios},
            bus=store.whole("storage_bus"),
            rating=store.power("thermal_rating", INF),
            in_service=store.whole("status", 1) != 0,
        )

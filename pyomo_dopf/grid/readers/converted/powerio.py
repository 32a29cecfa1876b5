"""Grids that the `powerio` library parses, from its own model of them.

Its MATPOWER and PowerModels writers drop three-winding transformers, so they are not used.
"""

import json
import math
import re
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, import_extra
from pyomo_dopf.grid.network import ISOLATED, PQ, PV, REFERENCE, Cost, Network
from pyomo_dopf.grid.readers.converted.draft import INF, Draft, malformed, unlimited
from pyomo_dopf.grid.readers.matpower_costs import cost_of_row

SCHEDULED = "it is held at its scheduled power, as the file gives it no range"
_KINDS = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_MOST_REMARKS = 8
# What the library says when it leaves out something that carries real power.
_LOST_POWER = re.compile(
    r"(?i)\b(vsc|multi.?terminal|ntermdc|facts|indmach|induction|dc ?transmission ?line|mtdc)"
)

_Row = dict[str, Any]


def network_from_powerio(content: bytes, token: str, name: str) -> Network:
    """The Network of a file in the format that the library calls `token`."""
    model, remarks = parse(content, token)
    for _, text in remarks:
        if _LOST_POWER.search(text):
            raise InputError(f"powerio would leave out what carries power: {text}")
    draft = draft_of(model)
    texts = list(dict.fromkeys(text.partition(";")[0] for _, text in remarks))
    draft.notes += [f"powerio: {text}" for text in texts[:_MOST_REMARKS]]
    if rest := texts[_MOST_REMARKS:]:
        draft.notes.append(f"powerio has {len(rest)} more remarks; `powerio.parse` lists them all")
    return draft.network(name)


def parse(content: bytes, token: str) -> tuple[_Row, list[tuple[str, str]]]:
    """The library's model of a file, and the code and text of each of its remarks."""
    library = import_extra("powerio", "formats", "reading this format")
    try:
        module = library.parse(content, format=token)
        value = json.loads(library.serialize(module).text)["value"]
    except ValueError as error:
        raise InputError(re.sub(r"^[A-Z_.]+: ", "", str(error))) from None
    if value["type"] != "powerio.BalancedNetwork":
        raise InputError(f"it holds a {value['type']}, not one balanced network")
    return value["data"], [(each.code, each.message) for each in module.diagnostics]


def draft_of(model: _Row) -> Draft:
    """The model's elements."""
    draft = Draft(model["base_mva"])
    parts = {
        "buses": _bus,
        "loads": _load,
        "shunts": _shunt,
        "static_var_compensators": _compensator,
        "generators": _generator,
        "branches": _branch,
        "transformers_3w": _star,
        "switches": _switch,
        "hvdc": _dc_line,
        "storage": _storage,
    }
    for table, add in parts.items():
        for row in model.get(table, ()):
            # A kind that earlier releases of the library did not have comes wrapped.
            row = row["value"] if row.keys() == {"type", "value"} else row
            with malformed(f"{row.get('name') or row.get('uid')} among its {table}"):
                add(draft, _with_infinities(row))
    return draft


def _with_infinities(row: _Row) -> _Row:
    spelt = {"Infinity": INF, "-Infinity": -INF, "NaN": math.nan}
    return {k: spelt.get(v, v) if isinstance(v, str) and k != "name" else v for k, v in row.items()}


def _pick(row: _Row, *keys: str) -> _Row:
    return {key: row[key] for key in keys}


def _ratings(row: _Row) -> _Row:
    return {key: unlimited(row[key]) for key in ("rate_a", "rate_b", "rate_c")}


def _cost(row: _Row, base: float) -> Cost | None:
    cost = row.get("cost")
    return cost and cost_of_row([cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]], base)


def _bus(draft: Draft, bus: _Row) -> None:
    columns = _pick(bus, "id", "vm", "va", "base_kv", "vmin", "vmax", "area", "zone")
    draft.add("buses", **columns, name=(bus["name"] or "").strip(), kind=_KINDS[bus["kind"]])


def _load(draft: Draft, load: _Row) -> None:
    if not load["in_service"]:
        return
    powers, law, vm = (
        _pick(load, "p", "q"),
        load["voltage_model"] or {},
        draft.bus(load["bus"])["vm"],
    )
    parts = [
        (law.get(f"{k}_constant_current", 0), law.get(f"{k}_constant_impedance", 0)) for k in "pq"
    ]
    if np.any(parts) or law.get("kind") not in (None, "zip", "constant_power"):
        draft.remark(
            f"the load at bus {load['bus']}",
            "it depends on the voltage, and is fixed at what it draws at the stored one",
        )
    pd, qd = (
        total + current * (vm - 1) + impedance * (vm**2 - 1)
        for total, (current, impedance) in zip(powers.values(), parts, strict=True)
    )
    draft.draw(load["bus"], pd=pd, qd=qd)


def _shunt(draft: Draft, shunt: _Row) -> None:
    if shunt["in_service"]:
        draft.draw(shunt["bus"], gs=shunt["g"], bs=shunt["b"])
        if shunt["control"] and shunt["control"]["mode"] != "locked":
            draft.remark(f"the shunt at bus {shunt['bus']}", "it is held at its present step")


def _compensator(draft: Draft, device: _Row) -> None:
    if device["in_service"]:
        draft.remark(f"the compensator at bus {device['bus']}", "its reactive power is left out")


def _storage(draft: Draft, store: _Row) -> None:
    if store["in_service"]:
        raise InputError("storage is not read from this format")


def _generator(draft: Draft, unit: _Row) -> None:
    cost = unit["cost"] or {}
    draft.add(
        "generators",
        **_pick(unit, "bus", "pg", "qg", "vg", "pmin", "pmax", "qmin", "qmax", "in_service"),
        name=unit.get("name", ""),
        cost=_cost(unit, draft.base),
        startup_cost=cost.get("startup", 0),
        shutdown_cost=cost.get("shutdown", 0),
    )


def _correction(table: _Row | None, ratio: float, shift: float) -> complex:
    """The factor on a transformer's impedance at its ratio or angle, between the table's points."""
    if not table:
        return 1
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    at = ratio if table["variable"] == "ratio" else shift
    return complex(np.interp(at, [point["value"] for point in points], factors))


def _note_control(draft: Draft, name: str, winding: _Row) -> None:
    control = winding.get("control")
    if control and control["mode"] != "fixed" and control.get("enabled", True):
        draft.remark(f"transformer {name}", "its ratio and angle are held where they stand")


def _branch(draft: Draft, line: _Row) -> None:
    tap, name = line["tap"] or 1.0, line.get("name") or ""
    table = line["extras"].get("impedance_correction")
    impedance = complex(line["r"], line["x"])
    impedance *= _correction(table, line.get("first_ratio") or tap, line["shift"])
    ground = line["charging"] or {
        "g_fr": 0,
        "g_to": 0,
        "b_fr": line["b"] / 2,
        "b_to": line["b"] / 2,
    }
    lower, upper = line["angmin"], line["angmax"]
    draft.add_branch(
        (complex(ground["g_fr"], ground["b_fr"]), complex(ground["g_to"], ground["b_to"])),
        name=name,
        from_bus=line["from"],
        to_bus=line["to"],
        r=impedance.real,
        x=impedance.imag,
        tap=tap,
        **_ratings(line),
        **_pick(line, "shift", "in_service"),
        angle_min=lower if lower and lower > -360 else -INF,
        angle_max=upper if upper and upper < 360 else INF,
    )
    label = name or str(len(draft.rows["branches"]))
    if line["in_service"]:
        _note_control(draft, label, line)
        if line["current_ratings"] and not line["rate_a"]:
            _rate_by_current(draft, line, label)


def _rate_by_current(draft: Draft, line: _Row, label: str) -> None:
    kv, row = draft.bus(line["from"])["base_kv"], draft.rows["branches"][-1]
    for k in "abc":
        row[f"rate_{k}"] = unlimited(
            math.sqrt(3) * kv * line["current_ratings"][f"c_rating_{k}"] / 1000
        )
    draft.remark(f"branch {label}", "its current rating is read as MVA at the nominal voltage")


def _star(draft: Draft, unit: _Row) -> None:
    """A three-winding transformer as three branches to a new bus: z1 = (z12 + z31 - z23) / 2."""
    windings, extras = unit["windings"], unit["extras"]
    tables = extras.get("impedance_correction") or [None] * 3
    factors = [_correction(t, w["tap"], w["shift"]) for t, w in zip(tables, windings, strict=True)]
    pairs = np.array([complex(z["r"], z["x"]) for z in unit["z"]])
    if extras.get("psse_zcod"):
        pairs, factors = pairs * factors, [1] * 3
    own = (pairs + np.roll(pairs, 1) - np.roll(pairs, -1)) / 2 * factors
    # What cancels must be 0, which is a short, and not a rounding error.
    own = own.round(13)
    on = [unit["in_service"] and each for each in extras.get("winding_in_service", [True] * 3)]
    on = [
        each and draft.bus(w["bus"])["kind"] != ISOLATED
        for each, w in zip(on, windings, strict=True)
    ]
    first, name = draft.bus(windings[0]["bus"]), "_".join(str(w["bus"]) for w in windings)
    name += f"_{extras.get('id', 1)}"
    star = draft.unused_bus_number()
    draft.add(
        "buses",
        id=star,
        name=f"star {name}",
        kind=PQ if any(on) else ISOLATED,
        **_pick(first, "area", "zone", "base_kv"),
        vm=unit["star_vm"],
        va=unit["star_va"],
        # It is no place in the grid, so its voltage has no limits of its own.
        vmin=0.5,
        vmax=1.5,
    )
    magnetising = complex(unit["mag_g"], unit["mag_b"]) * windings[0]["tap"] ** 2
    for k, winding in enumerate(windings):
        draft.add_branch(
            (0j if k else magnetising, 0j),
            name=f"{name} winding {k + 1}",
            from_bus=winding["bus"],
            to_bus=star,
            r=own[k].real,
            x=own[k].imag,
            **_pick(winding, "tap", "shift"),
            **_ratings(winding),
            in_service=on[k],
        )
        if on[k]:
            _note_control(draft, name, winding)
    draft.remark(f"bus {star}", "it is added, as the star point of a three-winding transformer")


def _switch(draft: Draft, switch: _Row) -> None:
    extras = switch.get("extras", {})
    draft.add_branch(
        name=f"switch {switch['uid']}",
        from_bus=switch["from"],
        to_bus=switch["to"],
        x=extras.get("psse_xpu", 0.0),
        rate_a=unlimited(switch["thermal_rating"]),
        rate_b=unlimited(extras.get("psse_rate2")),
        rate_c=unlimited(extras.get("psse_rate3")),
        in_service=switch["closed"],
    )


def _dc_line(draft: Draft, line: _Row) -> None:
    extras = line["extras"]
    name = " ".join(str(extras.get("psse_dc_name", line["uid"])).split())
    columns = _pick(line, "pmin", "pmax", "loss0", "loss1")
    sides = {"from": (line["qminf"], line["qmaxf"]), "to": (line["qmint"], line["qmaxt"])}
    if "psse_dc_rectifier_tail" in extras or "psse_dc_vschd" in extras:
        sent, arrived = line["pf"], line["pt"]
        if line["in_service"] and (arrived < 0 or sent > 2 * arrived):
            raise InputError(f"it would lose {sent - arrived:g} MW of {sent:g} MW")
        columns = {"pmin": sent, "pmax": sent, "loss0": sent - arrived}
        sides = {
            "from": _converter_range(sent, extras.get("psse_dc_rectifier_tail", ())),
            "to": _converter_range(arrived, extras.get("psse_dc_inverter_tail", ())),
        }
        if line["in_service"]:
            draft.remark(f"DC line {name}", SCHEDULED)
    for side, (least, most) in sides.items():
        columns |= {f"qmin_{side}": least, f"qmax_{side}": most}
    draft.add(
        "dc_lines",
        name=name,
        from_bus=line["from"],
        to_bus=line["to"],
        p=line["pf"],
        **columns,
        cost=_cost(line, draft.base),
        in_service=line["in_service"],
    )


def _converter_range(power: float, fields: Any) -> tuple[float, float]:
    """A line-commutated converter draws P tan φ, where cos φ = (cos α + cos(α + μ)) / 2.

    The least is at its least firing angle with no overlap μ. The most is taken at its greatest
    with α + μ = 60°, as MATPOWER does.
    """
    greatest, least = (math.radians(float(each or 0)) for each in [*fields, 0, 0, 0][1:3])
    angles = least, math.acos((math.cos(greatest) + 0.5) / 2)
    drawn = sorted(abs(power * math.tan(angle)) for angle in angles)
    return -drawn[1], -drawn[0]

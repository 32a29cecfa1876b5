"""What joins buses in `powerio`'s model: branches, three-winding transformers and DC lines."""

import math
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import ISOLATED, PQ, Cost
from pyomo_dopf.grid.readers.converted.draft import INF, Draft, unlimited
from pyomo_dopf.grid.readers.matpower_costs import cost_of_row

SCHEDULED = "it is held at its scheduled power, as the file gives it no range"

Row = dict[str, Any]


def pick(row: Row, *keys: str) -> Row:
    return {key: row[key] for key in keys}


def _ratings(row: Row) -> Row:
    return {key: unlimited(row[key]) for key in ("rate_a", "rate_b", "rate_c")}


def cost_of(row: Row, base: float) -> Cost | None:
    cost = row.get("cost")
    return cost and cost_of_row([cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]], base)


def _correction(table: Row | None, ratio: float, shift: float) -> complex:
    """The factor on a transformer's impedance at its ratio or angle, between the table's points."""
    if not table:
        return 1
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    at = ratio if table["variable"] == "ratio" else shift
    return complex(np.interp(at, [point["value"] for point in points], factors))


def _note_control(draft: Draft, name: str, winding: Row) -> None:
    control = winding.get("control")
    if control and control["mode"] != "fixed" and control.get("enabled", True):
        draft.remark(f"transformer {name}", "its ratio and angle are held where they stand")


def add_branch(draft: Draft, line: Row) -> None:
    tap, name = line["tap"] or 1.0, line.get("name") or ""
    table = line["extras"].get("impedance_correction")
    impedance = complex(line["r"], line["x"])
    impedance *= _correction(table, tap, line["shift"])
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
        **pick(line, "shift", "in_service"),
        angle_min=lower if lower and lower > -360 else -INF,
        angle_max=upper if upper and upper < 360 else INF,
    )
    label = name or str(len(draft.rows["branches"]))
    if line["in_service"]:
        _note_control(draft, label, line)
        if line["current_ratings"] and not line["rate_a"]:
            _rate_by_current(draft, line, label)


def _rate_by_current(draft: Draft, line: Row, label: str) -> None:
    kv, row = draft.bus(line["from"])["base_kv"], draft.rows["branches"][-1]
    for k in "abc":
        row[f"rate_{k}"] = unlimited(
            math.sqrt(3) * kv * line["current_ratings"][f"c_rating_{k}"] / 1000
        )
    draft.remark(f"branch {label}", "its current rating is read as MVA at the nominal voltage")


def add_star(draft: Draft, unit: Row) -> None:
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
        **pick(first, "area", "zone", "base_kv"),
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
            **pick(winding, "tap", "shift"),
            **_ratings(winding),
            in_service=on[k],
        )
        if on[k]:
            _note_control(draft, name, winding)
    draft.remark(f"bus {star}", "it is added, as the star point of a three-winding transformer")


def add_switch(draft: Draft, switch: Row) -> None:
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


def add_dc_line(draft: Draft, line: Row) -> None:
    extras = line["extras"]
    name = " ".join(str(extras.get("psse_dc_name", line["uid"])).split())
    columns = pick(line, "pmin", "pmax", "loss0", "loss1")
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
        cost=cost_of(line, draft.base),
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

"""Grids that the `powerio` library parses, from its own model of them.

Its MATPOWER and PowerModels writers drop three-winding transformers, so they are not used.
"""

import json
import math
import re
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, import_extra
from pyomo_dopf.grid.network import ISOLATED, PQ, PV, REFERENCE, Network
from pyomo_dopf.grid.readers.converted.draft import INF, Draft, malformed
from pyomo_dopf.grid.readers.converted.powerio_branches import (
    Row,
    add_branch,
    add_dc_line,
    add_star,
    add_switch,
    cost_of,
    pick,
)

_KINDS = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
# What the library says when it leaves out something that carries real power.
_LOST_POWER = re.compile(
    r"(?i)\b(vsc|multi.?terminal|ntermdc|facts|indmach|gne|induction|dc ?transmission ?line|mtdc)"
)


def network_from_powerio(content: bytes, token: str, name: str) -> Network:
    """The Network of a file in the format that the library calls `token`."""
    model, remarks = parse(content, token)
    for _, text in remarks:
        if _LOST_POWER.search(text):
            raise InputError(f"powerio would leave out what carries power: {text}")
    if token == "psse-rawx":
        _name_machines(model["generators"], json.loads(content)["network"].get("generator"))
    draft = draft_of(model)
    unused = []
    for text in dict.fromkeys(text.partition(";")[0] for _, text in remarks):
        if table := re.search(r"DATA (\w+) has \d+ row.* not modeled", text):
            unused.append(table[1])
        else:
            draft.notes.append(f"powerio: {text}")
    if unused:
        draft.notes.append(f"these of its tables are not used: {', '.join(unused)}")
    return draft.network(name)


def _name_machines(units: list[Row], table: Any) -> None:
    """The library's model has no place for the ids that tell a bus's machines apart."""
    if units and "machid" in table["fields"] and len(table["data"]) == len(units):
        column = table["fields"].index("machid")
        for unit, row in zip(units, table["data"], strict=True):
            unit["name"] = f"{unit['bus']}_{str([*row[column:], 1][0] or 1).strip()}"


def parse(content: bytes, token: str) -> tuple[Row, list[tuple[str, str]]]:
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


def draft_of(model: Row) -> Draft:
    """The model's elements."""
    draft = Draft(model["base_mva"])
    parts = {
        "buses": _bus,
        "loads": _load,
        "shunts": _shunt,
        "static_var_compensators": _compensator,
        "generators": _generator,
        "branches": add_branch,
        "transformers_3w": add_star,
        "switches": add_switch,
        "hvdc": add_dc_line,
        "storage": _storage,
    }
    for table, add in parts.items():
        for row in model.get(table, ()):
            # A kind that earlier releases of the library did not have comes wrapped.
            row = row["value"] if row.keys() == {"type", "value"} else row
            with malformed(f"{row.get('name') or row.get('uid')} among its {table}"):
                add(draft, _with_infinities(row))
    return draft


def _with_infinities(row: Row) -> Row:
    spelt = {"Infinity": INF, "-Infinity": -INF, "NaN": math.nan}
    return {k: spelt.get(v, v) if isinstance(v, str) and k != "name" else v for k, v in row.items()}


def _bus(draft: Draft, bus: Row) -> None:
    columns = pick(bus, "id", "vm", "va", "base_kv", "vmin", "vmax", "area", "zone")
    draft.add("buses", **columns, name=(bus["name"] or "").strip(), kind=_KINDS[bus["kind"]])


def _load(draft: Draft, load: Row) -> None:
    if not load["in_service"]:
        return
    powers, law, vm = (
        pick(load, "p", "q"),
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


def _shunt(draft: Draft, shunt: Row) -> None:
    if shunt["in_service"]:
        draft.draw(shunt["bus"], gs=shunt["g"], bs=shunt["b"])
        if shunt["control"] and shunt["control"]["mode"] != "locked":
            draft.remark(f"the shunt at bus {shunt['bus']}", "it is held at its present step")


def _compensator(draft: Draft, device: Row) -> None:
    if device["in_service"]:
        draft.remark(f"the compensator at bus {device['bus']}", "its reactive power is left out")


def _storage(draft: Draft, store: Row) -> None:
    if store["in_service"]:
        raise InputError("storage is not read from this format")


def _generator(draft: Draft, unit: Row) -> None:
    cost = unit["cost"] or {}
    draft.add(
        "generators",
        **pick(unit, "bus", "pg", "qg", "vg", "pmin", "pmax", "qmin", "qmax", "in_service"),
        name=unit.get("name", ""),
        cost=cost_of(unit, draft.base),
        startup_cost=cost.get("startup", 0),
        shutdown_cost=cost.get("shutdown", 0),
    )

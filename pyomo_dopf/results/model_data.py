"""A Result as an Egret ModelData."""

import math
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.writers.egret_writer import element_names, to_egret
from pyomo_dopf.results.record import Record
from pyomo_dopf.results.tables import Columns

_FLOWS = {name: name for name in ("pf", "pt", "qf", "qt")}
# For each table: Egret's element type, and its attribute for each of our columns.
_FIELDS = {
    "buses": (
        "bus",
        {"va": "va", "vm": "vm", "lmp": "lmp", "lmp_q": "qlmp", "pd": "pl", "qd": "ql"}
        | {"shed": "p_balance_violation", "q_shed": "q_balance_violation"},
    ),
    "generators": ("generator", {"pg": "pg", "qg": "qg"}),
    "branches": ("branch", _FLOWS | {"overload": "pf_violation", "loss": "pfl"}),
    "dc_lines": ("dc_branch", _FLOWS),
    "interfaces": ("interface", {"pf": "pf", "overload": "pf_violation"}),
}


def to_model_data(result: Record, network: Network) -> Any:
    """A new ModelData of the network, with the answer in the fields that Egret fills."""
    from egret.data.model_data import ModelData

    if "pg" not in result.tables.get("generators", {}):
        raise InputError(f"the result has no dispatch to write: it is {result.status}")
    if result.fingerprint not in ("", network.fingerprint):
        raise InputError(f"the result is of {result.case}, and {network.name} is another network")
    data = to_egret(network)
    data["system"]["total_cost"] = result.objective
    for table, (kind, fields) in _FIELDS.items():
        if table not in result.tables or not data["elements"].get(kind):
            continue
        columns = _in_egret_signs(result.tables[table], data["system"], network)
        by_name = {str(name): element for name, element in data["elements"][kind].items()}
        ids, names = getattr(network, table).id.tolist(), element_names(network, table)
        name_of = dict(zip(ids, names, strict=True))
        elements = [by_name[name_of[number]] for number in next(iter(columns.values())).tolist()]
        for column, field in fields.items():
            if column in columns:
                _fill(elements, field, columns[column].tolist())
    return ModelData(data)


def _fill(elements: list[dict[str, Any]], field: str, values: list[float]) -> None:
    wanted = any(values) or not field.endswith("violation")
    for element, value in zip(elements, values, strict=True):
        if (wanted or field in element) and not math.isnan(value):
            element[field] = value + 0.0


def _in_egret_signs(columns: Columns, system: dict[str, Any], net: Network) -> Columns:
    if "overload" in columns:
        return columns | {"overload": np.copysign(columns["overload"], columns["pf"])}
    if "va" not in columns:
        return columns
    names = dict(zip(element_names(net, "buses"), net.buses.id.tolist(), strict=True))
    at_reference = columns["va"][columns["bus"] == names.get(str(system.get("reference_bus")))]
    # In Egret's DC models power flows towards the larger angle; in its AC ones, away from it.
    sign = 1 if "vm" in columns else -1
    angles = sign * (columns["va"] - np.nansum(at_reference))
    return columns | {"va": angles + (system.get("reference_bus_angle") or 0.0)}

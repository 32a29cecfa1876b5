"""Which format a file or an object is in, told from its content."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.converted import powerio, psse
from pyomo_dopf.grid.readers.converted.pandapower import from_json, network_from_pandapower
from pyomo_dopf.grid.readers.converted.powermodels import network_from_powermodels
from pyomo_dopf.grid.readers.converted.pypsa import network_from_pypsa
from pyomo_dopf.grid.readers.converted.pypsa_tables import of_folder, of_netcdf, of_network
from pyomo_dopf.grid.readers.matpower_files import tables_of_mat, tables_of_script
from pyomo_dopf.grid.readers.text import decode, read_bytes
from pyomo_dopf.grid.readers.validation import validate

Loaded: TypeAlias = Mapping[str, Any] | Network
"""MATPOWER's tables or JSON as they are, or the checked Network of another tool's grid."""

FORMATS = (
    "the formats are MATPOWER (.m, .mat), PSS/E (RAW, RAWX), the JSON of Egret, PowerModels and "
    "pandapower, PyPSA (a CSV folder, netCDF), PowerWorld (.aux), PSLF (.epc) and IEEE CDF"
)
COMMITMENT_KEYS = {"thermal_generators", "time_periods", "Parameters", "Generators"}
"""Those of PGLib-UC and of UnitCommitment.jl."""
# Keys of which JSON needs one to be worth a closer look.
_KEYS = {"elements", "system", "baseMVA", "bus", "gen", "branch", *COMMITMENT_KEYS}
# How the formats begin that `powerio` reads unaided, by its names for them.
_MARKS = {
    "powerworld": r"(?im)^\s*(DATA\s*\w*\s*\(\s*Bus\s*,|Bus\s*\(\s*(BusNum|Number)\b)",
    "pslf": r"(?im)\A\s*title\s*$(?s:.*?)^bus data\s*\[",
    "ieee-cdf": r"(?m)\A\s*.*\nBUS DATA FOLLOWS",
}
# No result has a table of these names.
_PYPSA_TABLES = ("network", "lines", "transformers", "links", "loads")
_NOT_CASES = {".pwb": "PowerWorld's binary", ".sav": "binary", ".py": "Python", ".csv": "CSV"}


def is_pypsa_folder(path: Any) -> bool:
    """Whether a directory has PyPSA's tables. A result or a partition may be a `buses.csv` too."""
    folder = Path(path)
    try:
        others = ((folder / f"{name}.csv").is_file() for name in _PYPSA_TABLES)
        return (folder / "buses.csv").is_file() and any(others)
    except OSError:
        return False


def from_path(path: Path, name: str) -> Loaded:
    """What a file or a folder holds."""
    if is_pypsa_folder(path):
        return validate(network_from_pypsa(of_folder(path), name))
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir may raise)
        raise InputError(
            "cannot read a directory that holds no PyPSA network; split files are only for "
            "`dopf solve` and `dopf commit`"
        )
    content = read_bytes(path)
    # The suffix only words the error for content that is in none of the formats.
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if re.match(rb"MATLAB \d\.\d MAT-file", content):
        return tables_of_mat(content)
    if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return validate(network_from_pypsa(of_netcdf(path), name))
    try:
        text = decode(content)
    except InputError:
        if suffix == ".mat":
            return tables_of_mat(content)
        _refuse_by_suffix(suffix)
        raise
    if re.match(r"\s*\{", text):
        return _from_json(text, name)
    if psse.is_raw(text):
        return validate(psse.network_from_raw(text, name))
    for token, mark in _MARKS.items():
        if not re.search(r"\bmpc\.|\bfunction\b.*=", text[:5000]) and re.search(mark, text):
            return validate(powerio.network_from_powerio(text.encode(), token, name))
    try:
        return tables_of_script(text)
    except InputError:
        if suffix == ".m" or re.search(r"\b(mpc|baseMVA|bus)\b\s*[.=]|\bfunction\b.*=", text):
            raise
    if suffix == ".mat":
        return tables_of_mat(content)
    if suffix == ".json":
        return _from_json(text, name)
    _refuse_by_suffix(suffix)
    raise InputError(f"it is in no known format; {FORMATS}")


def from_object(case: Any) -> tuple[str, Loaded]:
    """The name and the content of a dict, a ModelData, or a pandapower or PyPSA network."""
    tools = {kind.__module__.partition(".")[0] for kind in type(case).__mro__}
    if "pandapower" in tools and isinstance(case, Mapping):
        name = str(case.get("name") or "case")
        return name, validate(network_from_pandapower(case, name))
    if "pypsa" in tools and hasattr(case, "snapshot_weightings"):
        name = str(case.name or "case")
        return name, validate(network_from_pypsa(of_network(case), name))
    data = case if isinstance(case, Mapping) else getattr(case, "data", None)
    if not isinstance(data, Mapping):
        raise InputError(
            f"cannot read a case from a {type(case).__name__}; give a path, a case's name, "
            "a PYPOWER or PowerModels dict, an Egret ModelData, or a pandapower or PyPSA network"
        )
    system = data.get("system")
    given = system.get("model_name", system.get("name")) if isinstance(system, dict) else None
    name = given if isinstance(given, str) else "case"
    return name, validate(network_from_powermodels(data, name)) if _is_powermodels(data) else data


def _refuse_by_suffix(suffix: str) -> None:
    if suffix in _NOT_CASES:
        raise InputError(f"{_NOT_CASES[suffix]} files are not read as cases; {FORMATS}") from None


def _is_powermodels(data: Mapping[str, Any]) -> bool:
    return isinstance(data.get("bus"), Mapping) or ("multinetwork" in data and "nw" in data)


def _from_json(text: str, name: str) -> Loaded:
    data = _json_object(text)
    old_tables = isinstance(data.get("bus"), Mapping) and "_class" in data["bus"]
    if data.get("_class") == "pandapowerNet" or old_tables:
        return validate(network_from_pandapower(from_json(text), name))
    if _is_powermodels(data):
        return validate(network_from_powermodels(data, name))
    if isinstance(data.get("network"), Mapping) and "caseid" in data["network"]:
        return validate(powerio.network_from_powerio(text.encode(), "psse-rawx", name))
    if not data.keys() & _KEYS:
        raise InputError(f"the JSON is in no known format; {FORMATS}")
    return data


def _json_object(text: str) -> Mapping[str, Any]:
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(str(error)) from None
    if not isinstance(data, dict):
        raise InputError(f"the JSON is not an object; {FORMATS}")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON's reader would keep the last of two elements with one name, and say nothing."""
    members = dict(pairs)
    if len(members) < len(pairs):
        repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"duplicate name {repeated!r} in one JSON object")
    return members

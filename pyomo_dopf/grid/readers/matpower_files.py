"""MATPOWER's `.m` and `.mat` files, as dicts of tables."""

from collections.abc import Mapping
from typing import Any

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.readers.matlab.interpreter import run
from pyomo_dopf.grid.readers.matlab.mat_file import variables_of

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def tables_of_script(text: str) -> Mapping[str, Any]:
    """What MATLAB would get by running a case file."""
    outputs, variables = run(text)
    if not outputs:
        return _case_among(variables)
    if len(outputs) > 1:
        pairs = zip(_VERSION_1_OUTPUTS, outputs, strict=False)
        return {"version": "1"} | {key: variables[name] for key, name in pairs if name in variables}
    if not isinstance(variables.get(outputs[0]), dict):
        raise InputError(f"its function returns {outputs[0]!r}, but no such struct is filled in")
    return variables[outputs[0]]


def tables_of_mat(content: bytes) -> Mapping[str, Any]:
    """The case saved in a MAT-file, as a struct or as separate variables."""
    return _case_among(variables_of(content))


def _case_among(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    cases = [name for name, v in variables.items() if isinstance(v, dict) and "bus" in v]
    if isinstance(variables.get("mpc"), dict):
        return variables["mpc"]
    if len(cases) > 1:
        raise InputError(f"it holds several cases ({listing(cases)}), and none is called mpc")
    if cases:
        return variables[cases[0]]
    if "bus" not in variables:
        raise InputError("it holds no MATPOWER case: there is no bus table")
    return {key: variables[key] for key in (*_VERSION_1_OUTPUTS, "version") if key in variables}

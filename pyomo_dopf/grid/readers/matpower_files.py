"""MATPOWER's `.m` and `.mat` files, as dicts of tables."""

import io
import struct
import warnings
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.readers.matlab.interpreter import run
from pyomo_dopf.grid.readers.text import LARGEST_FILE, require_size

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_MAT_HEADER = 128
_MAT_COMPRESSED = 15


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
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("MAT-files of version 7.3 are not supported; save it with -v7")
    try:
        require_size(_unpacked_size(content))
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content))
        plain = {name: _plain(value) for name, value in variables.items()}
    except InputError:
        raise
    except Exception as error:  # SciPy answers a damaged file with errors of many kinds.
        raise InputError(f"not a readable MAT-file: {error}") from None
    return _case_among(plain)


def _unpacked_size(content: bytes) -> int:
    """The size of a MAT-file's variables, counted no further than just past the limit."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_MAT_HEADER - 2 : _MAT_HEADER])
    at, total = _MAT_HEADER, 0
    while order and at + 8 <= len(content) and total <= LARGEST_FILE:
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind == _MAT_COMPRESSED:
            packed = content[at + 8 : at + 8 + size]
            total += len(zlib.decompressobj().decompress(packed, LARGEST_FILE + 1))
        at += 8 + size
    return total


def _plain(value: Any) -> Any:
    """SciPy's structs as dicts, and its character arrays as text."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    if value.dtype.kind == "U":
        return value.astype(object) if value.size > 1 else "".join(value.flat)
    if value.dtype == object:
        return [_plain(cell) for cell in value.flat]
    return value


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

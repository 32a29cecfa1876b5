"""Reading cases: MATPOWER files and dicts, Egret data, and cases by name."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import named
from pyomo_dopf.grid.readers.egret import network_from_egret
from pyomo_dopf.grid.readers.matpower import network_from_matpower
from pyomo_dopf.grid.readers.matpower_files import tables_of_mat, tables_of_script
from pyomo_dopf.grid.readers.text import decode, naming, read_bytes
from pyomo_dopf.grid.readers.validation import validate

_OTHER_FORMATS = {
    ".raw": "PSS/E",
    ".rawx": "PSS/E",
    ".epc": "PSLF",
    ".pwb": "PowerWorld",
    ".aux": "PowerWorld",
    ".py": "Python",
    ".csv": "CSV",
}


def read(case: Any) -> Network:
    """Read a case and check it.

    Args:
        case: The path of a MATPOWER `.m` or `.mat` file or of an Egret `.json` file (any of
            them may be gzipped), `pglib:NAME`, `matpower:NAME`, `demo`, a PYPOWER dict, an Egret
            ModelData or its dict, or a Network. It is never changed.

    Raises:
        InputError: Naming the file, the line or element, and the cause.
    """
    if isinstance(case, Network):
        with naming(case.name):
            return validate(case)
    if isinstance(case, str) and case == "demo":
        from pyomo_dopf.grid.demo import demo

        return demo()
    name, data = load(case)
    with naming(case if isinstance(case, str | os.PathLike) else name):
        if "elements" in data:
            return network_from_egret(data, name)
        return network_from_matpower(data, name)


def load(case: Any) -> tuple[str, Mapping[str, Any]]:
    """The name of a file or object, and its data as MATPOWER's tables or as the JSON has it."""
    if not isinstance(case, str | os.PathLike):
        data = case if isinstance(case, Mapping) else getattr(case, "data", None)
        if not isinstance(data, Mapping):
            raise InputError(
                f"cannot read a case from a {type(case).__name__}; "
                "give a path, a case's name, a PYPOWER dict or an Egret ModelData"
            )
        system = data.get("system")
        name = system.get("model_name", system.get("name")) if isinstance(system, dict) else None
        return name if isinstance(name, str) else "case", data
    if isinstance(case, str) and named.is_named(case):
        name, path = named.locate(case)
    else:
        path = Path(os.path.expanduser(case))  # noqa: PTH111 (Path.expanduser raises on "~x")
        name = Path(path.name.removesuffix(".gz")).stem
    with naming(case):
        if not os.path.lexists(path):
            raise InputError(f"no such file{named.suggestion(path)}")
        return name, _parse(read_bytes(path), Path(path.name.lower().removesuffix(".gz")).suffix)


def _parse(content: bytes, suffix: str) -> Mapping[str, Any]:
    if suffix in _OTHER_FORMATS:
        raise InputError(
            f"{_OTHER_FORMATS[suffix]} files are not read as cases; "
            "give a MATPOWER .m or .mat file, or Egret's .json"
        )
    if suffix == ".mat" or re.match(rb"MATLAB \d\.\d MAT-file", content):
        return tables_of_mat(content)
    text = decode(content)
    if suffix == ".json" or re.match(r"\s*\{", text):
        return _json_object(text)
    return tables_of_script(text)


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
        raise InputError("the JSON is not an object with Egret's 'elements' and 'system'")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON's reader would keep the last of two elements with one name, and say nothing."""
    members = dict(pairs)
    if len(members) < len(pairs):
        repeated = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"duplicate name {repeated!r} in one JSON object")
    return members

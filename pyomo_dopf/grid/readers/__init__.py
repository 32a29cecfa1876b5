"""Reading cases."""

import re
from pathlib import Path
from typing import Any

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import named
from pyomo_dopf.grid.readers.matpower import network_from_matpower


def read(case: Any) -> Network:
    """The Network of a case."""
    if isinstance(case, Network):
        return case
    if case == "demo":
        from pyomo_dopf.grid.demo import demo

        return demo()
    name, path = named.locate(case) if named.is_named(str(case)) else (Path(case).stem, Path(case))
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    text = re.sub(r"%.*", "", path.read_text(encoding="latin-1"))
    if "idx_bus" in text or "sqrt" in text:
        raise InputError(f"{path}: MATLAB statements are not supported")
    tables: dict[str, Any] = {"baseMVA": re.findall(r"baseMVA\s*=\s*([\d.]+)", text)[0]}
    for key, body in re.findall(r"mpc\.(\w+)\s*=\s*\[([^\]]*)\]", text):
        tables[key] = [row.split() for row in re.split(r"[;\n]", body) if row.strip()]
    return network_from_matpower(tables, name)

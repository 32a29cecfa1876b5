"""Reading cases: files, other tools' objects, and cases by name."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import REFERENCE, Network
from pyomo_dopf.grid.readers import formats, named
from pyomo_dopf.grid.readers.cost_table import with_costs
from pyomo_dopf.grid.readers.egret import network_from_egret
from pyomo_dopf.grid.readers.matpower import network_from_matpower
from pyomo_dopf.grid.readers.text import naming
from pyomo_dopf.grid.readers.validation import validate


def read(case: Any, *, costs: Any = None) -> Network:
    """Read a case and check it.

    Args:
        case: The path of a file in one of the [formats](formats.md) (it may be gzipped) or of a
            PyPSA folder, `pglib:NAME`, `matpower:NAME`, `demo`, a PYPOWER or PowerModels dict, an
            Egret ModelData or its dict, a pandapower or PyPSA network, or a Network. It is never
            changed.
        costs: A [table of costs](formats.md#cost-tables) by generator, in place of the case's
            own: a file, a DataFrame, or a dict of columns.

    Raises:
        InputError: Naming the file, the line or element, and the cause.
    """
    if costs is not None:
        return validate(with_costs(read(case), costs))
    if isinstance(case, Network):
        with naming(case.name):
            return validate(case)
    if isinstance(case, str) and case == "demo":
        from pyomo_dopf.grid.demo import demo

        return demo()
    name, data = load(case)
    with naming(case if isinstance(case, str | os.PathLike) else name):
        return network_of(data, name)


def load(case: Any) -> tuple[str, Any]:
    """The name of a file or object, and what it holds: a `formats.Loaded`."""
    if not isinstance(case, str | os.PathLike):
        return formats.from_object(case)
    if isinstance(case, str) and named.is_named(case):
        name, path = named.locate(case)
    else:
        path = Path(os.path.expanduser(case))  # noqa: PTH111 (Path.expanduser raises on "~x")
        name = Path(path.name.removesuffix(".gz")).stem or "case"
    with naming(case):
        if not os.path.lexists(path):
            raise InputError(f"no such file{named.suggestion(path)}")
        return name, formats.from_path(path, name)


def network_of(data: formats.Loaded, name: str) -> Network:
    """The Network of what `load` gave."""
    if isinstance(data, Network):
        return _with_references_noted(data)
    if data.keys() & formats.COMMITMENT_KEYS and not data.keys() & {"elements", "bus"}:
        raise InputError("it is a unit commitment, which only `dopf commit` and `dopf split` take")
    convert = network_from_egret if "elements" in data else network_from_matpower
    return _with_references_noted(convert(data, name))


def _with_references_noted(net: Network) -> Network:
    """Other tools hold the angle of every reference bus, which forces a flow between them."""
    stated = np.flatnonzero(net.buses.kind == REFERENCE)
    if len(stated) < 2:
        return net
    from pyomo_dopf.grid.topology import islands

    further = np.delete(stated, np.unique(islands(net)[stated], return_index=True)[1])
    if not len(further):
        return net
    buses = listing(map(net.buses.label, further.tolist()))
    note = f"further reference buses in an island: bus {buses}; only the first one's angle is held"
    return replace(net, notes=(*net.notes, note))

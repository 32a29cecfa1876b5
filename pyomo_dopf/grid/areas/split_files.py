"""One file an area, so that no process needs the whole case."""

import hashlib
import os
import re
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, read_document, write_document
from pyomo_dopf.base.json_arrays import decode, encode
from pyomo_dopf.grid import network
from pyomo_dopf.grid.areas.area import Area, Areas, divide, require_enough_areas
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.readers import read
from pyomo_dopf.grid.readers.validation import validate

VERSION = 2
_NAME = re.compile(r"area-(\d+)-of-(\d+)\.json")
_TABLES: dict[str, type[network.Table]] = {
    "buses": network.Buses,
    "branches": network.Branches,
    "generators": network.Generators,
    "dc_lines": network.DcLines,
    "interfaces": network.Interfaces,
    "storage": network.Storage,
}
_COSTS = ("cost", "q_cost")
_SERIES = ("pd", "pmin", "pmax")


def _file(folder: Path, number: int, count: int) -> Path:
    return folder / f"area-{number + 1}-of-{count}.json"


def _counts(folder: Path) -> set[int]:
    found = (_NAME.fullmatch(file.name) for file in folder.glob("area-*.json"))
    return {int(match[2]) for match in found if match}


def split(
    case: Any, directory: PathLike, areas: Any = None, partitioner: str | None = None
) -> list[Path]:
    """Write one file an area, with its own buses, generators, storage and tie lines only.

    `areas` and `partitioner` are as for `partition`. `solve` takes the directory as a case.
    """
    net, folder = read(case), Path(directory)
    parts = partition(net, areas, partitioner)
    if others := _counts(folder) - {len(parts)}:
        raise InputError(
            f"{folder}: holds a split into {min(others)} areas; name another directory"
        )
    for note in net.notes:
        warnings.warn(f"{net.name}: {note}", stacklevel=2)
    # Tells files of one split from those of another, and reveals nothing.
    mark = hashlib.sha256(net.fingerprint.encode() + parts.index.astype("<i8").tobytes())
    files = []
    for number, area in enumerate(divide(net, parts).held):
        body = {
            "split": mark.hexdigest()[:16],
            "case": net.name,
            "area": area.label,
            "base_mva": net.base_mva,
            "own": encode(area.own),
            **{name: _encoded(getattr(area.net, name)) for name in _TABLES},
            "period_hours": net.period_hours,
            "horizon": area.net.horizon and _encoded_horizon(area.net.horizon),
        }
        files.append(_file(folder, number, len(parts)))
        write_document(files[-1], "area", VERSION, body)
    return files


def _encoded(table: network.Table) -> dict[str, Any]:
    return {
        name: [cost and asdict(cost) for cost in values]
        if name in _COSTS
        else list(values)
        if name == "members"
        else encode(values)
        for name, values in table.columns().items()
    }


def _encoded_horizon(horizon: network.Horizon) -> dict[str, Any]:
    """Most costs never change, so each is written once, and `cost` holds their places."""
    places: dict[network.Cost | None, int] = {}
    index = [places.setdefault(cost, len(places)) for cost in horizon.cost.ravel().tolist()]
    return {
        **{name: encode(getattr(horizon, name)) for name in _SERIES},
        "curves": [cost and asdict(cost) for cost in places],
        "cost": encode(np.array(index, dtype=np.int64).reshape(horizon.cost.shape)),
    }


def _horizon(saved: dict[str, Any]) -> network.Horizon:
    curves, index = (
        np.array([_cost(cost) for cost in saved["curves"]], object),
        decode(saved["cost"]),
    )
    if index.dtype.kind != "i" or np.any((index < 0) | (index >= len(curves))):
        raise ValueError("the costs of its horizon point outside its curves")
    pd, pmin, pmax = (decode(saved[name]).astype(float) for name in _SERIES)
    return network.Horizon(pd, pmin, pmax, curves[index])


def _cost(saved: dict[str, list[float]] | None) -> network.Cost | None:
    if saved is None:
        return None
    kind: Any = network.PolynomialCost if "coefficients" in saved else network.PiecewiseCost
    cost: network.Cost = kind(**{name: tuple(map(float, each)) for name, each in saved.items()})
    return cost


def _column(name: str, saved: Any) -> Any:
    if name in _COSTS:
        return [_cost(cost) for cost in saved]
    if name == "members":
        return [tuple((int(branch), float(weight)) for branch, weight in cut) for cut in saved]
    return decode(saved)


def is_split(case: Any) -> bool:
    """Whether the case is a directory, which can only be one of split files."""
    return isinstance(case, str | os.PathLike) and case not in ("demo", "") and os.path.isdir(case)  # noqa: PTH112


def read_split(directory: PathLike, comm: Communicator = SERIAL) -> Areas:
    """Open the files of the areas that fall to this process, and no others."""
    folder = Path(directory)
    counts = _counts(folder)
    if len(counts) != 1:
        found = "files of several splits" if counts else "no area files (`dopf split` writes them)"
        raise InputError(f"{folder}: this directory has {found}")
    count = counts.pop()
    require_enough_areas(count, comm)
    files = [_file(folder, number, count) for number in comm.share(list(range(count)))]
    opened = [_read_area(file) for file in files]
    heads = comm.gather(
        (file.name, mark, area.label) for file, (mark, area) in zip(files, opened, strict=True)
    )
    for number, (name, mark, label) in enumerate(heads):
        if mark != heads[0][1]:
            raise InputError(f"{folder}: {name} and {heads[0][0]} are from different splits")
        if label in [earlier[2] for earlier in heads[:number]]:
            raise InputError(f"{folder}: {name} holds area {label} a second time")
    held = tuple(area for _, area in opened)
    return Areas(held[0].net.name, tuple(label for _, _, label in heads), held, comm)


def _read_area(file: Path) -> tuple[str, Area]:
    saved = read_document(file, "area", VERSION)
    if saved["version"] == 1:
        # The columns that it lacks take their usual values.
        saved |= {"storage": _encoded(network.Storage.empty()), "horizon": None, "period_hours": 1}
    try:
        tables: dict[str, Any] = {
            name: kind(**{column: _column(column, each) for column, each in saved[name].items()})
            for name, kind in _TABLES.items()
        }
        net = network.Network(
            str(saved["case"]),
            float(saved["base_mva"]),
            **tables,
            horizon=None if saved["horizon"] is None else _horizon(saved["horizon"]),
            period_hours=float(saved["period_hours"]),
        )
        area = Area(saved["area"], net, decode(saved["own"]).astype(bool))
        _check(area)
        # Cases with one topology may still differ in their periods.
        periods = net.horizon and net.horizon.periods
        return f"{saved['split']} {periods} {net.period_hours}", area
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{file}: damaged area file: {cause}") from error


def _check(area: Area) -> None:
    net = area.net
    if area.own.shape != net.buses.id.shape or not isinstance(area.label, int | str):
        raise ValueError("its label or its list of own buses does not fit")
    if not 0 < net.base_mva < np.inf:
        raise ValueError(f"base_mva is {net.base_mva}")
    for name in _TABLES:
        table = getattr(net, name)
        for column, values in table.columns().items():
            if values.shape != table.id.shape:
                raise ValueError(f"{name}: column {column} has the wrong length")
            if values.dtype == float and np.isnan(values).any():
                raise ValueError(
                    f"{name} {table.label(np.isnan(values).argmax())}: {column} is NaN"
                )
            if column.endswith("bus") and np.any((values < 0) | (values >= len(net.buses))):
                raise ValueError(f"{name}: {column} points outside the bus table")
    if net.live["buses"].any():
        validate(net)

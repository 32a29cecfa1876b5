"""One file an area, so that no process needs the whole case."""

import hashlib
import os
import re
import warnings
from pathlib import Path
from typing import Any

from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, read_document, write_document
from pyomo_dopf.base.json_arrays import decode, encode
from pyomo_dopf.grid.areas.area import Area, Areas, divide, require_enough_areas
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.network import Storage
from pyomo_dopf.grid.network_json import decoded_network, encoded_network
from pyomo_dopf.grid.readers import read
from pyomo_dopf.grid.readers.validation import validate

VERSION = 2
_NAME = re.compile(r"area-(\d+)-of-(\d+)\.json")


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
            "area": area.label,
            "own": encode(area.own),
            **encoded_network(area.net),
        }
        files.append(_file(folder, number, len(parts)))
        write_document(files[-1], "area", VERSION, body)
    return files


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
        saved |= {
            "storage": {k: encode(v) for k, v in Storage.empty().columns().items()},
            "horizon": None,
        }
    try:
        net = decoded_network(saved)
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
    if net.live["buses"].any():
        validate(net)

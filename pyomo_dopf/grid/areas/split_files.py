"""One file an area, so that no process needs the whole case."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, read_document, write_document, writing_together
from pyomo_dopf.base.json_arrays import decode, encode
from pyomo_dopf.base.json_fields import DAMAGE
from pyomo_dopf.grid.areas.area import Area, Areas, divide, require_enough_areas
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.network import Storage
from pyomo_dopf.grid.network_json import decoded_network, encoded_network
from pyomo_dopf.grid.readers.formats import is_pypsa_folder
from pyomo_dopf.grid.readers.text import naming
from pyomo_dopf.grid.readers.validation import validate

if TYPE_CHECKING:
    from pyomo_dopf.grid.commitment.zones import ZoneData

T = TypeVar("T")
VERSION = 3
_NAME = re.compile(r"area-(\d+)-of-(\d+)\.json")


def _file(folder: Path, number: int, count: int) -> Path:
    return folder / f"area-{number + 1}-of-{count}.json"


def _counts(folder: Path) -> set[int]:
    found = (_NAME.fullmatch(file.name) for file in folder.glob("area-*.json"))
    return {int(match[2]) for match in found if match}


def split(
    case: Any,
    directory: PathLike,
    areas: Any = None,
    partitioner: str | None = None,
    *,
    zones: Any = None,
    **options: Any,
) -> list[Path]:
    """Write one file an area or zone, with its own buses, generators, storage and lines only.

    `solve` takes a directory of areas as a case, and `commit` one of zones. Egret's data over time
    may be either problem, so its files serve both unless a commitment's option is given.

    Args:
        case: As for `solve` or `commit`.
        directory: Where to write.
        areas: As for `partition`. A commitment has two by default.
        partitioner: As for `partition`.
        zones: In place of `areas`, for a commitment. One is generated for an OPF case.
        **options: For a commitment, as for `commit`: `hours` and `security`, and for a generated
            one `seed`, `reserve`, `no_load`, `keep_ratings` and `susceptance`.
    """
    from pyomo_dopf.grid.commitment.reader import problems_in
    from pyomo_dopf.grid.commitment.zone_files import encoded_zones
    from pyomo_dopf.grid.commitment.zones import zone_data, zoning_of

    if areas is not None and zones is not None:
        raise InputError("give areas or zones, not both")
    net, instance = problems_in(case, zones is not None, options)
    areas = zones if areas is None else areas
    bodies: dict[int | str, dict[str, Any]] = {}
    # Tells files of one split from those of another, and reveals nothing.
    mark = hashlib.sha256()
    if net is not None:
        areas, partitioner = partition(net, areas, partitioner), None
        mark.update(net.fingerprint.encode() + areas.index.astype("<i8").tobytes())
        for area in divide(net, areas).held:
            bodies[area.label] = {"own": encode(area.own), **encoded_network(area.net)}
    if instance is not None:
        areas = min(2, len(instance.net.buses)) if areas is None else areas
        cut = zone_data(instance, zoning_of(instance, areas, partitioner))
        # An area whose buses are all out of service is no zone.
        if len(bodies) in (0, len(cut.instances)):
            for label, zone in zip(cut.areas.labels, encoded_zones(cut), strict=True):
                bodies.setdefault(label, {})["zone"] = zone
                mark.update(json.dumps(zone).encode())
    if is_pypsa_folder(folder := Path(directory)):
        raise InputError(f"{folder}: holds PyPSA's tables; name another directory")
    if others := _counts(folder) - {len(bodies)}:
        raise InputError(
            f"{folder}: holds a split into {min(others)} areas; name another directory"
        )
    notes = [f"{net.name}: {note}" for note in net.notes] if net else []
    notes += [f"{instance.net.name}: {note}" for note in instance.notes] if instance else []
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=2)
    files = [_file(folder, number, len(bodies)) for number in range(len(bodies))]
    with writing_together():
        for file, (label, body) in zip(files, bodies.items(), strict=True):
            head = {"split": mark.hexdigest()[:16], "area": label}
            write_document(file, "area", VERSION, head | body)
    return files


def is_split(case: Any) -> bool:
    """Whether the case is a directory, other than one of PyPSA's tables."""
    is_path = isinstance(case, str | os.PathLike) and case not in ("demo", "")
    return is_path and os.path.isdir(case) and not is_pypsa_folder(case)  # noqa: PTH112


def read_split(directory: PathLike, comm: Communicator = SERIAL) -> Areas:
    """Open the files of the areas that fall to this process, and no others."""
    labels, held = _open(Path(directory), comm, _area)
    # Cases with one topology may still differ in their periods.
    periods = ((a.net.horizon and a.net.horizon.periods, a.net.period_hours) for a in held)
    if len(set(comm.about("the periods").gather(periods))) > 1:
        raise InputError(f"{directory}: its files are from different splits, over other periods")
    return Areas(held[0].net.name, labels, tuple(held), comm)


def read_zones(directory: PathLike, comm: Communicator = SERIAL) -> "ZoneData":
    """The same for the zones of a commitment."""
    from pyomo_dopf.grid.commitment.zone_files import decoded_zone, joined

    def zone(saved: dict[str, Any]) -> Any:
        if "zone" not in saved and "buses" in saved:
            raise _OtherProblem("it holds no commitment; `dopf split --zones N` writes one")
        return decoded_zone(saved["zone"])

    labels, held = _open(Path(directory), comm, zone)
    with naming(directory):
        return joined(held, labels, comm)


class _OtherProblem(Exception):
    """A sound file, for another command."""


def _open(
    folder: Path, comm: Communicator, decoded: Callable[[dict[str, Any]], T]
) -> tuple[tuple[int | str, ...], list[T]]:
    """The labels of all areas, and what this process's files hold."""
    counts = _counts(folder)
    if len(counts) != 1:
        found = "files of several splits" if counts else "no area files (`dopf split` writes them)"
        raise InputError(f"{folder}: this directory has {found}")
    count = counts.pop()
    require_enough_areas(count, comm)
    heads, held = [], []
    for file in (_file(folder, number, count) for number in comm.share(list(range(count)))):
        saved = read_document(file, "area", VERSION)
        try:
            if not isinstance(saved["area"], int | str):
                raise ValueError("its label is not a whole number or text")
            heads.append((file.name, saved["split"], saved["area"], comm.private))
            held.append(decoded(saved))
        except _OtherProblem as error:
            raise InputError(f"{file}: {error}") from None
        except DAMAGE as error:
            cause = f"no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{file}: damaged area file: {cause}") from error
    heads = comm.about("the files' names, the split's mark, and whether private").gather(heads)
    for number, (name, mark, label, private) in enumerate(heads):
        if private != comm.private:
            raise InputError(
                f"{folder}: the rank with {name} is {'' if private else 'not '}private; "
                "give --private to every rank or to none"
            )
        if mark != heads[0][1]:
            raise InputError(f"{folder}: {name} and {heads[0][0]} are from different splits")
        if label in [earlier[2] for earlier in heads[:number]]:
            raise InputError(f"{folder}: {name} holds area {label} a second time")
    return tuple(head[2] for head in heads), held


def _area(saved: dict[str, Any]) -> Area:
    if "zone" in saved and "buses" not in saved:
        raise _OtherProblem("it holds a zone of a commitment, which `dopf commit` solves")
    if saved["version"] == 1:
        # The columns that it lacks take their usual values.
        storage = {name: encode(values) for name, values in Storage.empty().columns().items()}
        saved |= {"storage": storage, "horizon": None}
    net, own = decoded_network(saved), decode(saved["own"]).astype(bool)
    if own.shape != net.buses.id.shape:
        raise ValueError("its list of own buses does not fit")
    if net.live["buses"].any():
        validate(net)
    return Area(saved["area"], net, own)

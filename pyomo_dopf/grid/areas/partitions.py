"""Partitions of the buses into areas: the case's own, computed ones, or a user's."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.base.csv_text import csv_text
from pyomo_dopf.base.errors import InputError, listing, require_choice
from pyomo_dopf.base.files import PathLike, write_atomically
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import read

HEADER = "# pyomo-dopf partition, version 1"
PARTITIONERS = ("metis", "boundary", "spectral")
DEFAULT_COUNT = 5
OWN_COUNTS = range(2, 9)
"""How many areas a case must name for them to be the default."""


@dataclass(frozen=True, eq=False)
class Partition:
    """Areas of a network: the bus numbered `buses[k]` lies in area `labels[index[k]]`."""

    buses: Ints
    index: Ints
    labels: tuple[int | str, ...]

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"Partition({len(self.buses)} buses in areas {listing(self.labels, most=10)})"

    def to_dict(self) -> dict[int, int | str]:
        """Each bus's area, by bus number."""
        labels = (self.labels[k] for k in self.index.tolist())
        return dict(zip(self.buses.tolist(), labels, strict=True))

    def save(self, path: PathLike) -> None:
        """Write the `bus,area` file that `areas=` reads."""
        write_atomically(path, self.to_csv())

    def to_csv(self) -> str:
        """The text of the `bus,area` file."""
        return f"{HEADER}\r\n{csv_text(('bus', 'area'), self.to_dict().items())}"


def partition(case: Any, areas: Any = None, partitioner: str | None = None) -> Partition:
    """Divide a case's buses into areas.

    Args:
        case: A Network, or anything that `read` takes.
        areas: A number of areas to compute; `"case"` for the case's own; a `bus,area` file; a
            mapping from bus number to label; or a Partition. By default, the case's own areas if
            it has 2 to 8, else five computed ones.
        partitioner: `metis` (contiguous, the default), `boundary` (fewest boundary buses) or
            `spectral`.
    """
    return partition_within(read(case), areas, partitioner, np.inf)


def partition_within(
    net: Network, areas: Any, partitioner: str | None, seconds: float
) -> Partition:
    """As `partition`. After so many seconds, a search keeps the best cut so far."""
    live = net.live["buses"]
    if areas is None:
        own = partitioner is None and len(np.unique(net.buses.area[live])) in OWN_COUNTS
        areas = "case" if own else min(DEFAULT_COUNT, int(live.sum()))
    if isinstance(areas, Integral) and not isinstance(areas, bool):
        return _computed(net, int(areas), partitioner or "metis", seconds)
    if partitioner is not None:
        raise InputError("a partitioner needs a number of areas, not a given partition")
    if isinstance(areas, Partition):
        return _given(net, areas.to_dict())
    if isinstance(areas, str) and areas == "case":
        return _given(net, dict(zip(net.buses.id.tolist(), net.buses.area.tolist(), strict=True)))
    if isinstance(areas, str | os.PathLike):
        from pyomo_dopf.grid.readers.area_table import read_area_table

        return _given(net, _spelt_alike(read_area_table(areas, net), areas))
    if isinstance(areas, Mapping):
        return _given(net, _spelt_alike(areas, "areas"))
    raise InputError(
        f"areas must be a whole number, a file, a mapping or a Partition, not {areas!r}"
    )


def _spelt_alike(label_of: Mapping[int, Any], source: object) -> dict[int, Any]:
    """The labels, with those that differ only in case or spacing spelt as the first of them."""
    first: dict[str, str] = {}
    texts = dict.fromkeys(label for label in label_of.values() if isinstance(label, str))
    meant = {text: first.setdefault("".join(text.split()).casefold(), text) for text in texts}
    if merged := [f"{text!r} as {same!r}" for text, same in meant.items() if text != same]:
        warnings.warn(
            f"{source}: labels that differ only in case or spacing are one area: {listing(merged)}",
            stacklevel=4,
        )
    return {bus: meant[each] if isinstance(each, str) else each for bus, each in label_of.items()}


def _given(net: Network, label_of: Mapping[int, Any]) -> Partition:
    ids, live = net.buses.id.tolist(), net.buses.id[net.live["buses"]].tolist()
    if strangers := label_of.keys() - set(ids):
        raise InputError(
            f"{net.name}: the areas name unknown bus {listing(sorted(strangers, key=str))}"
        )
    if missing := [bus for bus in live if bus not in label_of]:
        raise InputError(f"{net.name}: no area is given for bus {listing(missing)}")
    used = {int(k) if isinstance(k, Integral) else k for k in (label_of[bus] for bus in live)}
    if odd := [label for label in used if not isinstance(label, int | str)]:
        raise InputError(f"an area's label must be a whole number or text, not {odd[0]!r}")
    labels = sorted(used, key=lambda label: (isinstance(label, str), label))
    number = {label: k for k, label in enumerate(labels)}
    # Buses out of service need no area of their own.
    index = np.array([number.get(label_of.get(bus), 0) for bus in ids], dtype=np.int64)
    return Partition(net.buses.id, index, tuple(labels))


def _computed(net: Network, count: int, partitioner: str, seconds: float) -> Partition:
    require_choice("partitioner", partitioner, PARTITIONERS)
    active = net.active
    if not 1 <= count <= len(active.buses):
        raise InputError(
            f"{net.name}: cannot make {count} areas of {len(active.buses)} buses in service"
        )
    if partitioner == "boundary":
        from pyomo_dopf.grid.areas.min_boundary import TIME_LIMIT, min_boundary_areas

        divide: Any = partial(min_boundary_areas, time_limit=min(seconds, TIME_LIMIT))
    elif partitioner == "spectral":
        from pyomo_dopf.grid.areas.spectral import spectral_areas as divide
    else:
        from pyomo_dopf.grid.areas.metis import metis_areas as divide
    index = np.zeros(len(net.buses), dtype=np.int64)
    index[net.live["buses"]] = divide(active, count)
    return Partition(net.buses.id, index, tuple(range(1, count + 1)))

"""A load profile, from a file or from Python, as the horizon of a network."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import Horizon, Network
from pyomo_dopf.grid.readers import cells
from pyomo_dopf.grid.readers.profile_table import BUS, SCALE, hourly_table, wanted_columns
from pyomo_dopf.grid.readers.text import decode, naming, read_bytes


@dataclass(frozen=True, eq=False)
class Profile:
    """A row an hour: one scale if `buses` is None, or else the MW at each of those buses."""

    values: Floats
    buses: list[int] | None
    notes: tuple[str, ...]

    def over(self, net: Network) -> Network:
        """The network with this demand, of which it takes the columns of its own buses."""
        if net.horizon is not None:
            raise InputError(
                f"{net.name}: it has {net.horizon.periods} periods of its own, "
                "so it cannot take a profile"
            )
        notes = list(self.notes)
        if net.period_hours != 1:
            notes.append(f"a profile's periods last an hour, not the case's {net.period_hours:g} h")
        pd = net.buses.pd[:, None] * (
            self.values.T if self.buses is None else np.ones(len(self.values))
        )
        column = {bus: k for k, bus in enumerate(self.buses or ())}
        listed = np.isin(net.buses.id, list(column))
        pd[listed] = self.values.T[[column[bus] for bus in net.buses.id[listed]]] / net.base_mva
        if (dead := net.buses.id[listed & ~net.live["buses"]]).size:
            notes.append(f"the profile's load at bus {listing(dead)} is unused: it is isolated")
        horizon = Horizon.of(net, pd)
        return replace(net, horizon=horizon, period_hours=1.0, notes=(*net.notes, *notes))


def with_profile(net: Network, profile: Any) -> Network:
    """The network over the hours of a profile.

    Args:
        net: A network with no horizon.
        profile: A table with a row an hour, and a `scale` column or MW by bus: the path of a file,
            a DataFrame or a mapping. Or a sequence of scales. Other buses keep their load.
    """
    return read_profile(profile, [net], net.name).over(net)


def read_profile(
    profile: Any, nets: Sequence[Network], case: str, comm: Communicator = SERIAL
) -> Profile:
    """The profile, whose every bus is in one of the networks of some process."""
    is_file = isinstance(profile, str | os.PathLike)
    with naming(profile if is_file else "profile"):
        if is_file:
            where, headings, values, notes = hourly_table(decode(read_bytes(Path(profile))))
        else:
            where, notes = "", _uneven_times(profile)
            headings, values = _columns(profile)
        remarks = tuple(f"{profile if is_file else 'profile'}: {note}" for note in notes)
        is_scale = bool(SCALE.fullmatch(cells.word(str(headings[0]))))
        shape = f"{len(values)} hours {'of a scale' if is_scale else 'by bus'}"
        for other in comm.about("the hours and the kind of the profile").gather([shape]):
            if other != shape:
                raise InputError(f"it has {shape}, but another rank's has {other}")
        if is_scale:
            for hour in np.flatnonzero(values < 0)[:1]:
                raise InputError(f"the scale of hour {hour + 1} is negative ({values[hour, 0]:g})")
            return Profile(values, None, remarks)
        return Profile(values, _buses(headings, nets, comm, where, case), remarks)


def _buses(
    headings: Sequence[Any], nets: Sequence[Network], comm: Communicator, where: str, case: str
) -> list[int]:
    tables = [net.buses for net in nets]
    # A heading like "Bus 12" may be a bus's name as it stands.
    named = cells.identify(headings, tables, comm)
    short = [BUS.sub(r"\1", h) if isinstance(h, str) else h for h in headings]
    numbered = cells.identify(short, tables, comm)
    buses: dict[int, Any] = {}
    for heading, first, second in zip(headings, named, numbered, strict=True):
        bus = second if first is None else first
        if bus is None:
            raise InputError(
                f"{where}the column {heading!r:.40} is neither 'scale', nor the hour, "
                f"nor one bus of {case}"
            )
        if bus in buses:
            raise InputError(f"{where}two columns are of bus {bus}")
        buses[bus] = heading
    return list(buses)


def _columns(profile: Any) -> tuple[list[Any], Floats]:
    """The headings and the numbers of a profile that was given in Python."""
    is_table = isinstance(profile, Mapping) or hasattr(profile, "columns")
    given = list(profile.items()) if is_table else [("scale", profile)]
    headings, columns = [], []
    for k in wanted_columns([str(heading) for heading, _ in given]):
        heading, values = given[k]
        headings.append(int(heading) if isinstance(heading, int | np.integer) else str(heading))
        columns.append(_by_hour(values, f"the column {headings[-1]!r}" if is_table else "it"))
        if len(columns[-1]) != len(columns[0]):
            raise InputError(
                f"the column {headings[-1]!r} has {len(columns[-1])} hours, "
                f"and {headings[0]!r} has {len(columns[0])}"
            )
    return headings, np.column_stack(columns)


def _uneven_times(profile: Any) -> list[str]:
    """A note if the dates and times in a table, or in its index, are not an hour apart."""
    columns = [column for _, column in profile.items()] if hasattr(profile, "columns") else []
    index: Any = getattr(profile, "index", None)
    for times in (index, *columns):
        if getattr(getattr(times, "dtype", None), "kind", "") in ("M", "m"):
            uneven = np.flatnonzero(np.diff(times.values) != np.timedelta64(1, "h"))
            return [
                f"row {row + 2} is not an hour after the row before; each row is taken as an hour"
                for row in uneven[:1]
            ]
    return []


def _by_hour(given: Any, what: str) -> Floats:
    try:
        values = np.asarray(list(given))
        if values.ndim != 1 or values.dtype.kind not in "iufO" or isinstance(given, set | Mapping):
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} is not a sequence with one number for each hour") from None
    if not len(values):
        raise InputError(f"{what} has no hours")
    for hour in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{what} has {values[hour]} in hour {hour + 1}, not a finite number")
    return values

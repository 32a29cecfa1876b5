"""The tables of a PyPSA network, live or as it exports them. A folder needs no PyPSA."""

import importlib.util
import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError, import_extra, install_hint, listing
from pyomo_dopf.grid.readers.cells import word
from pyomo_dopf.grid.readers.text import decode, naming, read_bytes

COMPONENTS = (
    *("buses", "lines", "transformers", "generators", "loads", "links", "shunt_impedances"),
    *("storage_units", "stores", "line_types", "transformer_types"),
    *("global_constraints", "processes"),
)
_WEIGHTS = ("objective", "stores")
_FLAGS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Component:
    """One kind of element: a DataFrame by name, and one of snapshots by names for each series."""

    kind: str
    static: Any
    series: dict[str, Callable[[], Any]]
    snapshots: int

    def __len__(self) -> int:
        return len(self.static)

    @property
    def names(self) -> list[str]:
        """The elements' names."""
        return [str(name) for name in self.static.index]

    def text(self, key: str, usual: str = "") -> Any:
        """An attribute that is text."""
        given = self._column(key)
        cells = [usual] * len(self) if given is None else given.fillna("").astype(str)
        return np.array([cell or usual for cell in cells], dtype=object)

    def number(self, key: str, usual: float = 0.0) -> Floats:
        """An attribute that is a number or a flag; `usual` where it is not stated."""
        given = self._column(key)
        if given is None:
            return np.full(len(self), float(usual))
        values = _numbers(given.to_numpy(), f"{self.kind}: {key}")
        return np.where(np.isnan(values), usual, values)

    def over_time(self, key: str, usual: float = 0.0) -> Floats:
        """An attribute as elements by snapshots."""
        values = np.repeat(self.number(key, usual)[:, None], self.snapshots, axis=1)
        if key in self.series:
            frame = self.series[key]()
            rows = self.static.index.get_indexer(frame.columns)
            if (rows < 0).any():
                strangers = listing(map(repr, frame.columns[rows < 0]))
                raise InputError(f"{self.kind}: {key} has a series for unknown {strangers}")
            values[rows] = _numbers(frame.to_numpy().T, f"{self.kind}: the series of {key}")
            if not math.isnan(usual):
                self.refuse(np.isnan(values).any(axis=1), f"a gap in the series of {key}")
        return values

    def steady(self, key: str, usual: float = 0.0) -> Floats:
        """An attribute that PyPSA lets change with time, and a Network does not."""
        values = self.over_time(key, usual)
        same = (values == values[:, :1]) | (np.isnan(values) & np.isnan(values[:, :1]))
        self.refuse(~same.all(axis=1), f"a {key} that changes with time")
        return values[:, 0]

    def refuse(self, rows: Any, what: str, advice: str = "") -> None:
        """Refuse those of the marked elements that are active."""
        found = self.static.index[(np.asarray(rows) != 0) & (self.number("active", 1) != 0)]
        if len(found):
            raise InputError(
                f"{self.kind} {listing(map(repr, found))}: {what} is not modelled{advice}"
            )

    def _column(self, key: str) -> Any:
        if key in self.static:
            return self.static[key]
        for column in self.static.columns:
            if word(str(column)) == word(key):
                raise InputError(f"{self.kind}: PyPSA would pass over {column!r}; write {key!r}")
        return None


@dataclass(frozen=True)
class Tables:
    """A network's components, and the weights of its snapshots in the cost and in storage."""

    components: dict[str, Component]
    objective: Floats
    stores: Floats

    def __getitem__(self, kind: str) -> Component:
        return self.components[kind]

    def buses_of(self, each: Component, key: str) -> Ints:
        """The row of the bus that each element names in an attribute."""
        names = each.text(key)
        rows: Ints = self["buses"].static.index.get_indexer(names)
        for k in np.flatnonzero(rows < 0)[:1]:
            raise InputError(f"{each.kind} {each.names[k]!r}: its {key} is unknown {names[k]!r}")
        return rows


def _numbers(cells: Any, where: str) -> Floats:
    try:
        return np.asarray(cells, float)
    except (TypeError, ValueError):
        values = np.empty(cells.shape)
    for at, cell in np.ndenumerate(cells):
        text = str(cell).strip().lower()
        try:
            values[at] = _FLAGS[text] if text in _FLAGS else float(text or "nan")
        except ValueError:
            raise InputError(f"{where} holds {cell!r:.40}, which is not a number") from None
    return values


def _refuse(periods: bool, scenarios: bool, curves: bool) -> None:
    found = {"investment periods": periods, "scenarios": scenarios, "piecewise curves": curves}
    for what in filter(found.get, found):
        raise InputError(f"its {what} are not modelled")


def of_network(net: Any) -> Tables:
    """The tables of a live `pypsa.Network`."""
    import pandas as pd

    kinds = getattr(net, "c", {})
    curves = [
        f for k in COMPONENTS for f in getattr(getattr(kinds, k, None), "piecewise", {}).values()
    ]
    _refuse(net.snapshots.nlevels > 1, getattr(net, "has_scenarios", False), any(map(len, curves)))
    components = {}
    for kind in COMPONENTS:
        static = getattr(net, kind, pd.DataFrame())
        # Under PyPSA's newer interface, the attribute is the component and not its table.
        is_table = isinstance(static, pd.DataFrame)
        frames = getattr(net, f"{kind}_t", {}) if is_table else static.dynamic
        series = {
            key: lambda frame=frame: frame.reindex(net.snapshots)
            for key, frame in frames.items()
            if frame.shape[1]
        }
        table = static if is_table else static.static
        components[kind] = Component(kind, table, dict(series), len(net.snapshots))
    weights = net.snapshot_weightings
    return Tables(
        components, weights["objective"].to_numpy(float), weights["stores"].to_numpy(float)
    )


def of_netcdf(path: Path) -> Tables:
    """The tables of a file that `export_to_netcdf` wrote."""
    library = import_extra("pypsa", "pypsa", "reading PyPSA's netCDF")
    try:
        net = library.Network()
        net.import_from_netcdf(path)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"PyPSA cannot read it: {error}") from None
    return of_network(net)


def of_folder(folder: Path) -> Tables:
    """The tables that `export_to_csv_folder` wrote."""
    import pandas as pd

    times = _csv(folder / "snapshots.csv") if (folder / "snapshots.csv").exists() else None
    times = pd.DataFrame(index=["now"]) if times is None else times
    _refuse(
        "period" in (times.index.name, *times.columns),
        (folder / "scenarios.csv").exists(),
        any(folder.glob("*-*-pw.csv")),
    )
    if not len(times):
        raise InputError("snapshots.csv: it lists no snapshots")
    components: dict[str, Component] = {}
    for kind in COMPONENTS:
        file = folder / f"{kind}.csv"
        static = _named(file) if file.exists() else pd.DataFrame()
        if kind.endswith("_types"):
            static = _with_standard_types(kind, static, components[kind.replace("_types", "s")])
        series = {
            each.stem.partition("-")[2]: lambda each=each: _series(each, times)
            for each in folder.glob(f"{kind}-*.csv")
        }
        components[kind] = Component(kind, static, dict(series), len(times))
    weights = Component("snapshots", times, {}, 1)
    # Earlier releases had one weight for all purposes.
    keys = (key if key in times or "weightings" not in times else "weightings" for key in _WEIGHTS)
    return Tables(components, *(weights.number(key, 1) for key in keys))


def _csv(file: Path) -> Any:
    """A table of text by its first column, so that names such as 007 and NA stay as they are."""
    import pandas as pd

    with naming(file.name):
        text = decode(read_bytes(file))
        try:
            cells = pd.read_csv(io.StringIO(text), header=None, dtype=object, na_filter=False)
        except ValueError as error:
            raise InputError(str(error).strip()) from None
        cells = cells[(cells != "").any(axis=1)]
        first, *heading = cells.iloc[0] if len(cells) else [""]
        if not heading and any(mark in first for mark in ";\t|"):
            raise InputError("PyPSA's tables are parted by commas")
        named = [cell for cell in heading if cell]
        if len(set(named)) < len(named):
            raise InputError(f"two columns are headed {max(named, key=named.count)!r}")
        index = pd.Index(cells.iloc[1:, 0], name=first)
        frame = pd.DataFrame(cells.iloc[1:, 1:].to_numpy(), index, heading, dtype=object)
        return frame.loc[:, frame.columns != ""]


def _named(file: Path) -> Any:
    table = _csv(file)
    if "name" in table:
        table = table.rename_axis(table.index.name or "unheaded").reset_index().set_index("name")
    elif table.index.name.lower().replace("_", "") not in ("name", "", *_own_words(file)):
        raise InputError(f"{file.name}: it starts with {table.index.name!r:.40}, not with 'name'")
    if table.index.has_duplicates:
        raise InputError(f"{file.name}: {table.index[table.index.duplicated()][0]!r} appears twice")
    return table


def _own_words(file: Path) -> tuple[str, ...]:
    """Earlier releases headed the names with the component's own, such as StorageUnit."""
    plural = file.stem.replace("_", "")
    return plural.removesuffix("s"), plural.removesuffix("es")


def _series(file: Path, times: Any) -> Any:
    """Its rows go by the snapshots' positions, or in earlier releases by their labels."""
    frame = _csv(file)
    for labels in (times.index, *(times[key] for key in ("snapshot", "name") if key in times)):
        if sorted(frame.index) == sorted(labels) and not frame.index.has_duplicates:
            return frame.loc[list(labels)]
    if list(frame.index) != [str(k) for k in range(len(times))]:
        raise InputError(f"{file.name}: its rows are not the {len(times)} of snapshots.csv")
    return frame


def _with_standard_types(kind: str, own: Any, users: Component) -> Any:
    """An export leaves out the types that come with PyPSA."""
    import pandas as pd

    if not (missing := set(users.text("type")) - {"", *own.index}):
        return own
    spec = importlib.util.find_spec("pypsa")
    for folder in (spec.submodule_search_locations if spec else None) or ():
        for file in Path(folder).glob(f"**/standard_types/{kind}.csv"):
            standard = _csv(file)
            return pd.concat([own, standard[~standard.index.isin(own.index)]])
    raise InputError(
        f"{users.kind}: the standard type {min(missing)!r} needs the 'pypsa' extra: "
        f"{install_hint('pypsa')}"
    )

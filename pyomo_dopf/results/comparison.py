"""Several methods' results on one case, measured against one of them."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from pyomo_dopf.base.csv_text import csv_text
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike, write_atomically, writing_together
from pyomo_dopf.base.text import aligned, printable
from pyomo_dopf.results import store
from pyomo_dopf.results.ac_error import AcError, ac_error
from pyomo_dopf.results.record import plain
from pyomo_dopf.results.result import Result
from pyomo_dopf.results.standings import COLUMNS, Row, Standings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Indexing it by a method's name gives that method's Result.

    Attributes:
        case: The case's name.
        results: Each method's Result, in the order asked for.
        reference: The method that gaps and price errors are measured against; None if it did
            not solve.
    """

    case: str
    results: Mapping[str, Result]
    reference: str | None

    def __getitem__(self, method: str) -> Result:
        return self.results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def solved(self) -> bool:
        """Whether every method solved."""
        return all(result.solved for result in self.results.values())

    @cached_property
    def _standings(self) -> Standings:
        reference = None if self.reference is None else self.results[self.reference]
        rows = [_row(name, result, reference) for name, result in self.results.items()]
        return Standings(self.case, self.results, self.reference, rows)

    @property
    def table(self) -> "DataFrame":
        """By method: status, cost, gap, violation, AC and price errors, iterations and seconds."""
        import pandas as pd

        return pd.DataFrame(map(astuple, self._standings.rows), columns=COLUMNS).set_index("method")

    def summary(self) -> dict[str, Any]:
        """What `--json` prints: plain values, with None for a figure that is not finite."""
        rows = [
            {**asdict(row), "details": self[row.method].details} for row in self._standings.rows
        ]
        return dict(plain({"case": self.case, "reference": self.reference, "methods": rows}))

    def save(self, directory: PathLike) -> None:
        """Write `comparison.csv`, and each Result into a directory named as its row."""
        folder = Path(directory)
        folders = {_folder_name(name): result for name, result in self.results.items()}
        table = csv_text(COLUMNS, map(astuple, self._standings.rows))
        with writing_together():
            for stale in sorted(_saved_rows(folder / "comparison.csv") - folders.keys()):
                store.remove(folder / stale)
            for name, result in folders.items():
                result.save(folder / name)
            write_atomically(folder / "comparison.csv", table)

    def plot(self, show: str = "gap_percent", ax: "Axes | None" = None) -> "Axes":
        """Draw one column of `table`, a bar for each method; or `residuals`, a curve for each."""
        from pyomo_dopf.results.plots.comparison import plot_comparison

        return plot_comparison(self._standings, show, ax)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        from pyomo_dopf.results.report.comparison import write_report

        write_report(self._standings, path)

    def _repr_html_(self) -> str:
        from pyomo_dopf.results.report.comparison import notebook_view

        return notebook_view(self._standings)

    def __repr__(self) -> str:
        lines = [*aligned(self._standings.cells()), *self._standings.remarks()]
        return "\n".join(map(printable, [f"{self.case}: methods compared", *lines]))


def _row(name: str, result: Result, reference: Result | None) -> Row:
    gap, prices = math.nan, np.empty(0)
    if reference is not None and _periods(result) == _periods(reference):
        difference = result.objective - reference.objective
        if reference.objective:
            gap = 100 * difference / abs(reference.objective)
        elif difference == 0:
            gap = 0.0
        ours, theirs = (_prices(each) for each in (result, reference))
        if ours is not None and theirs is not None:
            prices = np.abs(ours - theirs)[np.isfinite(ours) & np.isfinite(theirs)]
    judged = _judged(result)
    return Row(
        method=name,
        status=result.status,
        objective=result.objective,
        gap_percent=gap,
        max_violation=result.max_violation,
        ac_flow_error_mw=judged.flow_error_mw,
        ac_violation=judged.max_violation,
        price_error=float(prices.mean()) if len(prices) else math.nan,
        max_price_error=float(prices.max()) if len(prices) else math.nan,
        iterations=result.iterations,
        seconds=result.seconds,
        message=result.message,
    )


def _periods(result: Result) -> tuple[Any, Any]:
    """Costs and prices compare only over the same periods."""
    return result.details.get("periods"), result.details.get("period_hours", 1)


def _prices(result: Result) -> Any:
    return result.tables.get("prices" if result.over_time else "buses", {}).get("lmp")


def _judged(result: Result) -> AcError:
    try:
        with np.errstate(all="ignore"):
            return ac_error(result)
    except InputError:  # There is no dispatch, or the grid has no AC equations.
        return AcError(converged=False)


def _folder_name(row: str) -> str:
    return quote(row, safe=" ").replace(".", "%2E")


def _saved_rows(file: Path) -> set[str]:
    """The directories of an earlier comparison's results."""
    with suppress(OSError, ValueError, csv.Error):
        if file.is_file():
            rows = csv.DictReader(io.StringIO(file.read_bytes().decode(), newline=""))
            names = {row.get("method") or "" for row in rows}
            # A name like a formula was written with an apostrophe.
            return set(map(_folder_name, names | {n.removeprefix("'") for n in names})) - {""}
    return set()

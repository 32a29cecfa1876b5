"""The Result of a solve."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base.errors import InputError, unknown
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Progress
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results import store
from pyomo_dopf.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_ELEMENTS = {
    "buses": "bus",
    "generators": "generator",
    "branches": "branch",
    "dc_lines": "dc_line",
    "storage": "storage",
}


@dataclass(frozen=True, eq=False)
class Result(Record):
    """How a solve ended, and its verified answer.

    Attributes:
        status: `solved`, `infeasible`, `iteration_limit`, `time_limit`, `interrupted` or `failed`.
        method: The method's name.
        case: The case's name.
        objective: The cost in $/h, or in $ over periods; NaN if there is no point.
        iterations: Iterations, or rounds of lazy rows.
        seconds: The time from the parsed network to the verified result.
        max_violation: The worst balance, bound or limit violation in per unit, recomputed from the
            answer; NaN if there is no point.
        worst: The rule and element of `max_violation`.
        message: Why the status is not `solved`, or what a solved commitment has not proved.
        details: The method's own figures.
        network: The network that was solved; None for split files and for a loaded OPF.
        model: The solved Pyomo model, if the method has one and the result was not loaded.
    """

    def table(self, name: str) -> "DataFrame":
        """One of `tables` as a new DataFrame. A result with no point has empty element tables."""
        import pandas as pd

        if name not in self.tables and name not in _ELEMENTS:
            raise unknown("table", name, self.tables)
        columns: dict[str, Any] = self.tables.get(name) or {_ELEMENTS[name]: []}
        return pd.DataFrame(columns, copy=True).set_index(next(iter(columns)))

    @property
    def buses(self) -> "DataFrame":
        """By bus number: angle `va` in degrees, price `lmp` in $/MWh, and more by method."""
        return self.table("buses")

    @property
    def generators(self) -> "DataFrame":
        """By the generator's row in the case, from 1: output `pg` in MW, and more by method."""
        return self.table("generators")

    @property
    def branches(self) -> "DataFrame":
        """By the branch's row in the case, from 1: from-end flow `pf` in MW, and more by method."""
        return self.table("branches")

    @property
    def dc_lines(self) -> "DataFrame":
        """By the DC line's row in the case, from 1: `pf` and `pt`, the MW into each end."""
        return self.table("dc_lines")

    @property
    def storage(self) -> "DataFrame":
        """By store, and by `period` if there are several: `charge`, `discharge` and `energy`."""
        return self.table("storage")

    @property
    def dispatch(self) -> "DataFrame":
        """Output in MW, generators in service by periods, from 1."""
        return self._by_period("schedule", "pg", "generators")

    @property
    def prices(self) -> "DataFrame":
        """$/MWh, buses in service by periods, from 1."""
        return self._by_period("prices", "lmp", "buses")

    def _by_period(self, table: str, column: str, of_one_period: str = "") -> "DataFrame":
        if table in self.tables:
            return self.table(table).pivot(columns="period", values=column)
        if column not in self.tables.get(of_one_period, {}):
            reason = f"it is by {self.method}" if self.tables else f"it is {self.status}"
            raise InputError(f"the result has no {table}: {reason}")
        rows = self.table(of_one_period).query("in_service")
        return rows.assign(period=1).pivot(columns="period", values=column)

    @property
    def history(self) -> "DataFrame":
        """By iteration: seconds, objective, primal and dual residual, penalty and lazy rows."""
        import pandas as pd

        names = [column.name for column in fields(Progress)]
        rows = [astuple(row) for row in self.progress]
        return pd.DataFrame(rows, columns=names).set_index("iteration")

    def save(self, directory: PathLike) -> None:
        """Write `result.json`, which `load_result` reads back, and a CSV file a table."""
        store.save(self, directory)

    def to_model_data(self, network: Network | None = None) -> Any:
        """A new Egret ModelData with the answer filled in. A loaded result needs its network."""
        from pyomo_dopf.results.model_data import to_model_data

        net = network or self.network
        if net is None:
            raise InputError("this result does not hold its network: pass it to to_model_data")
        return to_model_data(self, net)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page, with the plots and the tables."""
        from pyomo_dopf.results.report.result import write_report

        write_report(self, path)

    def plot_grid(
        self,
        show: str = "area",
        ax: "Axes | None" = None,
        *,
        positions: Mapping[int, tuple[float, float]] | None = None,
    ) -> "Axes":
        """Draw the grid with its congested lines, and the buses coloured by one of their columns.

        `positions` gives each bus number's (x, y); by default the grid is laid out by its lines.
        """
        from pyomo_dopf.results.plots.grid import plot_grid

        return plot_grid(self, show, ax, positions)

    def plot_history(self, show: str = "residuals", ax: "Axes | None" = None) -> "Axes":
        """Draw the `residuals`, `cost`, `penalty` or lazy `rows` over the iterations."""
        from pyomo_dopf.results.plots.history import plot_history

        return plot_history(self, show, ax)

    def plot_dispatch(self, show: str = "generators", ax: "Axes | None" = None) -> "Axes":
        """Draw the output of the `generators`, or the generation and demand of the `areas`."""
        from pyomo_dopf.results.plots.dispatch import plot_dispatch

        return plot_dispatch(self, show, ax)

    def plot_schedule(self, show: str = "units", ax: "Axes | None" = None) -> "Axes":
        """Draw the periods: the `units`, generation by `zones` or `areas`, `prices`, `storage`."""
        from pyomo_dopf.results.plots.schedule import plot_schedule

        return plot_schedule(self, show, ax)

    def _repr_html_(self) -> str:
        from pyomo_dopf.results.report.result import notebook_view

        return notebook_view(self)

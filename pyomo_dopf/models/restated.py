"""A network as its model now states it: a user may widen a bound, or lift a limit."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.built import edited_rows, is_untouched
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.solvers.bounds import as_bounds

# For each table, the variables on a block and the columns that bound them.
_BOUNDED = (
    ("generators", "pg", "pmin", "pmax"),
    ("dc_lines", "dc", "pmin", "pmax"),
    ("storage", "charge", None, "charge_max"),
    ("storage", "discharge", None, "discharge_max"),
    ("storage", "energy", "energy_min", "energy_max"),
)
_NO_RATING = 1e30
_RAMPS = (("generators", "ramp"), ("storage", "charge_ramp"), ("storage", "discharge_ramp"))
RESTATABLE = (*(name for _, name in _RAMPS), "storage_state")
"""The constraints of a dispatch in whose place a user's edited rows are verified."""


@dataclass
class Changes:
    """New values, each by (table, column, element's id). A change holds for all periods.

    Attributes:
        is_tightened: Whether some bound is narrower than the case's, which needs no change.
    """

    values: dict[tuple[str, str, int], float] = field(default_factory=dict)
    is_tightened: bool = False

    def __bool__(self) -> bool:
        return bool(self.values) or self.is_tightened

    def take_bounds(self, dispatch: Dispatch) -> None:
        """Note the bounds and ramps on a block that are not the case's."""
        net, block, periods = dispatch.net, dispatch.block, dispatch.periods
        for table, name, *columns in _BOUNDED:
            rows = getattr(net, table)
            if not len(rows) or (table == "generators" and dispatch.has_states):
                continue
            variables = block.component(dispatch.dc_name if table == "dc_lines" else name)
            if is_untouched(variables):
                continue
            pairs = [(v.value, v.value) if v.fixed else v.bounds for v in variables.values()]
            source = net.series if table == "generators" else rows
            for sign, column, stated in zip(
                (-1, 1), columns, np.array(pairs, float).T, strict=True
            ):
                now = periods.table(np.where(np.isnan(stated), np.inf, sign * stated))
                case = sign * np.reshape(
                    getattr(source, column) if column else 0.0 * rows.id, (len(rows), -1)
                )
                if column == "energy_min":
                    case = np.repeat(case, periods.count, axis=1)
                    case[:, -1] = -np.maximum(rows.energy_min, rows.final_energy)
                self.is_tightened |= bool((now < case).any())
                for row in np.flatnonzero((now > case).any(axis=1)) if column else ():
                    self.values[table, str(column), int(rows.id[row])] = sign * now[row].max()
                    if column == "energy_min":
                        self.values[table, "final_energy", int(rows.id[row])] = -now[row, -1]
        for table, name in _RAMPS:
            for row in edited_rows(block, name):
                for side in ("up", "down"):
                    self.values[table, f"{name}_{side}", int(np.ravel(row.index())[0])] = np.inf
        if len(net.storage):
            self._take_storage(dispatch)

    def _take_storage(self, dispatch: Dispatch) -> None:
        """Note wider ratings, and the first energy of a store whose first state is edited."""
        stores, block, periods = dispatch.net.storage, dispatch.block, dispatch.periods
        pairs = [(v.value, v.value) if v.fixed else v.bounds for v in block.ps.values()]
        reach = periods.table(np.abs(as_bounds(pairs)).max(axis=0)).max(axis=1)
        for row in np.flatnonzero(reach > stores.rating):
            self.values["storage", "rating", int(stores.id[row])] = reach[row]
        edited = periods.index([row.index() for row in edited_rows(block, "storage_state")])
        for row in np.flatnonzero(np.isin(stores.id, edited[edited[:, 1] == 0, 0])):
            key = periods.key(store := int(stores.id[row]), 0)
            energy, charge, discharge = values(
                each[key] for each in (block.energy, block.charge, block.discharge)
            )
            gain = stores.charge_efficiency[row] * charge
            gain -= discharge / stores.discharge_efficiency[row]
            self.values["storage", "energy", store] = energy - periods.hours * gain

    @property
    def follows_answer(self) -> bool:
        """Whether some value is read from the model's point, and so moves in a solve."""
        return any(key[:2] == ("storage", "energy") for key in self.values)

    def lift(self, keys: Iterable[int], after_outages: bool = False) -> None:
        """Note that the limits of these branches, or for minus an id of an interface, are off."""
        normal = {"rate_a": np.inf, "angle_min": -np.inf, "angle_max": np.inf}
        for key in map(int, keys):
            if after_outages:
                self.values |= {("branches", "emergency", key): np.inf} if key > 0 else {}
            elif key < 0:
                self.values["interfaces", "lower", -key] = -np.inf
                self.values["interfaces", "upper", -key] = np.inf
            else:
                self.values |= {("branches", name, key): bound for name, bound in normal.items()}

    def gathered(self, comm: Communicator) -> "Changes":
        """Those of all processes."""
        parts = comm.about("the bounds that a user has changed").gather([self])
        found = {key: value for part in parts for key, value in part.values.items()}
        return Changes(found, any(part.is_tightened for part in parts))

    def over(self, net: Network) -> Network:
        """The network with the changes."""
        if not self.values:
            return net
        # A rating after an outage stays as it is when the normal one is lifted.
        emergency = net.branches.emergency.copy()
        columns: dict[tuple[str, str], Any] = {("branches", "emergency"): emergency}
        series: dict[str, Any] = {}
        for (table, column, element), value in self.values.items():
            rows = getattr(net, table)
            if (table, column) not in columns:
                columns[table, column] = getattr(rows, column).copy()
            columns[table, column][rows.id == element] = value
            if net.horizon and table == "generators" and column in ("pmin", "pmax"):
                series.setdefault(column, getattr(net.horizon, column).copy())[
                    rows.id == element
                ] = value
        del columns["branches", "emergency"]
        if net.branches.guarded.any():
            # With no rating of its own after an outage, a branch would fall back on its normal one.
            is_lifted = np.isinf(emergency) & np.isfinite(net.branches.emergency)
            columns["branches", "rate_c"] = np.where(is_lifted, _NO_RATING, emergency)
        tables: dict[str, Any] = {}
        for (table, column), figures in columns.items():
            tables[table] = replace(tables.get(table, getattr(net, table)), **{column: figures})
        timetable = {
            table: {
                column: {k: v for k, v in rows.items() if (table, column, k) not in self.values}
                for column, rows in changing.items()
            }
            for table, changing in net.timetable.items()
        }
        horizon = net.horizon and replace(net.horizon, **series)
        return replace(net, **tables, horizon=horizon, timetable=timetable)

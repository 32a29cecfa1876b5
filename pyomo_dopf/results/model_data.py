"""A Result as an Egret ModelData. Over periods, each figure is a time series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.dc.outages import OutageFactors, entries
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors
from pyomo_dopf.grid.network import Horizon, Network
from pyomo_dopf.grid.readers.egret import lost_branches
from pyomo_dopf.grid.readers.egret_elements import Elements, series
from pyomo_dopf.grid.writers.egret_writer import element_names, to_egret
from pyomo_dopf.results.congestion import NOTICEABLE
from pyomo_dopf.results.record import Record

_FLOWS = {name: name for name in ("pf", "pt", "qf", "qt")}
_LIMITS = ("binding", "overloads", "monitored")
_STORED = {"charge": "p_charge", "discharge": "p_discharge", "cost": "operational_cost"}
# For each of a network's tables: Egret's element type, and the result's table over periods.
_KINDS = {
    "buses": ("bus", "prices"),
    "generators": ("generator", "schedule"),
    "branches": ("branch", "flows"),
    "dc_lines": ("dc_branch", "dc_flows"),
    "interfaces": ("interface", "interface_flows"),
    "storage": ("storage", "storage"),
}


def to_model_data(result: Record, network: Network) -> Any:
    """A new ModelData of the network, with the answer in the fields that Egret fills."""
    from egret.data.model_data import ModelData

    if "pg" not in result.tables.get("schedule" if result.over_time else "generators", {}):
        raise InputError(f"the result has no dispatch to write: it is {result.status}")
    if "on" in result.tables.get("schedule", {}):
        raise InputError("a loaded commitment lacks its instance, so it cannot be written")
    if result.fingerprint not in ("", network.fingerprint):
        raise InputError(f"the result is of {result.case}, and {network.name} is another network")
    network = _over_the_same_periods(result, network)
    data = to_egret(network)
    filler = Filler(data, result, network, partial(element_names, network))
    filler.copy("generators", pg="pg", qg="qg")
    if result.over_time:
        filler.copy("generators", cost="production_cost")
    filler.fill_grid()
    return ModelData(data)


def _over_the_same_periods(result: Record, net: Network) -> Network:
    """The network, with the result's own demand if that came from a profile."""
    periods = result.details.get("periods")
    if periods and net.horizon is None:
        demand = _figures(result, net, "buses", "pd")
        assert demand is not None
        horizon = Horizon.of(net, demand / net.base_mva)
        return replace(net, horizon=horizon, period_hours=result.details["period_hours"])
    if net.horizon and net.horizon.periods != periods:
        raise InputError(
            f"{net.name} has {net.horizon.periods} periods, and the result {periods or 'one'}"
        )
    return net


def _rows(ids: Ints, wanted: Ints) -> Ints:
    order = np.argsort(ids)
    return order[np.searchsorted(ids, wanted, sorter=order)]


def _figures(result: Record, net: Network, table: str, column: str) -> Floats | None:
    """A column as the network's elements by periods; None if the result lacks it."""
    given = result.tables.get(_KINDS[table][1] if result.over_time else table, {})
    if column not in given:
        return None
    ids, missing = getattr(net, table).id, np.nan if column in ("va", "lmp") else 0.0
    figures = np.full((len(ids), result.details.get("periods", 1)), missing)
    figures[_rows(ids, next(iter(given.values()))), given.get("period", 1) - 1] = given[column]
    return figures


@dataclass(frozen=True, eq=False)
class Filler:
    """Writes a result into Egret's data. `names` gives the keys there of a table's rows."""

    data: dict[str, Any]
    result: Record
    net: Network
    names: Callable[[str], list[str]]

    def figures(self, table: str, column: str) -> Floats | None:
        """A column as elements by periods; None if the result lacks it."""
        return _figures(self.result, self.net, table, column)

    def put(self, table: str, field: str, figures: Floats | None) -> None:
        """Give each element its row. A violation appears if there is or was any, or a penalty."""
        listed = self.data["elements"].get(_KINDS[table][0])
        if figures is None or not listed:
            return
        by_name = {str(name): element for name, element in listed.items()}
        is_priced = np.isfinite(getattr(getattr(self.net, table), "penalty", ())).any()
        # Egret's data over periods always has the buses' violations.
        is_usual = "violation" not in field or (self.result.over_time and table == "buses")
        wanted = is_usual or is_priced or figures.any()
        known: Any = ~np.isnan(figures).all(axis=1)
        for name, row, is_known in zip(self.names(table), figures + 0.0, known, strict=True):
            if is_known and (wanted or field in by_name[name]):
                by_name[name][field] = series(row) if self.result.over_time else float(row[0])

    def copy(self, table: str, **fields: str) -> None:
        """Write columns as they are, each into its field."""
        for column, field in fields.items():
            self.put(table, field, self.figures(table, column))

    def fill_grid(self) -> None:
        """Write the cost, and the figures of all but the generators."""
        self.data["system"]["total_cost"] = self.result.objective
        self.copy("buses", vm="vm", lmp="lmp", lmp_q="qlmp", pd="pl", qd="ql")
        self.copy("buses", shed="p_balance_violation", q_shed="q_balance_violation")
        self.copy("branches", **_FLOWS, loss="pfl")
        self.copy("dc_lines", **_FLOWS)
        self.copy("storage", **_STORED)
        self._fill_angles()
        self._add_devices()
        if (energy := self.figures("storage", "energy")) is not None:
            capacity = self.net.base_mva * self.net.storage.energy_max[:, None]
            self.put("storage", "state_of_charge", energy / np.where(capacity > 0, capacity, 1.0))
        if (flows := self.figures("branches", "pf")) is not None:
            self._fill_limits(flows)
            self._fill_contingencies(flows)

    def _add_devices(self) -> None:
        """What a user's model injects becomes a negative load, so that each bus still balances."""
        if (injected := self.figures("buses", "injected")) is None:
            return
        loads = self.data["elements"].setdefault("load", {})
        keys, names = {str(bus): bus for bus in self.data["elements"]["bus"]}, self.names("buses")
        for row in np.flatnonzero(injected.any(axis=1)).tolist():
            name = f"injected_{(bus := names[row])}"
            while name in loads:
                name += "_"
            drawn = series(-injected[row]) if self.result.over_time else -float(injected[row, 0])
            loads[name] = {"bus": keys[bus], "in_service": True, "p_load": drawn, "q_load": 0.0}

    def _fill_angles(self) -> None:
        if (angles := self.figures("buses", "va")) is None:
            return
        system = self.data["system"]
        reference = np.array(self.names("buses")) == str(system.get("reference_bus"))
        # In Egret's DC models power flows towards the larger angle; in its AC ones, away from it.
        sign = 1 if "vm" in self.result.tables["buses"] else -1
        angles = sign * (angles - np.nansum(angles[reference], axis=0))
        self.put("buses", "va", angles + (system.get("reference_bus_angle") or 0.0))

    def _limit(self, table: str, column: str, flows: Floats) -> Floats:
        """In MW, for each of the flows."""
        given = self.net.by_period(table, column, flows.shape[1])
        return np.broadcast_to(self.net.base_mva * given, flows.shape)

    def _fill_limits(self, flows: Floats) -> None:
        net = self.net
        overload = self.figures("branches", "overload")
        if "overloads" in self.result.tables:
            # A branch's own overload may be one after an outage, which is the contingency's.
            overload = _beyond(np.abs(flows) - self._limit("branches", "rate_a", flows))
        if overload is not None:
            self.put("branches", "pf_violation", np.copysign(overload, flows))
        if len(net.interfaces):
            sums = topology.interface_weights(net) @ flows
            above, below = (
                sign * (sums - self._limit("interfaces", end, sums))
                for sign, end in ((1, "upper"), (-1, "lower"))
            )
            self.put("interfaces", "pf", sums)
            paid = self.figures("interfaces", "overload")
            if paid is not None or "overloads" in self.result.tables:
                excess = _beyond(above) - _beyond(below)
                self.put(
                    "interfaces", "pf_violation", excess if paid is None else excess * (paid > 0)
                )

    def _fill_contingencies(self, flows: Floats) -> None:
        """`monitored_branches`: the flows after its outage that the result's limits name."""
        listed = Elements(self.data, "contingency", 0)
        for element in listed.rows:
            element.pop("monitored_branches", None)
        monitored = self._monitored(flows) if len(listed) else {}
        for element, lost in zip(listed.rows, lost_branches(listed), strict=True):
            if lost in monitored:
                own = [{k: dict(v) for k, v in period.items()} for period in monitored[lost]]
                timed = {"data_type": "time_series", "values": own}
                element["monitored_branches"] = timed if self.result.over_time else own[0]

    def _monitored(self, flows: Floats) -> dict[str | None, list[dict[str, Any]]]:
        """By the lost branch's name and by period, the fields of each branch that it strains."""
        tables = [self.result.tables[k] for k in _LIMITS if k in self.result.tables]
        rows = [
            np.column_stack(np.broadcast_arrays(t["branch"], t["outage"], t.get("period", 1) - 1))
            for t in tables
        ]
        found = np.concatenate([np.zeros((0, 3), dtype=np.int64), *rows])
        branch, lost, period = found[found[:, 1] > 0].T
        if not len(branch):
            return {}
        grid = DcGrid.of(self.net, self.result.details.get("susceptance", "matpower"))
        rows_in_grid = np.array([_rows(grid.net.branches.id, each) for each in (branch, lost)])
        on = grid.net.by_period("branches", "in_service", flows.shape[1])
        state, shares = period % on.shape[1], np.zeros(len(branch))
        for t in np.unique(state):
            now = replace(grid, susceptance=grid.susceptance * on[:, t])
            angles = ShiftFactors(now.laplacian, now.references)
            factors = OutageFactors(angles, now.incidence, now.susceptance)
            shares[state == t] = entries(factors, *rows_in_grid[:, state == t])
        lines, names = self.net.branches, self.names("branches")
        branch, lost = _rows(lines.id, branch), _rows(lines.id, lost)
        after = flows[branch, period] + shares * flows[lost, period]
        excess = _beyond(
            np.abs(after) - self._limit("branches", "emergency", flows)[branch, period]
        )
        monitored: dict[str | None, list[dict[str, Any]]] = {}
        for k, q, t, flow, over in zip(branch, lost, period, after.tolist(), excess, strict=True):
            fields = {"pf": flow} | (
                {"pf_violation": float(np.copysign(over, flow))} if over else {}
            )
            monitored.setdefault(names[q], [{} for _ in flows.T])[t][names[k]] = fields
        return monitored


def _beyond(excess: Floats) -> Floats:
    return np.where(excess > NOTICEABLE, excess, 0.0)

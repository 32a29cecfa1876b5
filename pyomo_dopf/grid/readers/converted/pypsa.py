"""PyPSA networks, as the dispatch that `Network.optimize` solves over their snapshots."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import PQ, PV, REFERENCE, Horizon, Network
from pyomo_dopf.grid.readers.converted.draft import INF, Draft
from pyomo_dopf.grid.readers.converted.pypsa_branches import add_lines, add_rows, add_transformers
from pyomo_dopf.grid.readers.converted.pypsa_tables import Component, Tables
from pyomo_dopf.grid.readers.matpower_costs import polynomial

BASE_MVA = 100.0
"""PyPSA has no base of its own."""

_CAPACITIES = {
    "lines": "s_nom",
    "transformers": "s_nom",
    "generators": "p_nom",
    "links": "p_nom",
    "storage_units": "p_nom",
    "stores": "e_nom",
}


@np.errstate(all="ignore")
def network_from_pypsa(tables: Tables, name: str) -> Network:
    """The Network of the tables, with a period a snapshot. Elements are numbered from 1."""
    _refuse_other_problems(tables)
    reader = _Reader(tables)
    draft = reader.draft
    reader.buses()
    add_lines(draft, tables)
    add_transformers(draft, tables)
    reader.links()
    reader.storage_units()
    reader.stores()
    horizon = Horizon(reader.demand() / BASE_MVA, *reader.generators())
    net = draft.network(name, period_hours=reader.hours)
    return replace(net, horizon=horizon) if horizon.periods > 1 else net


def _refuse_other_problems(tables: Tables) -> None:
    for kind in ("global_constraints", "processes"):
        tables[kind].refuse(np.ones(len(tables[kind])), "this kind")
    for kind, capacity in _CAPACITIES.items():
        each, advice = tables[kind], "; optimize.fix_optimal_capacities() leaves a dispatch"
        each.refuse(each.number(f"{capacity}_extendable"), "an extendable capacity", advice)
        each.refuse(each.number("committable"), "being committable")
        each.refuse(each.number("maintainable"), "maintenance")


def _is_stated(each: Component, key: str) -> Any:
    return ~np.isnan(each.over_time(key, np.nan)).all(axis=1)


class _Reader:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.draft = tables, Draft(BASE_MVA)
        stored = any(tables[kind].number("active", 1).any() for kind in ("storage_units", "stores"))
        if stored and np.ptp(tables.stores):
            raise InputError("storage over snapshots of different lengths is not modelled")
        self.hours = float(tables.stores[0] if stored else tables.objective[0])
        # A period's costs count for its hours, so any other weight goes into them.
        self.weights = tables.objective / self.hours
        if not np.all(self.weights > 0) or not np.isfinite(self.weights).all():
            raise InputError("the weightings of its snapshots must be positive")
        if len(self.weights) == 1 and self.hours != 1:
            self.draft.notes.append(
                f"the cost is that of one of its snapshot's {self.hours:g} hours"
            )
        if (self.weights != 1).any():
            self.draft.notes.append(
                f"each period lasts {self.hours:g} h, and its costs and prices are scaled to "
                "its snapshot's weighting"
            )

    def _add(self, table: str, each: Component, **columns: Any) -> None:
        add_rows(self.draft, self.tables, table, each, **columns)

    def _price(self, each: Component, key: str) -> Floats:
        """The cost of something that has one for all periods."""
        prices = each.steady(key)
        each.refuse((prices != 0) & (np.ptp(self.weights) > 0), f"a {key} under uneven weightings")
        return np.asarray(prices * self.weights[0])

    def buses(self) -> None:
        buses, units = self.tables["buses"], self.tables["generators"]
        on, control = units.number("active", 1) != 0, units.text("control", "PQ")
        kinds = {
            bus: kind
            for word, kind in (("PV", PV), ("Slack", REFERENCE))
            for bus in units.text("bus")[on & (control == word)]
        }
        columns = {
            "name": buses.names,
            "kind": [kinds.get(name, PQ) for name in buses.names],
            "base_kv": buses.number("v_nom", 1),
            "vm": buses.over_time("v_mag_pu_set", 1)[:, 0],
            "vmin": buses.number("v_mag_pu_min"),
            "vmax": buses.number("v_mag_pu_max", INF),
        }
        for row in zip(*columns.values(), strict=True):
            number = len(self.draft.rows["buses"]) + 1
            self.draft.add("buses", id=number, **dict(zip(columns, row, strict=True)))

    def demand(self) -> Floats:
        """Adds the loads and shunts. Returns the real demand in MW, buses by periods."""
        tables, draft = self.tables, self.draft
        loads, shunts = tables["loads"], tables["shunt_impedances"]
        drawn = -(loads.number("sign", -1) * loads.number("active", 1))[:, None]
        pd, qd = np.zeros((2, len(tables["buses"]), len(self.weights)))
        np.add.at(pd, tables.buses_of(loads, "bus"), drawn * loads.over_time("p_set"))
        np.add.at(qd, tables.buses_of(loads, "bus"), drawn * loads.over_time("q_set"))
        if np.ptp(qd, axis=1).any():
            draft.notes.append("the reactive demand is that of the first snapshot")
        for row in range(len(pd)):
            draft.draw(row + 1, pd=pd[row, 0], qd=qd[row, 0])
        at = tables.buses_of(shunts, "bus")
        scale = tables["buses"].number("v_nom", 1)[at] ** 2 * shunts.number("active", 1)
        for row, mvar in zip(at.tolist(), scale * shunts.number("b"), strict=True):
            draft.draw(row + 1, bs=mvar)
        if (mw := scale * shunts.number("g")).any():
            draft.notes.append(
                f"the conductance of shunt {listing(np.array(shunts.names)[mw != 0])} is left "
                f"out as in PyPSA's optimisation; in a power flow it would draw {mw.sum():.3g} MW"
            )
        return pd

    def _range(self, each: Component, low: Floats, high: Floats, fixed: Floats) -> list[Floats]:
        """The bounds in MW, elements by periods. A `p_set` fixes the power."""
        size = each.number("p_nom")[:, None]
        low, high = (np.where(share == 0, 0, share * size) for share in (low, high))
        is_fixed = ~np.isnan(fixed)
        outside = (is_fixed & ((fixed < low - 1e-6) | (fixed > high + 1e-6))).any(axis=1)
        each.refuse(outside, "a p_set outside its limits", "; PyPSA's optimisation has no solution")
        for name in np.array(each.names, object)[is_fixed.any(axis=1)]:
            self.draft.remark(f"{each.kind[:-1]} {name}", "its p_set fixes its power, as in PyPSA")
        return [np.where(is_fixed, fixed, bound) for bound in (low, high)]

    def generators(self) -> tuple[Floats, Floats, Any]:
        """Adds them. Returns their bounds per unit and their costs, by period."""
        units = self.tables["generators"]
        limited = np.isfinite([units.number("e_sum_min", -INF), units.number("e_sum_max", INF)])
        units.refuse(limited.any(axis=0), "a limit on its energy over all snapshots")
        sign, size = units.number("sign", 1), units.number("p_nom")
        units.refuse(sign == 0, "a sign of 0")
        fixed = units.over_time("p_set", np.nan)
        shares = units.over_time("p_min_pu"), units.over_time("p_max_pu", 1)
        low, high = (sign[:, None] * bound for bound in self._range(units, *shares, fixed))
        pmin, pmax = np.where(sign[:, None] > 0, (low, high), (high, low))
        linear = units.over_time("marginal_cost") * self.weights / sign[:, None]
        square = units.over_time("marginal_cost_quadratic") * self.weights / sign[:, None] ** 2
        pairs, place = np.unique(linear + 1j * square, return_inverse=True)
        curves = np.empty(len(pairs), object)
        curves[:] = [polynomial([0.0, c.real, c.imag], BASE_MVA) for c in pairs.tolist()]
        cost = curves[place.reshape(linear.shape)]
        # PyPSA's ramps are shares of the capacity, from one snapshot to the next.
        ramps = [units.steady(f"ramp_limit_{way}", np.nan) for way in ("up", "down")]
        for k, event in enumerate(("start_up", "shut_down")):
            is_limited = np.isnan(ramps[k]) & ~np.isnan(units.number(f"ramp_limit_{event}", np.nan))
            ramps[k] = np.where(is_limited, 1.0, ramps[k]) * size * abs(sign) / self.hours
        up, down = np.nan_to_num(np.where(sign > 0, ramps, ramps[::-1]), nan=INF, posinf=INF)
        was_on = units.number("up_time_before", 1) > 0
        initial = np.where(was_on, units.number("p_init", np.nan), 0.0) * sign
        units.refuse(~was_on & np.isfinite([up, down]).any(axis=0), "a ramp from being off")
        if len(self.weights) == 1:
            # A Network's ramps hold only over a horizon, so they narrow the one period's bounds.
            pmin = np.fmax(pmin, (initial - down * self.hours)[:, None])
            pmax = np.fmin(pmax, (initial + up * self.hours)[:, None])
        self._add(
            "generators",
            units,
            pg=np.nan_to_num(fixed[:, 0]) * sign,
            qg=units.over_time("q_set")[:, 0] * sign,
            vg=[self.draft.bus(k + 1)["vm"] for k in self.tables.buses_of(units, "bus").tolist()],
            pmin=pmin[:, 0],
            pmax=pmax[:, 0],
            qmin=-INF,
            qmax=INF,
            cost=cost[:, 0],
            ramp_up=up,
            ramp_down=down,
            initial_power=np.nan_to_num(initial),
            has_initial_power=~np.isnan(initial),
        )
        return pmin / BASE_MVA, pmax / BASE_MVA, cost

    def links(self) -> None:
        links = self.tables["links"]
        for key in links.static.filter(regex=r"^bus([2-9]|\d\d)$"):
            links.refuse(links.text(key) != "", "a link of more than two buses")
        links.refuse(links.number("delay"), "a delay")
        for way in ("up", "down", "start_up", "shut_down"):
            links.refuse(_is_stated(links, f"ramp_limit_{way}"), "a link's ramp limit")
        stated = (("p_min_pu", 0.0), ("p_max_pu", 1.0), ("p_set", np.nan))
        pmin, pmax = self._range(links, *(links.steady(*each)[:, None] for each in stated))
        prices = (self._price(links, key) for key in ("marginal_cost", "marginal_cost_quadratic"))
        self._add(
            "dc_lines",
            links,
            p=np.nan_to_num(links.steady("p_set", np.nan)),
            pmin=pmin[:, 0],
            pmax=pmax[:, 0],
            loss1=1 - links.steady("efficiency", 1),
            cost=[
                polynomial([0.0, *c], BASE_MVA) if any(c) else None
                for c in zip(*prices, strict=True)
            ],
        )

    def _refuse_for_storage(self, each: Component, cyclic: str, *fixing: str) -> None:
        advice = f"; set {cyclic} to False and give an initial level"
        each.refuse(each.number(cyclic), "a cyclic state of charge", advice)
        each.refuse(each.number("sign", 1) != 1, "a sign other than 1")
        for key in ("p_set", *fixing):
            each.refuse(_is_stated(each, key), f"a {key}")
        for key in ("marginal_cost_quadratic", "marginal_cost_storage", "inflow"):
            each.refuse(each.over_time(key).any(axis=1), f"its {key}")

    def storage_units(self) -> None:
        units = self.tables["storage_units"]
        fixing = ("p_dispatch_set", "p_store_set", "state_of_charge_set")
        self._refuse_for_storage(units, "cyclic_state_of_charge", *fixing)
        size = units.number("p_nom")
        self._add(
            "storage",
            units,
            energy=units.number("state_of_charge_initial"),
            energy_max=size * units.number("max_hours", 1),
            charge_max=-size * units.steady("p_min_pu", -1),
            discharge_max=size * units.steady("p_max_pu", 1),
            charge_efficiency=units.steady("efficiency_store", 1),
            discharge_efficiency=units.steady("efficiency_dispatch", 1),
            retention=1 - units.steady("standing_loss"),
            discharge_cost=self._price(units, "marginal_cost") * BASE_MVA,
        )

    def stores(self) -> None:
        stores = self.tables["stores"]
        self._refuse_for_storage(stores, "e_cyclic", "e_set")
        size, price = stores.number("e_nom"), self._price(stores, "marginal_cost") * BASE_MVA
        least, most = size * stores.steady("e_min_pu"), size * stores.steady("e_max_pu", 1)
        self._add(
            "storage",
            stores,
            energy=stores.number("e_initial"),
            energy_min=least,
            final_energy=least,
            energy_max=most,
            # Its power has no limit, and can never be more than this.
            charge_max=most / self.hours,
            discharge_max=most / self.hours,
            retention=1 - stores.steady("standing_loss"),
            charge_cost=-price,
            discharge_cost=price,
        )

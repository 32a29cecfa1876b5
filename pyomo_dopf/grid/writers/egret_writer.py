"""A Network as the dict inside an Egret ModelData."""

import math
from typing import Any

import numpy as np

from pyomo_dopf.grid import topology
from pyomo_dopf.grid.network import ISOLATED, Cost, Network, PiecewiseCost, Table
from pyomo_dopf.grid.readers.egret import BUS_TYPES, DC_REACTIVE_BOUNDS, RATINGS
from pyomo_dopf.grid.readers.egret_elements import copied, series
from pyomo_dopf.grid.readers.egret_supply import MISSPELT, STORAGE_POWERS, STORAGE_RATIOS
from pyomo_dopf.grid.writers import egret_changes

_Elements = dict[str, dict[str, Any]]


def element_names(net: Network, table: str) -> list[str]:
    """The keys of a table's elements: Egret's own if it came from there, else the ids."""
    rows = getattr(net, table)
    return list(map(str, rows.id if net.source is None else rows.name))


def to_egret(net: Network) -> dict[str, Any]:
    """A copy of the data that the network was read from, or else new data as Egret parses it."""
    if net.source is not None:
        return egret_changes.in_step(copied(net.source), net)
    active, buses = net.active, net.buses
    references = topology.references(active, topology.islands(active))
    system = {
        "model_name": net.name,
        "baseMVA": net.base_mva,
        "reference_bus": str(active.buses.id[references[0]]),
        "reference_bus_angle": math.degrees(active.buses.va[references[0]]),
    }
    demand = net.horizon.pd if net.horizon else buses.pd
    elements = {
        "bus": _buses(net),
        "load": _at_buses(net, "load", {"in_service": True}, p_load=demand, q_load=buses.qd),
        "shunt": _at_buses(net, "shunt", {"shunt_type": "fixed"}, gs=buses.gs, bs=buses.bs),
        "generator": _generators(net),
        "branch": _branches(net),
        "dc_branch": _dc_branches(net),
        "interface": _interfaces(net),
        "storage": _storage(net),
        "contingency": egret_changes.contingencies(net, net.branches.id.astype(str).tolist(), {}),
    }
    system |= egret_changes.time_attributes(net)
    return {"elements": {kind: rows for kind, rows in elements.items() if rows}, "system": system}


def _elements(table: Table, **columns: Any) -> _Elements:
    lists = [np.broadcast_to(column, len(table)).tolist() for column in columns.values()]
    return {
        str(number): dict(zip(columns, row, strict=True)) | ({"name": name} if name else {})
        for number, name, *row in zip(table.id.tolist(), table.name, *lists, strict=True)
    }


def _or_none(limits: Any) -> Any:
    return np.where(np.isinf(limits), None, limits)


def _ends(net: Network, lines: Any) -> dict[str, Any]:
    return {end: net.buses.id[getattr(lines, end)].astype(str) for end in ("from_bus", "to_bus")}


def _curves(costs: Any, base_mva: float) -> Any:
    return np.array([cost and _curve(cost, base_mva) for cost in costs], dtype=object)


def _curve(cost: Cost, base_mva: float) -> dict[str, Any]:
    if isinstance(cost, PiecewiseCost):
        values: Any = [(p * base_mva, c) for p, c in zip(cost.power, cost.cost, strict=True)]
    else:
        values = {k: term / base_mva**k for k, term in enumerate(cost.coefficients)}
    shape = "piecewise" if isinstance(cost, PiecewiseCost) else "polynomial"
    return {"data_type": "cost_curve", "cost_curve_type": shape, "values": values}


def _without_none(elements: _Elements, *keys: str) -> _Elements:
    for element in elements.values():
        for key in keys:
            if element[key] is None:
                del element[key]
    return elements


def _buses(net: Network) -> _Elements:
    bus, words = net.buses, {kind: word for word, kind in BUS_TYPES.items()}
    return _elements(
        bus,
        matpower_bustype=np.array([words[kind] for kind in bus.kind.tolist()]),
        in_service=bus.kind != ISOLATED,
        area=bus.area,
        zone=bus.zone,
        vm=bus.vm,
        va=np.degrees(bus.va),
        base_kv=bus.base_kv,
        v_min=bus.vmin,
        v_max=bus.vmax,
    )


def _at_buses(net: Network, kind: str, common: dict[str, Any], **powers: Any) -> _Elements:
    """One element for each bus where any of the powers is not zero."""
    elements = {}
    for row in np.flatnonzero(np.column_stack(list(powers.values())).any(axis=1)):
        bus = str(net.buses.id[row])
        own = {key: _attribute(values[row] * net.base_mva) for key, values in powers.items()}
        off = {} if net.live["buses"][row] else {"in_service": False}
        elements[f"{kind}_{bus}"] = {"bus": bus, **common, **own, **off}
    return elements


def _attribute(values: Any) -> Any:
    return series(values) if np.ndim(values) else float(values)


def _generators(net: Network) -> _Elements:
    unit, base = net.generators, net.base_mva
    elements = _elements(
        unit,
        bus=net.buses.id[unit.bus].astype(str),
        generator_type="thermal",
        in_service=net.live["generators"],
        pg=base * unit.pg,
        qg=base * unit.qg,
        vg=unit.vg,
        p_min=base * unit.pmin,
        p_max=base * unit.pmax,
        q_min=base * unit.qmin,
        q_max=base * unit.qmax,
        p_cost=_curves(unit.cost, base),
        q_cost=_curves(unit.q_cost, base),
        startup_cost=unit.startup_cost,
        shutdown_cost=unit.shutdown_cost,
        ramp_up_60min=_or_none(base * unit.ramp_up),
        ramp_down_60min=_or_none(base * unit.ramp_down),
        initial_status=_or_none(np.where(unit.has_initial_power, 1.0, np.inf)),
        initial_p_output=_or_none(
            np.where(unit.has_initial_power, base * unit.initial_power, np.inf)
        ),
    )
    if horizon := net.horizon:
        for row, element in enumerate(elements.values()):
            element["p_min"] = _over_time((base * horizon.pmin[row]).tolist())
            element["p_max"] = _over_time((base * horizon.pmax[row]).tolist())
            costs = horizon.cost[row]
            steady = (costs == costs[0]).all()
            element["p_cost"] = _over_time(_curves(costs[:1] if steady else costs, base).tolist())
    optional = ("ramp_up_60min", "ramp_down_60min", "initial_status", "initial_p_output")
    return _without_none(elements, "p_cost", "q_cost", *optional)


def _over_time(values: list[Any]) -> Any:
    return values[0] if all(value == values[0] for value in values) else series(values)


def _storage(net: Network) -> _Elements:
    """Egret knows no rating, losses or reactive power; those attributes are for our reader."""
    store, base = net.storage, net.base_mva
    capacity = np.where(store.energy_max > 0, store.energy_max, 1.0)
    powers = {key: base * getattr(store, ours) for ours, (key, _) in STORAGE_POWERS.items()}
    unlimited = [key for key, default in STORAGE_POWERS.values() if default == np.inf]
    elements = _elements(
        store,
        bus=net.buses.id[store.bus].astype(str),
        in_service=net.live["storage"],
        **powers | {key: _or_none(powers[key]) for key in unlimited},
        **{key: getattr(store, ours) for ours, (key, _) in STORAGE_RATIOS.items()},
        **dict.fromkeys(("discharge_efficiency", MISSPELT), store.discharge_efficiency),
        initial_state_of_charge=store.energy / capacity,
        minimum_state_of_charge=store.energy_min / capacity,
        end_state_of_charge=store.final_energy / capacity,
        charge_cost=store.charge_cost / base,
        discharge_cost=store.discharge_cost / base,
    )
    return _without_none(elements, *unlimited)


def _branches(net: Network) -> _Elements:
    line = net.branches
    plain = (line.tap == 1) & (line.shift == 0)
    elements = _elements(
        line,
        **_ends(net, line),
        **{key: _or_none(net.base_mva * getattr(line, ours)) for ours, key in RATINGS.items()},
        in_service=net.live["branches"],
        branch_type=np.where(plain, "line", "transformer"),
        resistance=line.r,
        reactance=line.x,
        charging_susceptance=line.charging,
        transformer_tap_ratio=_or_none(np.where(plain, np.inf, line.tap)),
        transformer_phase_shift=_or_none(np.where(plain, np.inf, np.degrees(line.shift))),
        angle_diff_min=np.maximum(np.degrees(line.angle_min), -360),
        angle_diff_max=np.minimum(np.degrees(line.angle_max), 360),
        violation_penalty=_or_none(line.penalty),
    )
    optional = ("transformer_tap_ratio", "transformer_phase_shift", "violation_penalty")
    return _without_none(elements, *optional)


def _dc_branches(net: Network) -> _Elements:
    """Egret knows only the rating; the other attributes let our reader restore the line."""
    line, base = net.dc_lines, net.base_mva
    elements = _elements(
        line,
        **_ends(net, line),
        **{key: base * getattr(line, ours) for ours, key in DC_REACTIVE_BOUNDS.items()},
        in_service=net.live["dc_lines"],
        rating_long_term=_or_none(base * np.maximum(-line.pmin, line.pmax)),
        pf=base * line.p,
        pf_min=_or_none(base * line.pmin),
        pf_max=_or_none(base * line.pmax),
        loss0=base * line.loss0,
        loss1=line.loss1,
        p_cost=_curves(line.cost, base),
    )
    return _without_none(elements, "p_cost")


def _interfaces(net: Network) -> _Elements:
    group = net.interfaces
    elements = _elements(
        group,
        minimum_limit=_or_none(net.base_mva * group.lower),
        maximum_limit=_or_none(net.base_mva * group.upper),
        violation_penalty=_or_none(group.penalty),
    )
    for element, members in zip(elements.values(), group.members, strict=True):
        element["lines"] = [str(branch) for branch, _ in members]
        element["line_orientation"] = [weight for _, weight in members]
    return _without_none(elements, "violation_penalty")

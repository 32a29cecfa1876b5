"""What a study changes in a network, written into Egret's data: demand, periods and outages."""

from typing import Any

import numpy as np

from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.egret import lost_branches
from pyomo_dopf.grid.readers.egret_elements import Elements, is_series, series
from pyomo_dopf.grid.readers.egret_horizon import period_count, period_hours


def in_step(data: dict[str, Any], net: Network) -> dict[str, Any]:
    """The data that a network was read from, changed as the network has been since."""
    if net.horizon and period_count(data) == 1:
        _without_series(data)
        data["system"] |= time_attributes(net)
    if period_hours(data) != net.period_hours:
        data["system"]["time_period_length_minutes"] = _minutes(net)
    _set_real_demand(data, net)
    _set_reactive_demand(data, net)
    listed = data["elements"].get("contingency", {})
    if listed or net.branches.guarded.any():
        data["elements"]["contingency"] = contingencies(
            net, list(data["elements"].get("branch", ())), listed
        )
    return data


def time_attributes(net: Network) -> dict[str, Any]:
    """What the system says of its periods."""
    length = {"time_period_length_minutes": _minutes(net)}
    if net.horizon:
        return {"time_keys": [str(t + 1) for t in range(net.horizon.periods)], **length}
    return length if net.period_hours != 1 else {}


def _minutes(net: Network) -> float:
    # Egret takes only whole minutes.
    minutes = round(60 * net.period_hours, 11)
    return int(minutes) if minutes % 1 == 0 else minutes


def contingencies(net: Network, keys: list[Any], listed: dict[Any, Any]) -> dict[Any, Any]:
    """An element for each guarded branch, by the branches' `keys`. Those `listed` stay if right."""
    wanted = {str(keys[row]): row for row in np.flatnonzero(net.branches.guarded).tolist()}
    lost = lost_branches(Elements({"elements": {"contingency": listed}}, "contingency", 0))
    kept = {
        name: element
        for (name, element), branch in zip(listed.items(), lost, strict=True)
        if branch is None or branch in wanted
    }
    for row in sorted(wanted[branch] for branch in wanted.keys() - set(lost)):
        element = {"branch_contingency": keys[row], "in_service": bool(net.live["branches"][row])}
        kept[_unused(f"outage_{keys[row]}", kept)] = element
    return kept


def _unused(name: str, elements: dict[Any, Any]) -> str:
    while name in elements:
        name += "_"
    return name


def _without_series(data: dict[str, Any]) -> None:
    """Make each series of one period a plain value, which then holds in all."""
    tables = [table for table in data["elements"].values() if isinstance(table, dict)]
    for owner in (data["system"], *(element for table in tables for element in table.values())):
        for key, value in owner.items() if isinstance(owner, dict) else ():
            if is_series(value) and isinstance(value.get("values"), list) and value["values"]:
                owner[key] = value["values"][0]


def _loads(data: dict[str, Any], net: Network) -> tuple[Elements, Any]:
    """The loads in service, and the row of each one's bus."""
    loads = Elements(data, "load", period=0)
    loads = loads.take(loads.in_service())
    return loads, loads.positions("bus", {name: row for row, name in enumerate(net.buses.name)})


def _set_real_demand(data: dict[str, Any], net: Network) -> None:
    """The loads of a bus keep their shares. Where they add up to nothing, a new one is needed."""
    (loads, at), demand = _loads(data, net), net.series.pd * net.base_mva
    periods = demand.shape[1]
    given = (
        loads.over_time("p_load", periods, 0)
        if net.horizon
        else loads.numbers("p_load", 0)[:, None]
    )
    total = np.zeros_like(demand)
    np.add.at(total, at, given)
    changed = ~np.isclose(total, demand, rtol=1e-14, atol=0)
    factor = np.divide(demand, total, out=np.ones_like(total), where=changed & (total != 0))

    def attribute(values: Any) -> Any:
        return series(values) if net.horizon else float(values[0])

    for row in np.flatnonzero((factor != 1).any(axis=1)[at]):
        loads.rows[row]["p_load"] = attribute(given[row] * factor[at[row]])
    rest, buses = np.where(total == 0, demand, 0.0), list(data["elements"]["bus"])
    for row in np.flatnonzero(rest.any(axis=1)):
        table = data["elements"].setdefault("load", {})
        load = {
            "bus": buses[row],
            "in_service": True,
            "p_load": attribute(rest[row]),
            "q_load": 0.0,
        }
        table[_unused(f"load_{buses[row]}", table)] = load


def _set_reactive_demand(data: dict[str, Any], net: Network) -> None:
    """A network has only the first period's, so a whole series is scaled as that was."""
    (loads, at), demand = _loads(data, net), net.buses.qd
    given = loads.numbers("q_load", 0)
    total = np.bincount(at, given, len(demand)) / net.base_mva
    for row in np.flatnonzero(((total != demand) & (total != 0))[at]).tolist():
        factor, load = demand[at[row]] / total[at[row]], loads.rows[row]
        if net.horizon and is_series(load.get("q_load")):
            load["q_load"] = series(factor * np.array(load["q_load"]["values"], dtype=float))
        else:
            load["q_load"] = float(factor * given[row])

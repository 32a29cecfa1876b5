"""A Network in strict JSON, as area files and saved results hold it."""

from dataclasses import asdict, fields
from typing import Any, get_type_hints

import numpy as np

from pyomo_dopf.base.json_arrays import decode, encode
from pyomo_dopf.base.json_fields import Codec, restored, tagged, untagged, written
from pyomo_dopf.grid import network
from pyomo_dopf.grid.network import Network

_TABLES: dict[str, type[network.Table]] = {
    "buses": network.Buses,
    "branches": network.Branches,
    "generators": network.Generators,
    "dc_lines": network.DcLines,
    "interfaces": network.Interfaces,
    "storage": network.Storage,
}
_COSTS = ("cost", "q_cost")
_SERIES = ("pd", "pmin", "pmax")
_OWN_FORMAT = ("name", "horizon", "source", *_TABLES)
_PLAIN = {
    f.name: get_type_hints(Network)[f.name] for f in fields(Network) if f.name not in _OWN_FORMAT
}


def encoded_network(net: Network) -> dict[str, Any]:
    """The network as plain values."""
    return {
        "case": net.name,
        **{name: written(getattr(net, name), {}) for name in _PLAIN},
        **{name: _encoded(getattr(net, name)) for name in _TABLES},
        "horizon": net.horizon and _encoded_horizon(net.horizon),
        "source": tagged(net.source),
    }


def decoded_network(saved: dict[str, Any]) -> Network:
    """The network that `encoded_network` was given. What is left out takes its usual value."""
    given: dict[str, Any] = {
        name: kind(**{column: _column(column, each) for column, each in saved[name].items()})
        for name, kind in _TABLES.items()
    }
    given |= {k: restored(kind, saved[k], {}, k) for k, kind in _PLAIN.items() if k in saved}
    horizon = None if saved["horizon"] is None else _horizon(saved["horizon"])
    net = Network(
        str(saved["case"]), **given, horizon=horizon, source=untagged(saved.get("source"))
    )
    _check(net)
    return net


CODECS: dict[type, Codec] = {Network: Codec(encoded_network, decoded_network)}
"""For `json_fields`, on what holds a Network."""


def _encoded(table: network.Table) -> dict[str, Any]:
    return {
        name: [cost and asdict(cost) for cost in values]
        if name in _COSTS
        else list(values)
        if name == "members"
        else encode(values)
        for name, values in table.columns().items()
    }


def _encoded_horizon(horizon: network.Horizon) -> dict[str, Any]:
    """Most costs never change, so each is written once, and `cost` holds their places."""
    places: dict[network.Cost | None, int] = {}
    index = [places.setdefault(cost, len(places)) for cost in horizon.cost.ravel().tolist()]
    return {
        **{name: encode(getattr(horizon, name)) for name in _SERIES},
        "curves": [cost and asdict(cost) for cost in places],
        "cost": encode(np.array(index, dtype=np.int64).reshape(horizon.cost.shape)),
    }


def _horizon(saved: dict[str, Any]) -> network.Horizon:
    curves, index = (
        np.array([_cost(cost) for cost in saved["curves"]], object),
        decode(saved["cost"]),
    )
    if index.dtype.kind != "i" or np.any((index < 0) | (index >= len(curves))):
        raise ValueError("the costs of its horizon point outside its curves")
    pd, pmin, pmax = (decode(saved[name]).astype(float) for name in _SERIES)
    return network.Horizon(pd, pmin, pmax, curves[index])


def _cost(saved: dict[str, list[float]] | None) -> network.Cost | None:
    if saved is None:
        return None
    kind: Any = network.PolynomialCost if "coefficients" in saved else network.PiecewiseCost
    cost: network.Cost = kind(**{name: tuple(map(float, each)) for name, each in saved.items()})
    return cost


def _column(name: str, saved: Any) -> Any:
    if name in _COSTS:
        return [_cost(cost) for cost in saved]
    if name == "members":
        return [tuple((int(branch), float(weight)) for branch, weight in cut) for cut in saved]
    return decode(saved)


def _check(net: Network) -> None:
    if not 0 < net.base_mva < np.inf:
        raise ValueError(f"base_mva is {net.base_mva}")
    for name in _TABLES:
        table = getattr(net, name)
        for column, values in table.columns().items():
            if values.shape != table.id.shape:
                raise ValueError(f"{name}: column {column} has the wrong length")
            if values.dtype == float and np.isnan(values).any():
                raise ValueError(
                    f"{name} {table.label(np.isnan(values).argmax())}: {column} is NaN"
                )
            if column.endswith("bus") and np.any((values < 0) | (values >= len(net.buses))):
                raise ValueError(f"{name}: {column} points outside the bus table")

"""Demand as a mutable Param, and with soft limits its shedding."""

import math
import weakref
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Any as AnyValue
from pyomo.core import Param, Var
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_ProductExpression, NPV_SumExpression

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.costs import SHED_PRICE
from pyomo_dopf.grid.network import Buses, Network
from pyomo_dopf.models.parts.supply import Supply, placement
from pyomo_dopf.models.parts.variables import Periods


@dataclass(frozen=True, eq=False)
class Demand:
    """A Param over the buses that are `own`; the others have no demand.

    With `factors`, by bus, the grid has to deliver that multiple of it.
    """

    param: Any
    members: list[Any]
    own: Bools
    periods: Periods
    factors: Floats | None = None

    def read(self) -> Floats:
        """What is drawn as it stands, buses by periods."""
        return self.given() if self.factors is None else self.factors[:, None] * self.given()

    @cached_property
    def drawn(self) -> list[Any]:
        """What is drawn for each member, as an expression."""
        if self.factors is None:
            return self.members
        factors = self.periods.flat(self.factors[self.own], int(self.own.sum())).tolist()
        return list(map(NPV_ProductExpression, zip(factors, self.members, strict=True)))

    def given(self) -> Floats:
        """What the Param holds, buses by periods."""
        held = [member._value for member in self.members]
        given = np.array(held)
        if given.dtype.kind not in "fi" or not np.isfinite(given).all():
            for member, value in zip(self.members, held, strict=True):
                if not (isinstance(value, Real) and math.isfinite(value)):
                    raise InputError(f"{member.name} is {value!r}, not a demand")
        demand = np.zeros((len(self.own), self.periods.count))
        demand[self.own] = self.periods.table(given)
        return demand

    @cached_property
    def _place(self) -> Ints:
        return np.cumsum(self.own) - 1

    def terms(self, buses: Ints, period: int) -> list[Any]:
        """What is drawn at some own buses, given by position."""
        places = self._place[buses] + period * (len(self.members) // self.periods.count)
        return list(map(self.drawn.__getitem__, places.tolist()))

    def total(self, buses: Ints, period: int, constant: float = 0.0) -> Any:
        """A constant plus the demand at some own buses, as an expression."""
        return NPV_SumExpression([float(constant), *self.terms(buses, period)])


def add_demand(
    block: Any, name: str, ids: Ints, given: Any, own: Bools, periods: Periods
) -> Demand:
    """Declare a mutable Param by bus number, with values as for `Periods.flat`."""
    keys = periods.keys(ids[own])
    # With no domain a value is set twice as fast; `Demand.given` checks them all at once.
    block.add_component(name, param := Param(keys, mutable=True, within=AnyValue))
    # Pyomo's own way checks each index and value, at a tenth of a small grid's whole solve.
    members, owner = [object.__new__(ParamData) for _ in keys], weakref.ref(param)
    figures = periods.flat(given[own], len(keys) // periods.count).tolist()
    for member, key, value in zip(members, keys, figures, strict=True):
        member._component, member._index, member._value = owner, key, value
    param._data.update(zip(keys, members, strict=True))
    return Demand(param, members, own, periods)


def add_bus_demand(block: Any, name: str, buses: Buses, row: int) -> None:
    """Declare `pd` or `qd` on the block of one bus."""
    rows = slice(row, row + 1)
    add_demand(block, name, buses.id[rows], getattr(buses, name)[rows], np.ones(1, bool), Periods())


@dataclass(frozen=True, eq=False)
class Mismatch:
    """What shedding and spilling cost in $/MWh, and how far they go beyond a bus's own load.

    Each pair is for shedding, then spilling. A price may go by period, and an infinite one forbids.
    `beyond` is buses by periods, and `at` marks the buses that may.
    """

    prices: tuple[Floats | float, Floats | float]
    beyond: tuple[Floats, Floats]
    at: Bools | bool = True


def add_shedding(block: Any, net: Network, demand: Demand, rules: Mismatch | None = None) -> Supply:
    """0 <= `shed` <= a bus's load + beyond, and `spill` the same for a negative load.

    By default, beyond is what the bus's elements are forced to draw or inject. Called again, it
    adds the buses that have come to need them since.
    """
    periods, ids = demand.periods, net.buses.id
    rules = rules or Mismatch((SHED_PRICE, SHED_PRICE), _forced(net))
    loads, may = demand.read() + net.buses.gs[:, None], demand.own & rules.at
    supply = Supply.at(len(ids), ids[:0], periods.split([]))
    for name, sign, price, beyond in zip(
        ("shed", "spill"), (1, -1), rules.prices, rules.beyond, strict=True
    ):
        if block.component(name) is None:
            block.add_component(name, Var([], dense=False))
        if np.isinf(price).any():
            continue
        relief = block.component(name)
        needed = np.flatnonzero(may & (np.maximum(sign * loads, beyond) > 0).any(axis=1))
        buses = needed[[periods.key(bus, 0) not in relief for bus in ids[needed].tolist()]]
        keys = periods.keys(ids[buses])
        relief.index_set().update(keys)
        members, shunts = [relief[key] for key in keys], net.buses.gs[buses].tolist()
        for t, period in enumerate(periods.split(members)):
            rows = zip(
                period, demand.terms(buses, t), shunts, beyond[buses, t].tolist(), strict=True
            )
            for member, pd, shunt, more in rows:
                most = NPV_MaxExpression((sign * (pd + shunt), 0)) + more
                member.lower, member.upper = 0.0, most if more < math.inf else None
        prices = periods.flat(np.reshape(price, (1, -1)), len(buses))
        cost = linear_expression(prices * net.base_mva * periods.weight, members)
        at_bus = placement(len(ids), buses, sign)
        supply += Supply(at_bus, periods.split(members), np.zeros(len(ids)), cost)
    return supply


def _forced(net: Network) -> tuple[Floats, Floats]:
    """Buses by periods: what the elements there cannot help drawing, and injecting."""
    dc, series = net.dc_lines, net.series
    drawn, injected = np.zeros((2, *series.pd.shape))
    arriving = (np.array([dc.pmin, dc.pmax]) * (1 - dc.loss1) - dc.loss0)[:, :, None]
    for bus, least, most in (
        (net.generators.bus, series.pmin, series.pmax),
        (dc.from_bus, -dc.pmax[:, None], -dc.pmin[:, None]),
        (dc.to_bus, *arriving),
    ):
        np.add.at(drawn, bus, np.maximum(-most, 0))
        np.add.at(injected, bus, np.maximum(least, 0))
    # Losses while idle are forced too.
    np.add.at(drawn, dc.to_bus, np.maximum(dc.loss0, 0)[:, None])
    np.add.at(drawn, net.storage.bus, np.maximum(net.storage.standby, 0)[:, None])
    return drawn, injected


def relief_bounds(net: Network) -> tuple[Floats, Floats]:
    """The most that each bus of a network of one period may shed, and spill."""
    load, (drawn, injected) = net.buses.pd + net.buses.gs, _forced(net)
    return np.maximum(load, 0) + drawn[:, 0], np.maximum(-load, 0) + injected[:, 0]

"""The reserve products that a unit gives, and the room and the ramp that they take."""

from collections.abc import Iterator, Mapping
from typing import Any

import pyomo.core as pyo

from pyomo_dopf.grid.commitment.services import rules_of
from pyomo_dopf.grid.commitment.unit import FREE, Unit
from pyomo_dopf.models.parts.unit_variables import UnitVariables, extend

_Given = Mapping[str, list[Any]]


def declare_services(block: Any, units: Mapping[int, Unit], periods: range) -> None:
    """A variable for each product that is offered, by generator and period, and `regulating`."""
    bounds: dict[str, dict[tuple[int, int], tuple[float, float]]] = {}
    for g, unit in units.items():
        for offer in unit.offers:
            own = {(g, t): (0.0, most) for t, most in enumerate(offer.most.tolist())}
            bounds.setdefault(offer.service, {}).update(own)
    if not bounds:
        return
    for service, own in bounds.items():
        block.add_component(service, pyo.Var(list(own), bounds=own))
    able = [(g, t) for g, unit in units.items() if unit.regulation for t in periods]
    block.regulating = pyo.Var(able, within=pyo.Binary)
    block.service_limits = pyo.ConstraintList()


def add_services(x: UnitVariables) -> list[Any]:
    """State a unit's `service_limits`, and return the terms of its cost."""
    unit, costs = x.unit, list[Any]()
    if not unit.offers:
        return costs
    given = {offer.service: x.of(offer.service) for offer in unit.offers}
    regulating: list[Any] = [0] * len(x.periods)
    if (regulation := unit.regulation) is not None:
        regulating = x.of("regulating")
        for t, fixed in enumerate(regulation.fixed.tolist()):
            regulating[t].bounds = (0, 1) if fixed == FREE else (fixed, fixed)
            x.block.service_limits.add(regulating[t] <= x.on[t])
            costs.append(float(regulation.cost[t]) * regulating[t])
    for rows in (_offers(x, given, regulating), _room(x, given, regulating), _ramps(x, given)):
        extend(x.block.service_limits, rows)
    extend(x.block.service_limits, _shares(x, given))
    for offer in unit.offers:
        prices = zip(offer.price.tolist(), given[offer.service], strict=True)
        costs += [price * amount for price, amount in prices if price]
    return costs


def _offers(x: UnitVariables, given: _Given, regulating: list[Any]) -> Iterator[Any]:
    """A product + those that it covers <= most state"""
    states = {"regulating": regulating, "on": x.on, "off": [1 - on for on in x.on]}
    for offer in x.unit.offers:
        service = rules_of(offer.service)
        counted = [given[name] for name in (offer.service, *service.covers) if name in given]
        for t, most in enumerate(offer.most.tolist()):
            yield sum(each[t] for each in counted) <= most * states[service.state][t]


def _shares(x: UnitVariables, given: _Given) -> Iterator[Any]:
    """reserve = Σ its shares, where there are several spinning reserves"""
    if shares := [given[name] for name in x.unit.shares]:
        for reserve, *own in zip(x.of("reserve"), *shares, strict=True):
            yield reserve == sum(own)


def _room(x: UnitVariables, given: _Given, regulating: list[Any]) -> Iterator[Any]:
    """pg + reserve + Σ upward <= pmax on - (pmax - high) regulating, and
    pg - Σ downward >= pmin on + (low - pmin) regulating
    """
    regulation = x.unit.regulation
    low, high = (regulation.low, regulation.high) if regulation else (x.unit.pmin, x.unit.pmax)
    up, down = ([given[name] for name in given if rules_of(name).way == way] for way in (1, -1))
    for t in x.periods:
        if up:
            ceiling = x.pmax[t] * x.on[t] - float(x.pmax[t] - high[t]) * regulating[t]
            yield x.available[t] + sum(each[t] for each in up) <= ceiling
        if down:
            floor = x.pmin[t] * x.on[t] + float(low[t] - x.pmin[t]) * regulating[t]
            yield x.pg[t] - sum(each[t] for each in down) >= floor


def _ramps(x: UnitVariables, given: _Given) -> Iterator[Any]:
    """The unit's ramps, with Σ ramping product on their left sides"""
    for way, ramps, limits in zip(
        (1, -1), (x.ramp_up, x.ramp_down), x.unit.switching_limits.tolist(), strict=True
    ):
        offers = [o for o in x.unit.offers if o.ramping and rules_of(o.service).way == way]
        # No limit beyond this can bind.
        wide = max(*x.pmax, x.pg[-1]) * (1 + sum(offer.ramping for offer in offers))
        for t in x.periods if offers else ():
            taken: Any = 0
            for offer in offers:
                amounts, is_mean = given[offer.service], t and rules_of(offer.service).averaged
                taken += offer.ramping * (
                    (amounts[t] + amounts[t - 1]) / 2 if is_mean else amounts[t]
                )
            limit = limits[t] if way > 0 else limits[t - 1] if t else x.pg[-1]
            yield x.ramp_row(t, way, min(ramps[t], wide), min(limit, wide), taken)

"""Egret's reserve products: what its system, zones and areas require, and what units offer."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.commitment.egret_attributes import Attributes
from pyomo_dopf.grid.commitment.egret_penalties import MISMATCH_PRICE
from pyomo_dopf.grid.commitment.services import Offer, Regulation
from pyomo_dopf.grid.commitment.totals import Term, Total
from pyomo_dopf.grid.commitment.unit import Unit

PRODUCTS = {
    "regulation_up": ("regulation_up",),
    "regulation_down": ("regulation_down",),
    "spinning_reserve": ("spinning",),
    "non_spinning_reserve": ("non_spinning",),
    "supplemental_reserve": ("supplemental", "supplemental_offline"),
    "flexible_ramp_up": ("flexible_ramp_up",),
    "flexible_ramp_down": ("flexible_ramp_down",),
}
"""Egret's name for each product, and the services that meet it."""
# From the best to the least: each stands in for those after it.
_CASCADE = ("regulation_up", "spinning_reserve", "non_spinning_reserve", "supplemental_reserve")
# A family's shortfall costs by default the price of a mismatch over this.
_DIVISORS = {
    "regulation": 4.0,
    "spinning_reserve": 5.0,
    "non_spinning_reserve": 20 / 3,
    "supplemental_reserve": 8.0,
    "flexible_ramp": 100 / 11,
}


def family(product: str) -> str:
    """A product's name without its direction."""
    return product.removesuffix("_up").removesuffix("_down")


class Reserves:
    """The regions that require any product. A family is traded once a requirement names it."""

    def __init__(self, data: Mapping[str, Any], periods: int, hours: float, base: float) -> None:
        self.hours, self.base = hours, base
        self.system = Attributes(
            {"elements": {"system": {"data": data["system"]}}}, "system", periods
        )
        self.regions: list[tuple[Attributes, int, set[str]]] = []
        for table in (self.system, *(Attributes(data, kind, periods) for kind in ("area", "zone"))):
            for row in np.flatnonzero(table.in_service()).tolist():
                self.regions.append((table, row, set(self._families(table, row))))
        self.traded = set[str]().union(*(named for *_, named in self.regions))
        self.share_ramps = bool(self.system.number("reserve_ramping_constraints", 0, 0))

    def _families(self, table: Attributes, row: int) -> Iterator[str]:
        for key, value in table.rows[row].items():
            product = str(key).removesuffix("_requirement")
            if (
                product == str(key)
                or value is None
                or (table is self.system and product == "reserve")
            ):
                continue
            if product in PRODUCTS:
                yield family(product)
            elif any(table.by_period(row, key, table.periods)):
                raise table.error(row, f"its {key} is not modelled and would change the answer")

    def with_offers(self, unit: Unit, units: Attributes, row: int) -> Unit:
        """A thermal unit with what it offers of the products that are traded."""
        if not self.traded:
            return unit
        regulation, offers, hourly = None, [], unit.ramps / self.hours

        def power(key: str, default: float | None = None) -> Floats:
            return units.amount(key, row, default) / self.base

        def offer(service: str, most: Floats, cost: str = "", minutes: float = 0.0) -> None:
            if minutes:
                most = np.minimum(most, hourly[int(service.endswith("down"))] * minutes / 60)
            price = self.hours * self.base * units.amount(cost, row, 0) if cost else 0 * unit.pmax
            ramping = 60 * self.hours / minutes if minutes and self.share_ramps else 0.0
            offers.append(Offer(service, np.minimum(most, unit.pmax), price, ramping))

        def is_able(traded: str, flag: str) -> bool:
            return traded in self.traded and bool(units.number(flag, row, 0))

        if is_able("regulation", "agc_capable"):
            low, high = power("p_min_agc"), power("p_max_agc")
            if np.diff([unit.pmin, low, high, unit.pmax], axis=0).min() < -1e-9:
                raise units.error(row, "its p_min_agc to p_max_agc is no range within its own")
            fixed = units.states("fixed_regulation", row)
            if np.any((fixed == 1) & (unit.fixed == 0)):
                raise units.error(row, "its fixed_regulation is 1 where its fixed_commitment is 0")
            cost = self.hours * units.amount("agc_fixed_cost", row, 0)
            regulation = Regulation(low, high, cost, fixed)
            most = np.minimum(5 * power("ramp_agc"), (high - low).clip(min=0) / 2)
            for way in ("up", "down"):
                offer(f"regulation_{way}", most, "agc_marginal_cost", 5)
        if "spinning_reserve" in self.traded:
            offer("spinning", power("spinning_capacity", np.inf), "spinning_cost", 10)
        if is_able("non_spinning_reserve", "fast_start"):
            offer("non_spinning", power("non_spinning_capacity", 0), "non_spinning_cost")
        if "supplemental_reserve" in self.traded:
            most = power("supplemental_spinning_capacity", np.inf)
            offer("supplemental", most, "supplemental_cost", 30)
        if is_able("supplemental_reserve", "supplemental_start"):
            most = power("supplemental_non_spinning_capacity", 0)
            offer("supplemental_offline", most, "supplemental_cost")
        for way in ("up", "down") if "flexible_ramp" in self.traded else ():
            offer(f"flexible_ramp_{way}", unit.pmax, minutes=20)
        return replace(unit, offers=tuple(offers), regulation=regulation)

    def totals(self, units: Attributes, thermal: list[int], ids: Ints) -> list[Total]:
        """The requirements, numbered from 1. `thermal` are rows of `units`, which have `ids`."""
        found: list[Total] = []
        for table, row, named in self.regions:
            is_system, name = table is self.system, table.names[row]
            if not (families := self.traded if is_system else named):
                continue
            inside = [g for g in thermal if is_system or str(units.steady(table.kind, g)) == name]
            members, weights = tuple(ids[inside].tolist()), np.ones((table.periods, len(inside)))
            better: tuple[int, ...] = ()
            for product in (each for each in PRODUCTS if family(each) in families):
                lower = table.amount(f"{product}_requirement", row, 0) / self.base
                total = Total(
                    len(found) + 1,
                    product,
                    table.kind,
                    "" if is_system else name,
                    tuple(Term(service, members, weights) for service in PRODUCTS[product]),
                    lower,
                    lower + np.inf,
                    self._penalty(family(product)),
                    better if product in _CASCADE else (),
                )
                found.append(total)
                better += (total.id,) * (product in _CASCADE)
        return found

    def _penalty(self, products: str) -> Floats:
        usual = self.system.get("load_mismatch_cost", 0, MISMATCH_PRICE) / _DIVISORS[products]
        stated = self.system.amount(f"{products}_penalty_price", 0, np.inf)
        return usual if self.system.rows[0].get(f"{products}_penalty_price") is None else stated

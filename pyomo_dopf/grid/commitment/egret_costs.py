"""The costs and the fuel of Egret's generators."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.egret_attributes import Attributes
from pyomo_dopf.grid.commitment.services import Fuel
from pyomo_dopf.grid.commitment.unit import Unit, corners, padded
from pyomo_dopf.grid.network import Cost
from pyomo_dopf.grid.readers.egret_elements import Elements
from pyomo_dopf.grid.readers.egret_supply import COST_KEYS

_EGRET_PIECES = 2


class Costs:
    """`curves` has each generator's $/h, in one period or in each."""

    def __init__(
        self, data: Mapping[str, Any], units: Attributes, hours: float, base: float
    ) -> None:
        self.units, self.hours, self.base = units, hours, base
        self.curves: list[list[Cost | None]] = []
        self._periods = [
            Elements(data, "generator", t)
            for t in range(units.periods if units.varies(*COST_KEYS) else 1)
        ]
        for now in self._periods:
            price, idle = now.numbers("fuel_cost", 0), now.numbers("non_fuel_no_load_cost", 0)
            both = now.curves("p_fuel", base, price, idle), now.curves("p_cost", base, 1.0, idle)
            self.curves.append([fuel or cost for fuel, cost in zip(*both, strict=True)])

    def running(self, row: int, pmin: Floats, pmax: Floats) -> tuple[Floats, Floats]:
        """A Unit's `power` and `cost`."""
        own = [period[row] for period in self.curves]
        power, cost = self._over_range(row, own, pmin, pmax)
        idle = self.units.get("non_fuel_no_load_cost", row, 0) * [each is None for each in own]
        return power, self.hours * (cost + idle[:, None])

    def _over_range(self, row: int, curves: list[Any], pmin: Floats, pmax: Floats) -> Floats:
        steady = len(curves) == 1 and not (np.ptp(pmin) or np.ptp(pmax))
        found = [
            corners(curves[t % len(curves)], pmin[t], max(pmin[t], pmax[t]), _EGRET_PIECES)
            for t in range(1 if steady else len(pmin))
        ]
        table = padded(found * (len(pmin) // len(found)))
        if not np.isfinite(table).all():
            raise self.units.error(row, "its cost is not finite over its range")
        return table

    def with_starts(self, unit: Unit, row: int) -> Unit:
        """A thermal unit with its start-up costs, and its fuel if that has to be tracked."""
        units, element = self.units, self.units.rows[row]
        costs, fuels = (self._categories(row, key) for key in ("startup_cost", "startup_fuel"))
        price, is_dual = units.get("fuel_cost", row, 0), units.number("aux_fuel_capable", row, 0)
        if fuels is not None and costs is None and element.get("fuel_cost") is None:
            raise units.error(row, "it has a startup_fuel and no fuel_cost")
        given = next((each for each in (costs, fuels) if each is not None), np.array([[1.0], [0]]))
        # Otherwise the fuel's price is in the unit's costs.
        is_priced = bool(is_dual or (given is fuels and np.ptp(price)))
        amounts = given[1] * (0.0 if is_priced else price[0] if given is fuels else 1.0)
        amounts += units.number("non_fuel_startup_cost", row, 0)
        # Egret rounds a lag to the nearest period, where it rounds minimum times up.
        lags = np.maximum((given[0] / self.hours).round().clip(max=1e9), 1).astype(np.int64)
        unit = replace(unit, startup_costs=tuple(zip(lags.tolist(), amounts.tolist(), strict=True)))
        is_supplied = any(
            element.get(f"{each}_supply") is not None for each in ("fuel", "aux_fuel")
        )
        if not (is_priced or is_supplied):
            return unit
        if element.get("p_fuel") is None and (is_dual or is_supplied):
            raise units.error(row, "it has a fuel supply or a second fuel, and no p_fuel")
        if fuels is not None and fuels.shape != given.shape:
            raise units.error(row, "its startup_fuel and its startup_cost differ in length")
        starting = 0 * given[1] if fuels is None else fuels[1] / self.base
        unit = self._burning(unit, row, tuple(starting.tolist()), is_priced)
        return self._dual(unit, row) if is_dual else unit

    def _categories(self, row: int, key: str) -> Floats | None:
        """The hours off and the amounts, as two rows."""
        if (given := self.units.steady(key, row)) is None:
            return None
        try:
            pairs = np.array([(1, given)] if isinstance(given, Real) else given, dtype=float)
            lags, amounts = pairs.T
            sound = pairs.ndim == 2 and np.isfinite(pairs).all() and pairs.min() >= 0
        except (TypeError, ValueError, OverflowError):
            sound = False
        if not sound or np.any(np.diff(lags) <= 0) or np.any(np.diff(amounts) < 0):
            what = key.removeprefix("startup_")
            cause = f"must be a number, or (hours off, {what}) pairs rising in both"
            raise self.units.error(row, f"its start-up {what}s {cause}")
        return pairs.T

    def _burning(self, unit: Unit, row: int, starting: tuple[float, ...], is_priced: bool) -> Unit:
        units, only = self.units, np.arange(len(self.units)) == row
        price = self.base * units.amount("fuel_cost", row, 0) * is_priced
        if units.rows[row].get("p_fuel") is None:
            return replace(unit, fuel=Fuel(0 * unit.cost, starting, price))
        curves = [now.take(only).curves("p_fuel", self.base)[0] for now in self._periods]
        power, hourly = self._over_range(row, curves, unit.pmin, unit.pmax)
        width, rise = np.diff(power), np.diff(hourly)
        slopes = np.where(width > 0, rise / width, np.nan)
        if hourly.min() < 0 or np.any(np.diff(slopes) < -1e-9 * np.abs(slopes[:, 1:])):
            raise units.error(row, "its p_fuel must be convex and not negative")
        cost = units.get("non_fuel_no_load_cost", row, 0)[:, None] + hourly * (
            0.0 if is_priced else units.get("fuel_cost", row, 0)[:, None]
        )
        fuel = Fuel(self.hours * hourly / self.base, starting, price)
        return replace(unit, power=power, cost=self.hours * cost, fuel=fuel)

    def _dual(self, unit: Unit, row: int) -> Unit:
        units, keys = self.units, ("aux_fuel_blending", "aux_fuel_online_switching")
        blends, online = (units.number(key, row, 0) for key in keys)
        if blends and not online:
            raise units.error(row, f"it has {keys[0]}, which needs {keys[1]}")
        initial = units.number("aux_fuel_supply_initial", row, -1)
        if not online and unit.initial_periods > 0 and initial not in (0, 1):
            raise units.error(row, "it is on at the start, and needs an aux_fuel_supply_initial")
        assert unit.fuel is not None
        fuel = replace(
            unit.fuel,
            aux_price=self.base * units.amount("aux_fuel_cost", row),
            switching="blending" if blends else "online" if online else "offline",
            starts_on_aux=initial == 1,
        )
        # Egret charges this unit's non_fuel_no_load_cost by the period, not by the hour.
        return replace(unit, cost=unit.cost / self.hours, fuel=fuel)

"""The generators of Egret's model data, as units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.commitment.instance import FREE, Unit, corners, padded
from pyomo_dopf.grid.network import Cost
from pyomo_dopf.grid.readers.egret_elements import Elements, is_series
from pyomo_dopf.grid.readers.egret_supply import COST_KEYS

_EGRET_PIECES = 2
_UNIT_STEADY = ("ramp_up_60min", "ramp_down_60min", "min_up_time", "min_down_time", "startup_cost")
_UNIT_REFUSED = ("startup_curve", "shutdown_curve", "aux_fuel_capable", "fuel_supply")


def refuse_unmodelled_services(
    data: Mapping[str, Any], system: Mapping[str, Any], periods: int
) -> None:
    """Refuse what is asked of the units and is not modelled."""
    for kind in ("system", *data["elements"]):
        elements = Elements(system if kind == "system" else data, kind, 0)
        for row, element in enumerate(elements.rows):
            for key, value in element.items():
                values = elements.by_period(row, key, periods) if is_series(value) else [value]
                if key in _UNIT_STEADY and any(v != values[0] for v in values[1:]):
                    raise elements.error(row, f"its {key} changes over time, which is not modelled")
                service = str(key).endswith("_requirement") and (kind, key) != (
                    "system",
                    "reserve_requirement",
                )
                refused = service or (kind == "generator" and key in _UNIT_REFUSED)
                if refused and any(values) and element.get("in_service", True):
                    raise elements.error(
                        row, f"its {key} is not modelled and would change the answer"
                    )


class Units:
    """The generators' attributes, read once for all."""

    def __init__(self, data: Mapping[str, Any], periods: int, hours: float, base: float) -> None:
        self.hours, self.base, self.periods = hours, base, periods
        self.elements = Elements(data, "generator", 0)
        self._read: dict[str, Floats] = {}
        self.pmax = self.elements.over_time("p_max", periods) / base
        self.curves = []
        for t in range(periods if self.elements.varies(*COST_KEYS) else 1):
            now = Elements(data, "generator", t)
            price, idle = now.numbers("fuel_cost", 0), now.numbers("non_fuel_no_load_cost", 0)
            both = now.curves("p_fuel", base, price, idle), now.curves("p_cost", base, 1.0, idle)
            self.curves.append([fuel or cost for fuel, cost in zip(*both, strict=True)])

    def _get(self, key: str, row: int, default: float) -> Floats:
        if key not in self._read:
            self._read[key] = self.elements.over_time(key, self.periods, default)
        return self._read[key][row]

    def _steps(self, hours: float) -> int:
        return max(math.ceil(min(hours / self.hours, 1e9) - 1e-9), 1)

    def unit(self, row: int) -> Unit:
        """One generator."""
        element, pmin, pmax = (
            self.elements.rows[row],
            self._get("p_min", row, 0) / self.base,
            self.pmax[row],
        )
        thermal = element.get("generator_type") not in ("renewable", "virtual")
        for t in np.flatnonzero(
            (pmin > pmax + 1e-9) | ~np.isfinite(pmax - pmin) | (thermal & (pmin < 0))
        ):
            span = f"{pmin[t] * self.base:g} to {pmax[t] * self.base:g} MW"
            raise self.elements.error(row, f"its output range in period {t + 1} is {span}")
        steady = len(self.curves) == 1 and not (np.ptp(pmin) or np.ptp(pmax))
        periods = range(1 if steady else self.periods)
        curves = [self._curve(row, t, pmin[t], max(pmin[t], pmax[t])) for t in periods]
        power, cost = padded(curves * (self.periods // len(periods)))
        if not np.isfinite(cost).all():
            raise self.elements.error(row, "its cost is not finite over its range")
        unit = Unit(power, self.hours * cost, np.ones(self.periods, dtype=np.int64), thermal=False)
        return self._thermal(row, unit) if thermal else unit

    def _curve(self, row: int, t: int, low: float, high: float) -> Floats:
        cost: Cost | None = self.curves[t % len(self.curves)][row]
        idle = self._get("non_fuel_no_load_cost", row, 0)[t] if cost is None else 0.0
        return corners(cost, low, high, _EGRET_PIECES) + np.array([[0.0], [idle]])

    def _thermal(self, row: int, unit: Unit) -> Unit:
        def error(cause: str) -> InputError:
            return self.elements.error(row, cause)

        fixed, status = (
            self._get("fixed_commitment", row, FREE),
            self._get("initial_status", row, 0)[0],
        )
        if not status:
            raise error("it needs an initial_status: the hours it has been on (+) or off (-)")
        if not np.isin(fixed, (FREE, 0, 1)).all():
            raise error("its fixed_commitment must be 0, 1 or None")
        if status > 0 and self.elements.rows[row].get("initial_p_output") is None:
            raise error("it is on at the start, and has no initial_p_output")
        ramps = [
            self._get(f"ramp_{way}_60min", row, np.inf)[0] / self.base for way in ("up", "down")
        ]
        if min(ramps) < 0:
            raise error("it has a negative ramp limit")
        limits = []
        for key, ramp in zip(("startup_capacity", "shutdown_capacity"), ramps, strict=True):
            given = self._get(key, row, -np.inf) / self.base
            above = np.where(given == -np.inf, ramp / 2, given - unit.pmin)
            if key == "startup_capacity" and above.min() < -1e-9:
                raise error(f"its {key} is below its minimum output")
            limits.append(
                unit.pmin + self.hours * np.where(above < -1e-9, above, above.clip(min=0))
            )
        return replace(
            unit,
            fixed=fixed.astype(np.int64),
            ramp_up=float(self.hours * ramps[0]),
            ramp_down=float(self.hours * ramps[1]),
            startup_limit=limits[0],
            shutdown_limit=limits[1],
            min_up=self._steps(self._get("min_up_time", row, 0)[0]),
            min_down=self._steps(self._get("min_down_time", row, 0)[0]),
            initial_periods=int(math.copysign(self._steps(abs(status)), status)),
            initial_power=float(
                self._get("initial_p_output", row, 0)[0] / self.base * (status > 0)
            ),
            startup_costs=self._startup_costs(row),
            shutdown_cost=float(self._get("shutdown_cost", row, 0)[0]),
            gives_reserve=bool(self._get("provides_reserve", row, 1)[0]),
            thermal=True,
        )

    def _startup_costs(self, row: int) -> tuple[tuple[int, float], ...]:
        element = self.elements.rows[row]
        given, price = element.get("startup_cost"), 1.0
        if given is None:
            given, price = element.get("startup_fuel") or 0.0, self._get("fuel_cost", row, 0)[0]
        extra = self._get("non_fuel_startup_cost", row, 0)[0]
        try:
            pairs = np.array([(1, given)] if isinstance(given, Real) else given, dtype=float)
            lags, amounts = pairs.T
            sound = pairs.ndim == 2 and np.isfinite(pairs).all() and pairs.min() >= 0
        except (TypeError, ValueError):
            sound = False
        if not sound or np.any(np.diff(lags) <= 0) or np.any(np.diff(amounts) < 0):
            cause = "its start-up costs must be a number, or (hours off, cost) pairs rising in both"
            raise self.elements.error(row, cause)
        return tuple((self._steps(lag), float(extra + price * amount)) for lag, amount in pairs)

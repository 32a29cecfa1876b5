"""The generators of Egret's model data as units, and the limits on their sums."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.egret_attributes import Attributes
from pyomo_dopf.grid.commitment.egret_costs import Costs
from pyomo_dopf.grid.commitment.egret_penalties import STATED_ONLY
from pyomo_dopf.grid.commitment.egret_reserves import Reserves
from pyomo_dopf.grid.commitment.egret_totals import (
    fuel_supplies,
    security_constraints,
    unknown_supplies,
)
from pyomo_dopf.grid.commitment.named_reserves import NamedReserves
from pyomo_dopf.grid.commitment.services import Trajectory
from pyomo_dopf.grid.commitment.totals import FUEL_SUPPLY, SECURITY_CONSTRAINT, Total
from pyomo_dopf.grid.commitment.unit import Unit
from pyomo_dopf.grid.network import Network

HANDLED = (FUEL_SUPPLY, SECURITY_CONSTRAINT)
"""The types of element that are read here, and that a Network does not hold."""
_LONG_AGO = 10**9


class Units:
    """The generators of some data, whose network is `case`.

    Attributes:
        curves: Each generator's $/h, in one period or in each.
    """

    def __init__(self, data: Mapping[str, Any], periods: int, case: Network) -> None:
        self.data, self.case, self.periods = data, case, periods
        self.hours, self.base = case.period_hours, case.base_mva
        self.given = Attributes(data, "generator", periods)
        self.pmax = self.given.over_time("p_max", periods) / self.base
        self.costs = Costs(data, self.given, self.hours, self.base)
        self.curves = self.costs.curves
        self.reserves = Reserves(data, periods, self.hours, self.base)
        self.named = NamedReserves(data, self.reserves.system)
        self.is_egrets = not self.reserves.system.number(STATED_ONLY, 0, 0)
        self._cut_short = np.zeros(len(self.given), dtype=bool)

    def read(self) -> tuple[tuple[Unit, ...], tuple[Total, ...], list[str]]:
        """The units in service, the totals, and the remarks on them."""
        case, given = self.case, self.given
        made = {row: self._unit(row) for row in np.flatnonzero(case.live["generators"]).tolist()}
        thermal = [row for row, unit in made.items() if unit.thermal]
        supplies, listed = (Attributes(self.data, kind, self.periods) for kind in HANDLED)
        totals = self.reserves.totals(given, thermal, case.generators.id)
        totals += self.named.totals(made, case, len(totals) + 1)
        totals += fuel_supplies(supplies, given, made, case, len(totals) + 1)
        totals += security_constraints(listed, case, len(totals) + 1)
        notes = unknown_supplies(supplies, given, thermal)
        return tuple(made.values()), tuple(totals), notes + self._notes(thermal)

    def _notes(self, thermal: list[int]) -> list[str]:
        given, is_thermal = self.given, np.isin(np.arange(len(self.given)), thermal)
        both = given.has("startup_cost") & given.has("startup_fuel") & is_thermal
        remarks = {
            "its start-up or shut-down curve is cut to its minimum down time": self._cut_short,
            "a start costs its startup_cost and not its startup_fuel, as in Egret": both
            & (given.numbers("aux_fuel_capable", 0) == 0),
            "its initial_startup_capacity is not used, as in Egret": is_thermal
            & given.has("initial_startup_capacity"),
        }
        return [note for remark, rows in remarks.items() for note in given.note(rows, remark)]

    def _steps(self, hours: float) -> int:
        """The whole periods that cover some hours."""
        return math.ceil(min(max(hours / self.hours, 0), _LONG_AGO) - 1e-9)

    def _unit(self, row: int) -> Unit:
        given = self.given
        element, pmin, pmax = (
            given.rows[row],
            given.get("p_min", row, 0) / self.base,
            self.pmax[row],
        )
        thermal = str(element.get("generator_type")) not in ("renewable", "virtual")
        for t in np.flatnonzero(
            (pmin > pmax + 1e-9) | ~np.isfinite(pmax - pmin) | (thermal & (pmin < 0))
        ):
            span = f"{pmin[t] * self.base:g} to {pmax[t] * self.base:g} MW"
            raise given.error(row, f"its output range in period {t + 1} is {span}")
        power, cost = self.costs.running(row, pmin, pmax)
        if not thermal:
            # Egret holds all capacity against the load that has no price.
            is_load = self.is_egrets and "p_load" in element
            always = np.ones(self.periods, dtype=np.int64)
            return Unit(power, cost, always, thermal=False, offsets_reserve=is_load)
        unit = Unit(
            power,
            cost,
            given.states("fixed_commitment", row),
            shutdown_cost=given.number("shutdown_cost", row, 0),
            gives_reserve=bool(given.number("provides_reserve", row, 1)),
        )
        unit = self._with_trajectory(self._with_ramps(self._with_times(unit, row), row), row)
        unit = self.reserves.with_offers(self.costs.with_starts(unit, row), given, row)
        return self.named.with_shares(unit, given, row)

    def _with_times(self, unit: Unit, row: int) -> Unit:
        given = self.given
        up, down = (given.number(f"min_{way}_time", row, 0) for way in ("up", "down"))
        if not (status := given.number("initial_status", row, 0)):
            cause = "it needs an initial_status: the hours it has been on (+) or off (-)"
            raise given.error(row, cause)
        if status > 0 and given.rows[row].get("initial_p_output") is None:
            raise given.error(row, "it is on at the start, and has no initial_p_output")
        # Egret rounds the time off to the nearest period, and takes none at all for a cold start.
        off = round(min(abs(status) / self.hours, _LONG_AGO)) or _LONG_AGO
        unit = replace(
            unit,
            min_up=max(self._steps(up), 1),
            min_down=max(self._steps(down), 1),
            initial_periods=max(self._steps(status), 1) if status > 0 else -off,
            initial_power=given.number("initial_p_output", row, 0) / self.base * (status > 0),
        )
        least = up if status > 0 else down
        owed = self._steps(least - abs(status)) if least > abs(status) else 0
        return unit if owed == max(unit.owed, 0) else replace(unit, initial_hold=owed)

    def _with_ramps(self, unit: Unit, row: int) -> Unit:
        """Egret scales a limit's excess over the minimum output by the length of a period."""
        given, base = self.given, self.base
        ramps = [given.get(f"ramp_{way}_60min", row, np.inf) / base for way in ("up", "down")]
        if np.min(ramps) < 0:
            raise given.error(row, "it has a negative ramp limit")
        above = []
        for key, ramp in zip(("startup_capacity", "shutdown_capacity"), ramps, strict=True):
            limit = given.get(key, row, -np.inf) / base
            excess = np.where(limit == -np.inf, ramp / 2, limit - unit.pmin)
            above.append(np.where(excess < -1e-9, excess, excess.clip(min=0)))
        if above[0].min() < 0:
            raise given.error(row, "its startup_capacity is below its minimum output")
        up, down = (_one_if_steady(self.hours * ramp) for ramp in ramps)
        starting, stopping = unit.pmin + self.hours * np.array(above)
        unit = replace(
            unit, ramp_up=up, ramp_down=down, startup_limit=starting, shutdown_limit=stopping
        )
        keys = "initial_p_min", "initial_shutdown_capacity"
        if all(given.rows[row].get(key) is None for key in keys):
            return unit
        usual = unit.pmin[0], unit.pmin[0] + above[1][0]
        stated = [given.number(key, row, -np.inf) / base for key in keys]
        least, limit = np.where(np.isneginf(stated), usual, stated)
        return replace(unit, initial_shutdown_limit=float(least + self.hours * (limit - least)))

    def _with_trajectory(self, unit: Unit, row: int) -> Unit:
        starting, stopping = (self._curve(row, f"{way}_curve") for way in ("startup", "shutdown"))
        if not any(starting + stopping):
            return unit
        outside, periods = np.zeros(self.periods), self.periods
        if (status := self.given.number("initial_status", row, 0)) < 0:
            rest = stopping[self._steps(-status) :][:periods]
            outside[: len(rest)] += rest
        if (status := self.given.number("future_status", row, 0)) > 0:
            rest = starting[max(self._steps(status) - 1, 0) :][:periods]
            outside[::-1][: len(rest)] += rest
        # Egret leaves this output out of the capacity that it holds against load and reserve.
        return replace(
            unit, trajectory=Trajectory(starting, stopping, outside), offsets_reserve=True
        )

    def _curve(self, row: int, key: str) -> tuple[float, ...]:
        if (given := self.given.steady(key, row)) is None:
            return ()
        try:
            curve = np.array(given, dtype=float)
            sound = curve.ndim == 1 and np.all((curve >= 0) & (curve < np.inf))
        except (TypeError, ValueError, OverflowError):
            sound = False
        if not sound:
            raise self.given.error(row, f"its {key} must be a list of MW, none of them negative")
        longest = self._steps(self.given.number("min_down_time", row, 0))
        self._cut_short[row] |= curve[longest:].any()
        return tuple((curve[:longest] / self.base).tolist())


def _one_if_steady(values: Floats) -> Floats | float:
    return values if np.any(values != values[0]) else float(values[0])

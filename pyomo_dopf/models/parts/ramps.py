"""Limits on how fast a power may change."""

from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import bounded
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.rows import constraint_of


def add_ramps(block: Any, net: Network, periods: Periods) -> None:
    """The generators' `ramp`, over a horizon. A limit as wide as the whole range needs no row."""
    units, series = net.generators, net.series
    if periods.indexed:
        initial = np.where(units.has_initial_power, units.initial_power, np.nan)
        most, least = np.fmax(series.pmax.max(1), initial), np.fmin(series.pmin.min(1), initial)
        rates = np.array([units.ramp_down, units.ramp_up])
        rates[periods.hours * rates >= most - least] = np.inf
        add_rate_limits(block, "ramp", block.pg, units.id, initial, rates, periods)


def add_rate_limits(
    block: Any, name: str, power: Any, ids: Ints, initial: Floats, rates: Floats, periods: Periods
) -> None:
    """-h down <= power[t] - power[t - 1] <= h up, over periods of h hours.

    `rates` has the rows down and up. Before the first period the power is `initial`, if not NaN.
    """
    limited, rows = np.isfinite(rates).any(axis=0), {}
    columns = (ids, initial, *(periods.hours * rates))
    for element, before, fall, rise in zip(*(c[limited].tolist() for c in columns), strict=True):
        for t in range(periods.count):
            now = power[periods.key(element, t)]
            if t or not np.isnan(before):
                rows[periods.key(element, t)] = bounded(-fall, now - before, rise)
            before = now
    if rows:
        block.add_component(name, constraint_of(rows))

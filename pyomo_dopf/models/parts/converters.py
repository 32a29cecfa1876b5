"""Storage on an AC network, as in PowerModels: a converter with a rating and an impedance.

The case's reactive range is of what a store draws; `qs`, like `ps`, is what it injects.
"""

from typing import Any

import numpy as np

from pyomo_dopf.algorithms.problem.lazy_rows import bounded
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.rows import add_term, constraint_of


def add_storage_losses(block: Any, net: Network) -> None:
    """A store's current, with I² = (ps² + qs²) / vm², passes its impedance.

    `storage_output`:    ps = discharge - charge - standby - r I²
    `storage_reactive`:  qmin <= -qs - q_standby - x I² <= qmax
    """
    stores, rows = net.storage, {}
    for row, k in enumerate(stores.id.tolist()):
        vm, most = block.vm[int(net.buses.id[stores.bus[row]])], float(stores.rating[row])
        square = (block.ps[k] ** 2 + block.qs[k] ** 2) / vm**2
        if stores.r[row]:
            add_term(block.storage_output[k], -float(stores.r[row]) * square)
            block.ps[k].bounds = -most, most
        if stores.x[row] or stores.q_standby[row]:
            own = -block.qs[k] - float(stores.q_standby[row]) - float(stores.x[row]) * square
            rows[k] = bounded(max(stores.qmin[row], -most), own, min(stores.qmax[row], most))
    if rows:
        block.storage_reactive = constraint_of(rows)


def add_storage_ratings(block: Any, net: Network) -> None:
    """`storage_limit`: ps² + qs² <= rating²"""
    ratings = zip(net.storage.id.tolist(), net.storage.rating.tolist(), strict=True)
    rows = {k: block.ps[k] ** 2 + block.qs[k] ** 2 <= s**2 for k, s in ratings if s < np.inf}
    if rows:
        block.storage_limit = constraint_of(rows)


def needless_overlap(block: Any, net: Network, point: OperatingPoint) -> Floats:
    """What each store charges and discharges at once though it has room for the energy.

    Where wasting energy is free, an interior point does it; the optimum is the same without.
    """
    stores, both = net.storage, np.minimum(point.charge, point.discharge)
    saved = net.period_hours * both * (1 / stores.discharge_efficiency - stores.charge_efficiency)
    most = [np.inf if each.ub is None else each.ub for each in block.energy.values()]
    is_free = values(block.energy.values()) + saved <= most
    is_free &= stores.charge_cost + stores.discharge_cost == 0
    is_free &= np.isinf(stores.charge_ramp_down) & np.isinf(stores.discharge_ramp_down)
    for row, k in enumerate(stores.id.tolist()):
        ways = block.charge[k], block.discharge[k]
        is_free[row] &= not (block.energy[k].fixed or any(way.fixed or way.lb for way in ways))
    return both * is_free

"""Marginal losses at an AC point, from the areas' own Jacobians."""

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import scaled_rows, selection
from pyomo_dopf.grid.ac.admittance import branch_admittances
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.areas.boundary import Reduction
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids


def loss_factors_by_area(grids: AreaGrids, points: list[OperatingPoint]) -> list[Floats]:
    """The extra real power that a reference bus gives, beyond 1, for a unit of demand at a bus.

    Voltage magnitudes are held. With J the slopes of the buses' real outflows in the angles, that
    is w - 1, where Jᵀ w = 0 and w = 1 at the references. It is NaN where J leaves w open.
    """
    matrices, sides = [], []
    for area, point in zip(grids.held, points, strict=True):
        anchors = np.zeros(len(area.own))
        anchors[area.references] = 1.0
        matrices.append(_slopes(area, point).T + sparse.diags_array(anchors))
        sides.append(anchors)
    try:
        weights = Reduction.to_borders(grids, matrices, symmetric=False).angles(sides)
    except InputError:
        return [np.full(len(area.own), np.nan) for area in grids.held]
    for area, each in zip(grids.held, weights, strict=True):
        each[area.references] = 1.0
    return [each - 1 for each in weights]


def _slopes(area: AreaGrid, point: OperatingPoint) -> Matrix:
    """The part of J that the area's own branches make."""
    lines, y = area.net.branches, branch_admittances(area.net.branches)
    product = point.voltage[lines.from_bus] * point.voltage[lines.to_bus].conj() * area.own_branches
    at_from, at_to = -(product * y.ft.conj()).imag, (product * y.tf).conj().imag
    start, end = (selection(bus, len(area.own)) for bus in (lines.from_bus, lines.to_bus))
    return (scaled_rows(start, at_from) + scaled_rows(end, at_to)).T @ (start - end)

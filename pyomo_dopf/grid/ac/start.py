"""Where an AC solve starts. Areas find it together, and a whole grid is the case of one area."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.matrices import scaled_rows, selection
from pyomo_dopf.grid.ac.admittance import series_admittance
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, reactive_ratios
from pyomo_dopf.grid.areas.boundary import Reduction
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids, whole_grid
from pyomo_dopf.grid.costs import marginal_price
from pyomo_dopf.grid.network import Network

WITH_LOSSES = 1.02
"""Generation as a multiple of the load."""
PULL = 10.0
"""The admittance, in per unit, that draws each voltage to the middle of its range."""
INSIDE = 0.1
"""The share of its range that a voltage or an output keeps from its bounds."""


def start_of(net: Network) -> tuple[OperatingPoint, float]:
    """A point over `net.active`, and a typical price in $/h a per-unit, which is positive."""
    (point,), price = starts_of(whole_grid(net, "matpower"))
    return point, price


def starts_of(grids: AreaGrids) -> tuple[list[OperatingPoint], float]:
    """Each held area's part of that point, and the price. All processes call it together.

    Only matrices and vectors on the border buses travel, and sums over the areas. A private area
    finds its point alone.
    """
    if grids.comm.private:
        alone = [_alone(area) for area in grids.held]
        points = [_points(each, _loaded(each))[0] for each in alone]
        return points, marginal_price([area.net for area in grids.held], grids.comm)
    nets = _loaded(grids)
    return _points(grids, nets), marginal_price(nets, grids.comm)


def _alone(area: AreaGrid) -> AreaGrids:
    """An area as a whole grid. It does not know the voltage limits at the far ends of its ties."""
    buses = replace(area.net.buses, vmax=np.where(area.own, area.net.buses.vmax, np.inf))
    return whole_grid(replace(area.net, buses=buses), "matpower")


def _loaded(grids: AreaGrids) -> list[Network]:
    """The areas' networks with their losses as load, and no range far beyond all that load."""
    loads = (np.hypot(area.net.buses.pd, area.net.buses.qd).sum() for area in grids.held)
    reach = 2 * max(grids.comm.about("the total apparent load").total(sum(loads)), 1.0)
    return [_within(area.net, reach).scale_load(WITH_LOSSES) for area in grids.held]


def _points(grids: AreaGrids, nets: list[Network]) -> list[OperatingPoint]:
    shares, points = _shares(grids, nets), []
    for area, net, vm, va in zip(
        grids.held, nets, level_magnitudes(grids), _level_angles(grids), strict=True
    ):
        units = net.generators
        pg = units.pmin + shares[area.island[units.bus]] * (units.pmax - units.pmin)
        qg = (units.qmin + units.qmax) / 2
        # The middle of a range with no end means nothing.
        is_open = np.isinf(area.net.generators.qmin) | np.isinf(area.net.generators.qmax)
        qg[is_open] = np.clip(0.0, units.qmin, units.qmax)[is_open]
        for row, ratio in reactive_ratios(area.net).items():
            qg[row] = ratio * pg[row]
        points.append(replace(OperatingPoint.flat(area.net), vm=vm, va=va, pg=pg, qg=qg))
    return points


def _within(net: Network, reach: float) -> Network:
    """The network with no generator's range reaching further than this from its least output."""
    units, columns = net.generators, dict[str, Any]()
    for names in (("pmin", "pmax"), ("qmin", "qmax")):
        bounds = np.array([getattr(units, name) for name in names])
        least = np.clip(0.0, bounds[0], bounds[1])
        columns.update(zip(names, np.clip(bounds, least - reach, least + reach), strict=True))
    return replace(net, generators=replace(units, **columns))


def _shares(grids: AreaGrids, nets: list[Network]) -> Floats:
    """For each island, the one share of its generators' ranges that meets its load."""
    totals = np.zeros((2, len(grids.reference_ids)))
    for area, net in zip(grids.held, nets, strict=True):
        units = net.generators
        np.add.at(totals[0], area.island, net.buses.pd + net.buses.gs)
        np.add.at(totals[0], area.island[units.bus], -units.pmin)
        np.add.at(totals[1], area.island[units.bus], units.pmax - units.pmin)
    wanted, ranges = grids.comm.about("each island's load and range of output").sum(totals)
    return np.clip(wanted / np.where(ranges > 0, ranges, 1.0), INSIDE, 1 - INSIDE)


def level_magnitudes(grids: AreaGrids) -> list[Floats]:
    """Each area's magnitudes: the least Σ |y| (v_from / tap - v_to)² + PULL (v - middle)².

    Flat voltages would drive huge flows through short transformers.
    """
    matrices, sides, ranges = [], [], []
    for area in grids.held:
        buses, lines = area.net.buses, area.net.branches
        middle = (np.clip(0.9, buses.vmin, buses.vmax) + np.clip(1.1, buses.vmin, buses.vmax)) / 2
        drop = scaled_rows(selection(lines.from_bus, len(buses)), 1 / lines.tap)
        drop = drop - selection(lines.to_bus, len(buses))
        matrices.append(_stiffness(area, drop, np.where(area.own, PULL, 0.0)))
        sides.append(PULL * area.own * middle)
        margin = INSIDE * np.minimum(buses.vmax - buses.vmin, 0.4)
        ranges.append((buses.vmin + margin, buses.vmax - margin))
    reduction = Reduction.to_borders(grids, matrices)
    levels = zip(reduction.angles(sides), ranges, strict=True)
    return grids.owners.agreed_by_bus([np.clip(level, *bounds) for level, bounds in levels])


def _level_angles(grids: AreaGrids) -> list[Floats]:
    """Each area's angles: the least Σ |y| (θ_from - θ_to - shift)², with references at 0."""
    is_shifted = any(area.net.branches.shift.any() for area in grids.held)
    if not grids.comm.about("whether any area has a phase shifter").largest(is_shifted):
        return [np.zeros(len(area.own)) for area in grids.held]
    matrices, sides = [], []
    for area in grids.held:
        across, anchors = area.grid.incidence, np.zeros(len(area.own))
        # The sum is the same for a turned island, so any pull puts its reference at 0.
        anchors[area.references] = PULL
        matrices.append(_stiffness(area, across, anchors))
        sides.append(across.T @ (_weights(area) * area.net.branches.shift))
    angles = Reduction.to_borders(grids, matrices).angles(sides)
    for area, va in zip(grids.held, angles, strict=True):
        va[area.references] = 0.0
    return grids.owners.agreed_by_bus(angles)


def _weights(area: AreaGrid) -> Floats:
    return np.abs(series_admittance(area.net.branches)) * area.own_branches


def _stiffness(area: AreaGrid, across: Matrix, pull: Floats) -> Matrix:
    return across.T @ scaled_rows(across, _weights(area)) + sparse.diags_array(pull)

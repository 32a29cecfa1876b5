"""The start of an AC solve."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_dopf.grid.ac.start import start_of, starts_of
from pyomo_dopf.grid.areas.area import divide
from pyomo_dopf.grid.areas.grids import area_grids
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.network import PolynomialCost
from tests import grids


@pytest.mark.parametrize("name", grids.ODD)
def test_areas_find_the_start_of_the_whole_grid(name):
    net = grids.ODD[name].active
    whole, price = start_of(net)
    assert 1000 <= price <= 5000
    assert np.all((net.buses.vmin < whole.vm) & (whole.vm < net.buses.vmax))
    assert whole.pg.sum() == pytest.approx(net.buses.pd.sum(), rel=0.1)
    areas = area_grids(divide(net, partition(net)), "matpower")
    points, by_area = starts_of(areas)
    assert by_area == pytest.approx(price)
    for area, point in zip(areas.held, points, strict=True):
        for table, columns in (("buses", ("vm", "va")), ("generators", ("pg", "qg"))):
            rows = np.isin(getattr(net, table).id, getattr(area.net, table).id)
            for column in columns:
                assert getattr(point, column) == pytest.approx(getattr(whole, column)[rows])


def test_a_short_transformer_starts_with_little_flow():
    short = grids.branch(3, 7, 1e-4, r=0, tap=0.95, shift=10)
    point, _ = start_of(grids.ring(buses=[grids.bus(7)], branches=[short]))
    assert point.vm[2] / 0.95 == pytest.approx(point.vm[6], abs=1e-4)
    assert point.va[2] - point.va[6] == pytest.approx(np.radians(10))


@pytest.mark.parametrize(
    ("terms", "least", "most"), [((), 1, 1), ((0, -500), 499, 501), ((0, 0, 0, 100), 300, 1000)]
)
def test_the_price_is_positive_whatever_the_costs(terms, least, most):
    net = grids.ring()
    units = replace(net.generators, cost=[PolynomialCost(terms)] * 2)
    assert least <= start_of(replace(net, generators=units))[1] <= most

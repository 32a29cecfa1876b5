import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.spectral import spectral_areas
from tests import grids


def test_a_ring_is_cut_at_its_weak_lines():
    net = grids.ring()
    for row in (1, 4):
        net = grids.edit(net, "branches", row, x=5.0)
    assert spectral_areas(net, 2).tolist() == [0, 0, 1, 1, 1, 0]


def test_islands_become_areas():
    net = grids.ODD["two_islands"]
    assert np.array_equal(spectral_areas(net, 2), topology.islands(net))


@pytest.mark.parametrize("name", ["unconnected_bus", "two_islands", "zero_impedance"])
def test_no_area_is_empty_at_any_count(name):
    net = grids.ODD[name]
    for count in range(1, len(net.buses) + 1):
        assert set(spectral_areas(net, count)) == set(range(count))


def test_a_large_grid_is_cut_at_few_branches_and_the_same_way_each_time():
    net = dopf.read("pglib:case1354_pegase")
    area = dopf.partition(net, 6, partitioner="spectral").index
    assert np.array_equal(area, spectral_areas(net, 6))
    assert np.mean(area[net.branches.from_bus] != area[net.branches.to_bus]) < 0.05

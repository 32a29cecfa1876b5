import numpy as np
from hypothesis import given, settings

from pyomo_dopf.grid import topology
from pyomo_dopf.grid.areas.min_boundary import line_zones, min_boundary_areas
from pyomo_dopf.grid.dc import outages
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.dc.screen import Screen
from pyomo_dopf.grid.dc.shift_factors import ShiftFactors
from pyomo_dopf.grid.readers import read
from tests import commitments, grids


@settings(max_examples=15, deadline=None, derandomize=True)
@given(grids.random_grids())
def test_screening_finds_the_worst_flows_of_fresh_solves(net):
    grid, lines = DcGrid.of(net), net.branches
    splits = outages.bridges(len(net.buses), lines.from_bus, lines.to_bus)
    for q, split in enumerate(splits):
        assert split == topology.islands(net, np.arange(len(lines)) != q).any()
    injections = np.random.default_rng(0).normal(size=(len(net.buses), 3))
    injections -= injections.mean(axis=0)
    flows = commitments.flows_without(net, injections, -1)
    lost = np.flatnonzero(~splits)
    after = np.abs([flows, *(commitments.flows_without(net, injections, q) for q in lost)]).max(
        axis=0
    )
    factors = outages.OutageFactors(
        ShiftFactors(grid.laplacian, grid.references), grid.incidence, grid.susceptance
    )
    level = 1.05 * np.abs(flows).max(axis=1) + 1e-6
    worst = Screen(factors, lost, level).worst(flows, flows, level[:, None])
    over = after > level[:, None]
    assert np.array_equal(worst.outage >= 0, over)
    np.testing.assert_allclose(np.abs(worst.flow)[over], after[over], atol=1e-8)


def test_parallel_lines_are_no_bridges():
    assert outages.bridges(3, np.array([0, 1, 1]), np.array([1, 0, 2])).tolist() == [
        False,
        False,
        True,
    ]


def test_the_boundary_of_case118_has_three_buses():
    net = read("pglib:case118_ieee")
    zone = line_zones(net, min_boundary_areas(net, 2))
    ends = np.array([net.branches.from_bus, net.branches.to_bus])
    assert len(np.intersect1d(ends[:, zone == 0], ends[:, zone == 1])) <= 3
    assert 0.35 < zone.mean() < 0.65

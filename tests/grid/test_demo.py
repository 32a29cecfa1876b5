import numpy as np
import pytest
from hypothesis import given, settings
from pypower.api import ppoption, rundcopf, runopf

from pyomo_dopf import InputError, read, solve
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.demo import generate
from pyomo_dopf.grid.writers.matpower_writer import to_tables
from tests import grids

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


@pytest.mark.filterwarnings("ignore")
def test_pypower_finds_the_demo_feasible_and_congested():
    net = read("demo")
    dc = rundcopf(to_tables(net), QUIET)
    assert dc["success"]
    assert np.ptp(dc["bus"][:, 13]) > 10
    assert runopf(to_tables(net), QUIET)["success"]
    assert solve(net, "btheta").objective == pytest.approx(dc["f"], rel=1e-7)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(grids.random_grids(most=80))
def test_every_grid_is_feasible_with_three_contiguous_areas(net):
    area, lines = net.buses.area, net.branches
    assert topology.islands(net, area[lines.from_bus] == area[lines.to_bus]).max() == 2
    assert solve(read(net), "ptdf").solved


def test_the_seed_decides_the_grid():
    assert generate(20, 1).fingerprint == generate(20, 1).fingerprint != generate(20, 2).fingerprint
    with pytest.raises(InputError, match="4 buses or more"):
        generate(3)

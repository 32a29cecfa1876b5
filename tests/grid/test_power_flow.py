import numpy as np
import pytest
from pypower.api import ppoption, runpf

from pyomo_dopf import ac_error, read, solve
from pyomo_dopf.grid.ac.power_flow import power_flow
from pyomo_dopf.grid.writers.matpower_writer import to_tables
from pyomo_dopf.results.verify_ac import ac_checks
from tests import grids


def imbalance(net, point):
    checks = ac_checks(net.active, point)
    return max(amounts.max() for rule, amounts, _ in checks if "balance" in rule)


@pytest.mark.parametrize("case", ["case14", "case118", "case300"])
def test_it_agrees_with_pypower(case):
    net = read(f"matpower:{case}")
    theirs, converged = runpf(to_tables(net), ppoption(VERBOSE=0, OUT_ALL=0))
    flow = power_flow(net)
    assert converged and flow.converged
    assert flow.point.vm == pytest.approx(theirs["bus"][:, 7], abs=1e-7)
    assert np.degrees(flow.point.va) == pytest.approx(theirs["bus"][:, 8], abs=1e-5)
    assert net.base_mva * flow.point.pg == pytest.approx(theirs["gen"][:, 1], abs=1e-4)
    assert net.base_mva * flow.point.qg == pytest.approx(theirs["gen"][:, 2], abs=1e-4)


def test_reactive_limits_free_the_voltage():
    net = read("matpower:case118")
    units = net.generators
    free, held = power_flow(net).point, power_flow(net, reactive_limits=True).point
    assert np.max(np.maximum(free.qg - units.qmax, units.qmin - free.qg)) > 0.05
    assert np.max(np.maximum(held.qg - units.qmax, units.qmin - held.qg)) < 1e-7
    assert imbalance(net, held) < 1e-7


def test_distributed_slack_goes_by_range():
    net = read("matpower:case30").scale_load(1.1)
    units, flow = net.generators, power_flow(net, distributed_slack=True)
    ranges = units.pmax - units.pmin
    assert flow.point.pg - units.pg == pytest.approx(flow.slack * ranges / ranges.sum())
    assert imbalance(net, flow.point) < 1e-7


@pytest.mark.parametrize("name", grids.ODD)
def test_odd_grids_balance(name):
    flow = power_flow(grids.ODD[name], distributed_slack=True)
    assert flow.converged and imbalance(grids.ODD[name], flow.point) < 1e-7


def test_flat_voltages_across_short_transformers_are_levelled():
    result = solve("pglib:case1888_rte", "ptdf")
    assert ac_error(result).converged


def test_a_load_past_the_nose_does_not_converge():
    assert not power_flow(read("matpower:case14").scale_load(10)).converged

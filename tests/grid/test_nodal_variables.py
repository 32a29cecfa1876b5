import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.grid.ac.nodal_variables import SIGNS, nodes_of, rectangular
from pyomo_dopf.results.verify_ac import branch_power
from tests import grids


def assert_reproduces(net, seed):
    random, count = np.random.default_rng(seed), len(net.buses)
    vm, va = random.uniform(0.5, 1.5, count), random.uniform(-np.pi, np.pi, count)
    start, end = branch_power(net, vm, va)
    injection = (net.buses.gs - 1j * net.buses.bs) * vm**2
    np.add.at(injection, net.branches.from_bus, start)
    np.add.at(injection, net.branches.to_bus, end)
    for bus, node in enumerate(nodes_of(net)):
        v = rectangular((vm * np.exp(1j * va))[node.buses])
        powers = (node.power_channel() @ v).reshape(-1, 2, 4) ** 2 @ SIGNS @ [1, 1j]
        flows = np.where(node.is_from, start[node.branches], end[node.branches])
        assert np.abs(powers - [injection[bus], *flows]).max() < 1e-10
        assert abs(np.sum((node.voltage_channel() @ v) ** 2) - vm[bus] ** 2) < 1e-10


@pytest.mark.parametrize("case", ["pglib:case300_ieee", "matpower:case89pegase"])
def test_nodal_variables_reproduce_a_grid_with_taps_and_shifters(case):
    net = dopf.read(case).active
    assert np.any(net.branches.tap != 1)
    assert np.any(net.branches.shift != 0)
    assert_reproduces(net, seed=0)


@pytest.mark.parametrize("name", ["parallel_branches", "unconnected_bus", "shunts"])
def test_nodal_variables_reproduce_odd_grids(name):
    assert_reproduces(grids.ODD[name].active, seed=1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.8, 1.2), st.floats(-1, 1), st.integers(0, 1000))
def test_nodal_variables_reproduce_any_transformer(tap, shift, seed):
    assert_reproduces(grids.edit(grids.ring(), "branches", 2, tap=tap, shift=shift), seed)


def test_every_power_has_rank_four_and_its_factor_is_an_eigendecomposition():
    for node in nodes_of(dopf.read("matpower:case14")):
        for power in (node.injection, node.injection.reactive, *node.flows):
            matrix, factor = power.matrix(), power.factor()
            assert np.linalg.matrix_rank(matrix, tol=1e-9) == 4
            assert np.allclose(factor.T @ np.diag(SIGNS) @ factor, matrix)
            gram = factor @ factor.T
            assert np.allclose(gram, np.diag(gram.diagonal()))

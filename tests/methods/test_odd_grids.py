"""Every method in the table, on every odd grid."""

from functools import cache

import pytest
from pypower.api import ppoption, rundcopf

import pyomo_dopf as dopf
from pyomo_dopf.grid.writers.matpower_writer import to_tables
from pyomo_dopf.methods.table import METHODS
from tests import grids

EVERY = grids.ODD | grids.INFEASIBLE
# The linearised methods approximate; the lossy DC ones are the furthest off.
GAP = {"DC": 1e-4, "AC": 1e-3, "linearised": 0.1}


@cache
def central(name, method):
    return dopf.solve(EVERY[name], method, soft_limits=name in grids.INFEASIBLE)


def solve(name, method, **options):
    if method in ("btheta", "ac"):
        return central(name, method)
    if METHODS[method].physics == "linearised":
        options["base"] = central(name, "ac")
    return dopf.solve(EVERY[name], method, **options)


@pytest.mark.parametrize("name", grids.ODD)
def test_every_method_agrees_with_the_central_one(name):
    for method, entry in METHODS.items():
        result = solve(name, method)
        assert result.solved, (method, result.message)
        expected = central(name, "btheta" if entry.physics == "DC" else "ac").objective
        if entry.physics == "relaxed":
            assert 0 < result.objective <= expected, method
        else:
            assert result.objective == pytest.approx(expected, rel=GAP[entry.physics]), method


# PYPOWER takes none of these, so each is posed to it as a plain grid with the same optimum.
EQUIVALENT = {
    **dict.fromkeys(
        ["empty_island", "unconnected_bus", "no_reference", "two_references"], grids.ring()
    ),
    "island_without_reference": grids.ODD["two_islands"],
    "island_of_one_bus": grids.ring(gens=[grids.gen(3, 1e-9, c0=10 * 25)]),
    **dict.fromkeys(
        ["zero_reactance", "zero_impedance"], grids.edit(grids.ring(), "buses", 2, pd=0.6)
    ),
    # Both DC lines run at their limits, from the cheap bus 1.
    "lossy_dc_line": grids.edit(
        grids.edit(grids.ring(), "buses", 0, pd=0.3), "buses", 3, pd=0.6 - (0.3 * 0.97 - 0.01)
    ),
    "islands_joined_by_dc_line": grids.edit(
        grids.edit(grids.ODD["two_islands"], "buses", 0, pd=0.2), "buses", 7, pd=0.45 - 0.2 * 0.98
    ),
    # The interface holds all that leaves bus 1.
    "interface": grids.edit(grids.ring(), "generators", 0, pmax=1.0),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", grids.ODD)
def test_the_central_dc_cost_is_pypower_s(name):
    peer = rundcopf(
        to_tables(EQUIVALENT.get(name, grids.ODD[name])), ppoption(VERBOSE=0, OUT_ALL=0)
    )
    assert peer["success"]
    assert central(name, "btheta").objective == pytest.approx(peer["f"], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_infeasible_grids_are_not_solved_and_say_why(method):
    results = {name: dopf.solve(net, method) for name, net in grids.INFEASIBLE.items()}
    assert not any(result.solved for result in results.values())
    for name, cause in (("island_without_generation", "bus 7"), ("load_above_capacity", "520 MW")):
        assert results[name].status == "infeasible"
        assert cause in results[name].message


@pytest.mark.parametrize("method", METHODS)
def test_soft_limits_show_where_it_hurts(method):
    island = solve("island_without_generation", method, soft_limits=True)
    weak = solve("line_too_weak", method, soft_limits=True)
    assert island.solved
    assert weak.solved
    assert island.buses.shed[[7, 8]].tolist() == pytest.approx([10, 5], abs=0.1)
    assert weak.branches.overload[7] == pytest.approx(16, abs=1.5)


@pytest.mark.parametrize("method", METHODS)
def test_a_cost_that_a_method_cannot_take_is_named(method):
    for name, net in grids.BAD_COSTS.items():
        if method in ("ac", "ac-areas") and name in ("cubic", "concave"):
            assert dopf.solve(net, method).solved
        else:
            with pytest.raises(dopf.InputError, match="generator 3"):
                dopf.solve(net, method)

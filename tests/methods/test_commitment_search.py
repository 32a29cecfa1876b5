"""How well, and how early, a schedule is found."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.central import lazy_integer
from pyomo_dopf.algorithms.integer import doubt, newton_turns
from pyomo_dopf.models import commitment
from tests.commitments import OFF, TOWNS, thermal, two_towns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MISMATCH = {"load_mismatch_cost": 500.0}


def lumpy(seed, count, hours):
    """Large units in both towns, with bent costs, slow starts and a price on being on."""
    rng, units = np.random.default_rng(seed), {}
    for g in range(count):
        low, high, price, idle, start = rng.uniform([10, 60, 10, 50, 0], [40, 120, 30, 600, 900])
        unit = thermal("ac"[g % 2], price, low, high, idle, startup_cost=start, **OFF)
        (_, least), (_, most) = points = unit["p_cost"]["values"]
        points.insert(1, ((low + high) / 2, 0.7 * least + 0.3 * most))
        quick = dict.fromkeys(("startup_capacity", "shutdown_capacity"), low + 20 * (g % 3))
        units[f"g{g}"] = unit | quick | {"min_up_time": 1 + g % 2}
    load = count * np.linspace(15, 45, hours) * rng.uniform(0.8, 1.2, hours)
    return two_towns(units, load.tolist(), MISMATCH)


def optimum(data):
    """By one search of the whole program, without the rows that only tighten it."""
    return dopf.commit(data, "central", mip_gap=0, zonal_reserve=True).objective


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000))
def test_the_bounds_lie_below_the_optimum_and_the_schedules_at_it(seed):
    data = lumpy(seed, 3, 2)
    best = optimum(data)
    for options in ({"method": "central"}, {"zones": TOWNS}):
        result = dopf.commit(data, **options)
        assert result.solved, result.message
        assert result.details["lower_bound"] <= best * (1 + 1e-6)
        assert result.objective == pytest.approx(best, rel=1e-3)


def test_one_zones_large_unit_takes_the_place_of_anothers(monkeypatch):
    # The relaxation runs a fifth of the large unit, and so never sees the other one.
    large, fitting = thermal("a", 10, 40, 250, 2000, **OFF), thermal("c", 25, 40, 60, 300, **OFF)
    data = two_towns({"large": large, "fitting": fitting}, [50, 50], MISMATCH)
    result = dopf.commit(data, zones=TOWNS)
    assert result.objective == pytest.approx(2 * (300 + 25 * 50))
    assert (result.message, result.details["gap"] <= 1e-3) == ("", True)

    monkeypatch.setattr(newton_turns, "affordable_nodes", lambda _: 0)
    unproved = dopf.commit(data, zones=TOWNS)
    assert unproved.objective > 1.5 * result.objective
    assert "not proved within 0.10%" in unproved.message


@pytest.fixture
def as_if_large(monkeypatch):
    """A small instance takes the path of a large one."""
    for module in (lazy_integer, doubt):
        monkeypatch.setattr(module, "FEW", 0)
    monkeypatch.setattr(lazy_integer, "_MANY_ROWS", 0)
    return lumpy(1, 8, 4)


def test_narrow_searches_and_branching_prove_the_optimum(as_if_large, monkeypatch):
    best = dopf.commit(as_if_large, "central", mip_gap=0, solver="scip").objective
    monkeypatch.setattr(lazy_integer._Driver, "_search_everywhere", None)
    result = dopf.commit(as_if_large, "central", mip_gap=0.02)
    assert result.solved
    assert result.details["lower_bound"] <= best <= result.objective + 1e-3 <= 1.02 * best


def test_a_large_search_says_that_it_gave_up_unless_a_gap_is_asked_for(as_if_large, monkeypatch):
    monkeypatch.setattr(lazy_integer, "_LARGE", 0)
    result = dopf.commit(as_if_large, "central")
    assert result.status == "iteration_limit"
    assert "give a mip_gap" in result.message
    assert result.details["gap"] > 1e-3
    assert result.max_violation < 1e-5
    assert dopf.commit(as_if_large, "central", mip_gap=1e-3).details["gap"] <= 1e-3


def test_a_stop_after_the_first_search_still_gives_a_schedule(as_if_large):
    result = dopf.commit(as_if_large, "central", callback=lambda step: step.penalty == 0)
    assert result.status == "interrupted"
    assert result.max_violation < 1e-5
    assert result.objective >= result.details["lower_bound"]


def test_a_straight_curve_with_rounded_points_is_one_piece():
    power = np.linspace(4.3, 4.4398052238025585, 5)
    unit = thermal("a", 0, power[0], power[-1], initial_p_output=power[-1])
    unit["p_cost"]["values"] = list(
        zip(power.tolist(), (110 * (power - 4.3)).tolist(), strict=True)
    )
    data = two_towns({"g": unit}, [4.4])
    assert not len(commitment.build(data).zone[1].steeper_cost)
    assert dopf.commit(data, "central").objective == pytest.approx(11)

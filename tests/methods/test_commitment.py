import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.cli import main
from pyomo_dopf.grid.commitment.egret_writer import egret_data
from pyomo_dopf.grid.commitment.generator import generate
from tests import commitments, grids, mpi

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASE = commitments.small(hours=3)
ZONES = commitments.halves(CASE)
WEAK = grids.network(
    [grids.bus(1, kind=3), grids.bus(2, 100)],
    [grids.branch(1, 2, rate=70), grids.branch(1, 2, rate=70)],
    [grids.gen(1)],
)


@cache
def central(security):
    return dopf.commit(CASE, "central", security=security, mip_gap=0)


@cache
def zonal():
    return dopf.commit(CASE, zones=ZONES, security=True)


@cache
def quick(**options):
    return dopf.commit(CASE, zones=ZONES, security=True, mip_gap=0.01, **options)


def held(case, on):
    """The instance with its commitment decided."""
    states = np.broadcast_to(on, (len(case.units), case.periods))
    units = (replace(unit, fixed=row) for unit, row in zip(case.units, states, strict=True))
    return replace(case, units=tuple(units))


def assert_near_optimum(result, security, share):
    optimum = central(security).objective
    assert result.solved, result.message
    assert result.details.get("lower_bound", 0) <= optimum
    assert (1 - 1e-4) * optimum <= result.objective <= (1 + share) * optimum


def test_zones_come_close_to_the_central_optimum():
    assert central(True).objective > 1.001 * central(False).objective
    assert_near_optimum(zonal(), True, 0.005)


def test_a_small_tolerance_is_asked_of_the_schedule_and_not_of_its_cost():
    case = held(CASE, central(False).commitment.to_numpy())
    assert_near_optimum(dopf.commit(case, zones=ZONES, tol=1e-9), False, 1e-5)


def test_four_zones_in_threads_find_the_central_dispatch():
    case = held(CASE, central(True).commitment.to_numpy())
    result = dopf.commit(case, zones=4, partitioner="metis", security=True, workers=2)
    assert_near_optimum(result, True, 1e-5)


def test_the_schedule_is_secure_by_fresh_solves():
    result, net = zonal(), CASE.net
    injections = -CASE.load
    np.add.at(injections, net.generators.bus, result.dispatch.to_numpy() / net.base_mva)
    skipped = result.table("skipped_outages").index
    loading = [
        np.abs(commitments.flows_without(net, injections, q)) / CASE.emergency[:, None]
        for q, branch in enumerate(net.branches.id)
        if branch not in skipped
    ]
    assert np.max(loading) == pytest.approx(1, abs=1e-4)
    binding = result.table("binding")
    np.testing.assert_allclose(binding.flow, binding.limit, atol=0.1)


@pytest.mark.parametrize(
    ("method", "security", "options"),
    [("zonal-admm", True, {"external": "lagged"}), ("angle-admm", False, {})],
)
def test_admm_finds_the_central_dispatch(method, security, options):
    case = held(CASE, central(security).commitment.to_numpy())
    result = dopf.commit(case, method, zones=ZONES, security=security, **options)
    assert_near_optimum(result, security, 1e-3)


def test_the_papers_method_finds_a_secure_schedule():
    result = dopf.commit(CASE, zones=ZONES, security=True, preset="paper", hours=2)
    assert result.solved, result.message
    assert "lower_bound" not in result.details
    assert result.branches.loading_after_outage.max() < 1.001


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_other_solvers(solver):
    result = dopf.commit(CASE, "central", security=True, solver=solver)
    assert_near_optimum(result, True, 1e-3)


def test_prices_are_the_cost_of_more_load():
    fixed = held(CASE, zonal().commitment.to_numpy())
    nudge = 1e-4 * np.random.default_rng(0).normal(size=CASE.demand.shape)
    less, same, more = (
        dopf.commit(replace(fixed, demand=CASE.demand + sign * nudge), "central", security=True)
        for sign in (-1, 0, 1)
    )
    for result in (same, zonal()):
        predicted = CASE.net.base_mva * (result.prices.to_numpy() * nudge).sum()
        assert (
            same.objective - less.objective - 0.01
            <= predicted
            <= more.objective - same.objective + 0.01
        )
    assert np.ptp(same.prices.to_numpy(), axis=0).max() > 1


def test_each_zone_holds_its_share_of_the_reserve():
    case = commitments.small(hours=2, reserve=0.1)
    result = dopf.commit(case, zones=ZONES, mip_gap=0.01, zonal_reserve=True)
    zone = result.generators.bus.map(ZONES)
    kept = result.table("schedule").join(zone).groupby(["bus", "period"]).reserve.sum().unstack()
    capacity = np.bincount(zone - 1, case.net.generators.pmax)
    assert result.solved
    assert (kept.to_numpy() >= 100 * np.outer(capacity / capacity.sum(), case.reserve) - 1e-3).all()


@pytest.mark.parametrize("name", grids.ODD)
def test_odd_grids_cost_the_same_in_zones(name):
    case = held(generate(grids.ODD[name], 2), 1)
    zones = {bus: bus % 2 for bus in case.net.buses.id.tolist()}
    whole = dopf.commit(case, "central", security=True)
    apart = dopf.commit(case, zones=zones, security=True)
    assert (whole.status, apart.status) == ("solved", "solved")
    assert apart.objective == pytest.approx(whole.objective, rel=1e-5)


@pytest.mark.parametrize("method", ["central", "zonal-admm"])
def test_no_secure_schedule_names_the_line_and_the_outage(method):
    options = {"hours": 20, "security": True, "keep_ratings": True}
    result = dopf.commit(WEAK, method, **options)
    assert result.status == "infeasible"
    assert "from bus 1 to bus 2 after the loss of branch" in result.message

    soft = dopf.commit(WEAK, method, soft_limits=True, **options)
    over, load = soft.table("overloads"), soft.table("periods").load
    assert soft.solved
    np.testing.assert_allclose(over.overload, load[over.period] - 70, atol=1e-3)
    assert set(over.outage) == {1, 2}
    assert soft.objective == pytest.approx(soft.generators.cost.sum() + over.cost.sum(), rel=1e-5)


def test_an_island_with_no_generation_is_named_or_shed():
    net = grids.INFEASIBLE["island_without_generation"]
    assert "island of bus 7" in dopf.commit(net, hours=2).message
    shed = dopf.commit(net, hours=2, soft_limits=True).table("prices")
    np.testing.assert_allclose(shed.shed[[7, 8]], shed.pd[[7, 8]], atol=1e-3)


def test_a_limit_gives_the_best_schedule_so_far_or_none():
    early = dopf.commit(CASE, zones=ZONES, time_limit=1e-6)
    assert (early.status, early.tables) == ("time_limit", {})
    assert np.isnan(early.objective)
    late = quick(max_iterations=quick().iterations - 1)
    assert late.status == "iteration_limit"
    assert late.max_violation < 1e-5
    assert late.objective == pytest.approx(quick().objective, rel=0.02)


@pytest.mark.parametrize("stop", [4, 14])
def test_a_checkpoint_resumes(tmp_path, stop):
    options = {
        "zones": ZONES,
        "security": True,
        "mip_gap": 0.01,
        "checkpoint": tmp_path / "run.npz",
    }
    assert (
        dopf.commit(CASE, callback=lambda p: p.iteration == stop, **options).status == "interrupted"
    )
    resumed = dopf.commit(CASE, **options)
    assert resumed.history.index[0] == stop + 1
    assert resumed.solved
    assert resumed.objective == pytest.approx(quick().objective, rel=1e-3)
    assert dopf.commit(CASE, **options).objective == resumed.objective
    with pytest.raises(dopf.InputError, match="another case"):
        dopf.commit(CASE, **options | {"security": False})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "zonal"}, "did you mean 'zonal-admm'"),
        ({"method": "central", "rho": 1.0}, "does not take the option 'rho'"),
        ({"method": "angle-admm", "security": True}, "no outages"),
        ({"seed": 1}, "own time series"),
        ({"hours": 9}, "horizon of 3"),
        ({"hours": 0}, "hours must be"),
        ({"mip_gap": -1}, "mip_gap"),
        ({"solver": "daqp"}, "highs"),
        ({"step": "newton", "external": "lagged"}, "need step='admm'"),
        ({"zones": 99}, "cannot make 99"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(dopf.InputError, match=words):
        dopf.commit(CASE, **options)


def test_the_command_alone_and_under_mpi(tmp_path, capsys):
    case, zones = tmp_path / "case.json", tmp_path / "zones.csv"
    case.write_text(json.dumps(egret_data(CASE)))
    dopf.partition(CASE.net, ZONES).save(zones)
    words = ["commit", str(case), "--zones", str(zones), "--security", "--mip-gap", "0.01"]
    assert main([*words, "--out", str(tmp_path / "out")]) == 0
    assert "binding limits" in capsys.readouterr().out
    saved = dopf.load_result(tmp_path / "out")
    assert len(saved.table("schedule")) == len(CASE.units) * CASE.periods
    ranks = mpi.dopf(2, *words, "--json")
    assert ranks.returncode == 0, ranks.stderr
    assert json.loads(ranks.stdout)["objective"] == pytest.approx(saved.objective, rel=1e-6)

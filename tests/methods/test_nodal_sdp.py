import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import pyomo_dopf as dopf
from tests import grids

# MATPOWER's own optima, and PGLib's BASELINE.md.
OPTIMA = {
    "matpower:case9": 5296.69,
    "matpower:case30": 576.89,
    "matpower:case89pegase": 5819.81,
    "matpower:case118": 129660.69,
    "pglib:case5_pjm__sad": 2.6109e4,
    "pglib:case30_as__sad": 8.9735e2,
    "pglib:case73_ieee_rts__api": 5.0985e5,
}


def solve(case, **options):
    return dopf.solve(case, "nodal-sdp", **options)


@pytest.mark.parametrize(("case", "optimum"), OPTIMA.items())
def test_the_default_reaches_published_optima_with_every_node_certified(case, optimum):
    result = solve(case)
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, rel=5e-5)
    assert result.max_violation <= 1e-5
    assert result.iterations <= 40
    assert result.details["uncertified"] == []


@settings(max_examples=6, deadline=None, derandomize=True)
@given(grids.random_grids())
def test_random_grids_agree_with_ipopt(net):
    ours, central = solve(net, soft_limits=True), dopf.solve(net, "ac", soft_limits=True)
    assert ours.status == "solved"
    assert ours.objective == pytest.approx(central.objective, rel=1e-4)


@pytest.mark.parametrize("net", ["pglib:case14_ieee__api", grids.ODD["lossy_dc_line"]])
def test_prices_and_flows_agree_with_ipopt(net):
    ours, central = solve(net).tables, dopf.solve(net, "ac").tables
    columns = ("buses", "lmp"), ("buses", "va"), ("branches", "price"), ("branches", "pt")
    for table, column in columns:
        assert ours[table][column] == pytest.approx(central[table][column], rel=2e-3, abs=2e-2)


@pytest.mark.parametrize(
    "options", [{"nodes": "sdp"}, {"start": "random", "seed": 2}, {"start": "power-flow"}]
)
def test_other_solvers_and_starts_reach_the_same_optimum(options):
    result = solve("matpower:case9", **options)
    assert (result.status, result.objective) == ("solved", pytest.approx(5296.69, rel=1e-5))
    assert result.details["restarts"] == 0
    every_node_and_the_check = 9 * (result.iterations + 1)
    assert result.details["sdp_solves"] == (every_node_and_the_check if "nodes" in options else 0)


def test_a_warm_start_from_disk_saves_iterations(tmp_path):
    first = solve("matpower:case30")
    first.save(tmp_path)
    warm = solve("matpower:case30", load_scale=0.98, warm_start=str(tmp_path))
    cold = solve("matpower:case30", load_scale=0.98)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert warm.iterations < cold.iterations


def test_a_tighter_tolerance_is_met():
    result = solve("matpower:case14", tol=1e-7)
    assert result.status == "solved"
    assert result.max_violation <= 1e-7


def test_the_printed_algorithm_stops_moving_and_is_not_called_solved():
    result = solve("pglib:case3_lmbd", preset="paper")
    assert (result.status, result.iterations) == ("iteration_limit", 100)
    assert [row.penalty for row in result.progress[:2]] == pytest.approx([0.3, 0.2325])
    assert result.progress[-1].objective == pytest.approx(result.progress[-2].objective, rel=1e-2)
    assert 1e-2 < result.max_violation < result.progress[0].primal
    assert sum(v for name, v in result.details.items() if name.endswith("_solves")) == 300


@pytest.mark.parametrize("start", ["random", "power-flow"])
def test_the_printed_algorithm_takes_the_papers_starts(start):
    def first_cost(**options):
        return solve("matpower:case9", preset="paper", max_iterations=2, **options).objective

    assert first_cost(start=start) == first_cost(start=start) != first_cost()


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_bus_that_cannot_be_served_is_named(preset):
    result = solve(grids.INFEASIBLE["line_too_weak"], preset=preset)
    assert result.status == "infeasible"
    assert "bus 7" in result.message


def test_a_grid_that_is_infeasible_only_as_a_whole_fails_with_advice():
    result = solve("pglib:case5_pjm", load_scale=1.5)
    assert result.status == "failed"
    assert "--soft-limits" in result.message


def test_limits_and_callbacks_stop_the_run():
    assert solve("demo", max_iterations=3).status == "iteration_limit"
    assert solve("demo", time_limit=1e-6).status == "time_limit"
    stopped = solve("demo", callback=lambda row: row.iteration == 2)
    assert (stopped.status, stopped.iterations) == ("interrupted", 2)
    assert np.isfinite(stopped.max_violation)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nodes": "spd"}, "did you mean 'sdp'"),
        ({"start": "cold"}, "unknown start"),
        ({"nodes": "local", "preset": "paper"}, "every node by SDP"),
        ({"seed": 1}, "only to a random start"),
        ({"seed": -1, "start": "random"}, "whole number"),
        ({"areas": 2}, "does not take"),
    ],
)
def test_options_that_do_not_apply_are_refused(options, words):
    with pytest.raises(dopf.InputError, match=words):
        solve(grids.triangle(), **options)


def test_the_benchmark_script_prints_and_plots(tmp_path, capsys):
    script = runpy.run_path(str(Path(__file__).parents[2] / "algorithms" / "nodal_sdp.py"))
    script["main"](["--cases", "pglib:case3_lmbd", "--plot", str(tmp_path / "runs.png")])
    printed = capsys.readouterr().out
    assert "default: 1 of 1 solved" in printed
    assert "printed: 0 of 1 solved" in printed
    assert (tmp_path / "runs.png").stat().st_size > 1000

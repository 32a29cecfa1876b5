import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import pyomo_dopf as dopf
from pyomo_dopf.grid.demo import generate
from pyomo_dopf.grid.network import PiecewiseCost, PolynomialCost
from pyomo_dopf.methods.component import line_kernel
from tests import grids, mpi


def solve(case, **options):
    return dopf.solve(case, "component-admm", **options)


def assert_central(net, **options):
    result, central = solve(net, **options), dopf.solve(net, "ac", **options)
    assert result.solved and result.max_violation <= 1e-3
    assert result.objective == pytest.approx(central.objective, rel=1e-4)
    return result, central


# Central costs and iterations from Table II of the paper.
@pytest.mark.parametrize(
    ("case", "cost", "iterations"),
    [
        ("case5", 17551.89, 1229),
        ("case14", 8081.52, 627),
        ("case30", 576.89, 1838),
        ("case57", 41737.79, 856),
        ("case89pegase", 5819.81, 8929),
        ("case300", 719725.10, 6202),
    ],
)
def test_the_defaults_need_a_third_of_the_paper_s_iterations(case, cost, iterations):
    result = solve(f"matpower:{case}")
    assert result.solved and result.max_violation <= 1e-3
    assert result.objective == pytest.approx(cost, rel=1e-4)
    assert result.iterations <= iterations / 3


@pytest.mark.parametrize(
    ("case", "rho_va", "cost", "iterations"),
    [
        ("case9", 40_000, 5296.90, 454),
        ("case24_ieee_rts", 400, 63352.20, 1290),
        ("case57", 4000, 41734.71, 856),
    ],
)
def test_the_preset_repeats_the_paper(case, rho_va, cost, iterations):
    result = solve(f"matpower:{case}", preset="paper", rho_pq=400, rho_va=rho_va)
    assert result.solved and result.objective == pytest.approx(cost, rel=1e-4)
    assert result.details["paper_iterations"] == pytest.approx(iterations, rel=0.05)
    assert result.history.penalty.nunique() == 1


# PGLib's BASELINE.md: short lines, congestion, tight angles, and a cost near zero.
@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("case179_goc__api", 1.8834e06),
        ("case30_as__api", 4.9962e03),
        ("case197_snem__sad", 1.5103e00),
        ("case300_ieee", 5.6522e05),
    ],
)
def test_hard_pglib_cases(case, cost):
    result = solve(f"pglib:{case}", max_iterations=10_000)
    assert result.solved and result.objective == pytest.approx(cost, rel=2e-4)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(grids.random_grids(most=12))
def test_random_grids(net):
    assert_central(net, soft_limits=True)


def test_a_feasible_run_that_still_creeps_is_not_solved():
    # The losses here fall very slowly as all voltages sink to their lower limit.
    result, central = assert_central(generate(5, 0))
    assert result.buses.vm.to_numpy() == pytest.approx(central.buses.vm, abs=2e-3)


def test_a_run_that_circles_gets_higher_penalties():
    assert solve(grids.ODD["two_islands"]).iterations < 1500


def test_a_tight_tolerance_gives_ipopt_s_point_and_prices():
    net = dopf.read("pglib:case5_pjm")
    result, central = solve(net, tol=1e-7), dopf.solve(net, "ac")
    assert result.solved and result.max_violation <= 1e-7
    for table, columns in (("buses", ["va", "vm", "lmp", "lmp_q"]), ("branches", ["pf", "price"])):
        ours, theirs = (each.table(table)[columns].to_numpy() for each in (result, central))
        assert ours == pytest.approx(theirs, abs=2e-3)


@pytest.mark.parametrize("case", ["case30pwl", "case9Q"])
def test_piecewise_and_reactive_costs(case):
    assert_central(dopf.read(f"matpower:{case}"))


def test_a_load_of_fixed_power_factor_pays_for_both_powers():
    net = grids.ring(gens=[grids.gen(6, 0, 45, pmin=-30, c2=0.5, q=(-15, 0))])
    curve = PiecewiseCost((-0.15, -0.05, 0.0), (400.0, 50.0, 0.0))
    units = replace(net.generators, q_cost=[None, PolynomialCost((0.0, 0.0, 10.0)), curve])
    result, _ = assert_central(replace(net, generators=units))
    load = result.generators.loc[3]
    assert -30 < load.pg < -1 and load.qg == pytest.approx(load.pg / 2)


@pytest.mark.parametrize("start", [3, 7])
def test_soft_limits_price_an_overload_at_either_end(start):
    weak = grids.branch(start, 10 - start, rate=25)
    result, central = assert_central(
        grids.ring(buses=[grids.bus(7, 40)], branches=[weak]), soft_limits=True
    )
    assert result.branches.overload.to_numpy() == pytest.approx(central.branches.overload, abs=0.1)
    assert result.branches.price[7] == pytest.approx(2000)


def test_an_infeasible_case_fails_and_names_its_line():
    result = solve(grids.INFEASIBLE["line_too_weak"])
    assert result.status == "failed" and "branch 7 from bus 3 to bus 7" in result.message


def test_nan_fails_and_names_its_component(monkeypatch):
    solve_lines, calls = line_kernel.solve_lines, itertools.count()

    def spoilt(*arguments):
        solve_lines(*arguments)
        if next(calls) == 30:
            arguments[-1][8 * 2] = np.nan

    monkeypatch.setattr(line_kernel, "solve_lines", spoilt)
    result = solve(grids.ring())
    assert result.status == "failed" and np.isnan(result.objective)
    assert "branch 3 from bus 3 to bus 4" in result.message


def test_a_run_that_is_cut_short_says_so():
    result = solve("demo", max_iterations=20)
    assert result.status == "iteration_limit" and "worst at" in result.message
    assert result.max_violation > 1e-3 and len(result.history) == 20


def test_warm_starts(tmp_path):
    net = dopf.read("pglib:case118_ieee")
    cold = solve(net)
    cold.save(tmp_path)
    assert solve(net, warm_start=tmp_path).iterations <= 10
    assert solve(net, warm_start=dopf.solve(net, "ac")).iterations < cold.iterations / 2
    assert solve(net, warm_start=dopf.solve(net, "ptdf")).solved
    near = net.scale_load(0.995)
    assert solve(near, warm_start=cold).iterations < solve(near).iterations
    with pytest.raises(dopf.InputError, match="another network"):
        solve("demo", warm_start=cold)


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_checkpoint_resumes(tmp_path, preset):
    options = {"checkpoint": tmp_path / "run.npz", "preset": preset}
    whole = solve("matpower:case14", preset=preset)
    solve("matpower:case14", max_iterations=whole.iterations - 15, **options)
    rest = solve("matpower:case14", **options)
    assert rest.solved and rest.objective == pytest.approx(whole.objective, rel=1e-4)
    assert rest.history.index[0] == whole.iterations - 14 and len(rest.history) < 50
    assert rest.details.get("paper_iterations", 0) == pytest.approx(
        whole.details.get("paper_iterations", 0), abs=2
    )
    with pytest.raises(dopf.InputError, match="another case"):
        solve("matpower:case9", **options)


def test_threads_change_nothing():
    alone, shared = (solve("pglib:case118_ieee", workers=count) for count in (1, 3))
    assert shared.details["threads"] == 3
    assert shared.history.objective.tolist() == alone.history.objective.tolist()


def test_mpi_gives_the_serial_answer():
    serial = solve("pglib:case118_ieee")
    done = mpi.dopf(2, "solve", "pglib:case118_ieee", "--method", "component-admm", "--json")
    shown = json.loads(done.stdout)
    assert done.returncode == 0 and 0 < shown["details"]["shared_buses"] < 20
    assert shown["objective"] == pytest.approx(serial.objective, rel=2e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rho_pq": 400}, "need the preset"),
        ({"preset": "paper", "rho_va": -1}, "positive"),
        ({"blocks": "pyomoo"}, "did you mean 'pyomo'"),
        ({"solver_options": {"tol": 1e-6}}, "need a model"),
        ({"penalty": 3}, "PenaltyRule"),
        ({"model": "case9"}, "component.build"),
        ({"areas": 3}, "does not take"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(dopf.InputError, match=words):
        solve(grids.ring(), **options)


@pytest.mark.parametrize("name", grids.BAD_COSTS)
def test_bad_costs_are_named(name):
    with pytest.raises(dopf.InputError, match="generator 3"):
        solve(grids.BAD_COSTS[name])


def test_a_line_whose_losses_earn_money_is_held_firmly_enough_to_stay_convex():
    net = grids.ring(buses=[grids.bus(7, 10)], branches=[grids.branch(3, 7, 0.1, 3000, r=-0.1)])
    result = dopf.solve(net, "component-admm")
    assert result.objective == pytest.approx(dopf.solve(net, "ac").objective, rel=1e-4)
    _, prices, penalties = result.state["links"][:, 48:56].reshape(3, 2, 4)
    assert penalties[:, :2].min() > 2 * 0.1 * prices[:, 0].max()

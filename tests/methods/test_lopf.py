from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings

import pyomo_dopf as dopf
from pyomo_dopf.models import lopf
from pyomo_dopf.models.forms.linearised import limits
from tests import grids

FORMS = ["s-lopf", "d-lopf", "c-lopf", "p-lopf"]
PAPER = {"preset": "paper"}
COLUMNS = [(method, {}) for method in FORMS[1:]] + [("s-lopf", PAPER), ("p-lopf", PAPER)]
COLUMNS += [("lossy-ptdf", {}), ("lossy-btheta", {})]
# Cost over the AC optimum's, from an array prototype; None is infeasible. To three digits, the
# last four columns are those of the paper's Table 3, but for case89.
REFERENCE = {
    "3_lmbd": [1.0, 1.0, 1.0, 0.98959, 0.99875, 0.99903, 0.99863],
    "5_pjm": [0.99970, 0.99967, 1.0, 0.99736, 0.99736, 1.00563, 1.00563],
    "14_ieee": [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0],
    "30_ieee": [0.99974, 0.99974, 1.0, 0.99974, 0.99234, 0.99731, 1.00149],
    "57_ieee": [0.99883, 0.99883, 0.99883, 0.99883, 0.99883, 0.96962, 0.96910],
    "89_pegase": [0.99940, 0.99940, 1.0, 0.99885, None, None, None],
    "118_ieee": [0.99905, 0.99896, 0.99991, 0.99852, 0.99870, 0.99612, 0.99822],
    "162_ieee_dtc": [0.99760, 0.99745, 1.0, 0.97386, 0.99002, 0.97364, 0.98659],
    "300_ieee": [0.95741, 0.95750, 0.95809, 0.95644, 0.95754, 0.94380, 0.94293],
}


@cache
def optimum(case):
    return dopf.solve(f"pglib:case{case}", "ac")


def solve(case, method, **options):
    return dopf.solve(optimum(case).network, method, base=optimum(case), **options)


def prices(result):
    return result.tables["buses"]["lmp"]


@pytest.mark.parametrize("case", REFERENCE)
def test_reference_costs(case):
    for (method, options), ratio in zip(COLUMNS, REFERENCE[case], strict=True):
        result = solve(case, method, **options)
        assert result.status == ("solved" if ratio else "infeasible")
        if ratio:
            assert result.objective / optimum(case).objective == pytest.approx(ratio, abs=2e-5)


@pytest.mark.parametrize("case", ["30_ieee", "118_ieee"])
def test_sparse_dense_and_lazy_agree(case):
    sparse, lazy = solve(case, "s-lopf"), solve(case, "d-lopf")
    whole = solve(case, "d-lopf", all_rows=True)
    assert whole.iterations == 1 and whole.details["rows"] > 5 * lazy.details["rows"]
    for other in (lazy, whole, solve(case, "c-lopf", hybrid_losses=0.0)):
        assert other.max_violation < 1e-6
        assert other.objective == pytest.approx(sparse.objective, rel=1e-8)
        assert prices(other) == pytest.approx(prices(sparse), rel=1e-8)


@pytest.mark.parametrize("method", FORMS)
def test_the_reference_bus_does_not_matter(method):
    base = optimum("118_ieee")
    buses = base.network.buses
    kind = np.where(buses.id == 10, 3, np.minimum(buses.kind, 2))
    moved = dopf.solve(replace(base.network, buses=replace(buses, kind=kind)), method, base=base)
    first = solve("118_ieee", method)
    assert moved.objective == pytest.approx(first.objective, rel=1e-9)
    assert prices(moved) == pytest.approx(prices(first), rel=1e-7)
    assert moved.buses.lmp_energy.tolist() == pytest.approx([moved.buses.lmp[10]] * 118)


@pytest.mark.parametrize("method", FORMS)
def test_a_price_is_a_finite_difference(method):
    base = optimum("118_ieee")
    net = base.network.scale_load(0.99)
    first = dopf.solve(net, method, base=base)
    more = grids.edit(net, "buses", 43, pd=net.buses.pd[43] + 1e-5)
    slope = (dopf.solve(more, method, base=base).objective - first.objective) / 1e-3
    # The price of moving qg is in the duals and not in the cost.
    assert prices(first)[43] == pytest.approx(slope, abs=5e-3)
    parts = first.buses[["lmp_energy", "lmp_loss", "lmp_congestion"]]
    assert parts.sum(axis=1).tolist() == pytest.approx(prices(first))
    assert parts.lmp_loss.abs().max() > 1 and parts.lmp_congestion.abs().max() > 1


def test_without_congestion_a_price_is_energy_and_losses():
    result = solve("14_ieee", "p-lopf")
    assert result.buses.lmp_congestion.abs().max() < 1e-9 < result.buses.lmp_loss.max()


@pytest.mark.parametrize("method", ["d-lopf", "p-lopf"])
def test_reactive_costs_count(method):
    result = dopf.solve("matpower:case30Q", method)
    assert result.objective == pytest.approx(result.generators.cost.sum())
    assert result.objective == pytest.approx(result.details["base_objective"], rel=0.02)


def test_lossy_ptdf_is_lossy_btheta_for_equal_susceptances():
    net = grids.ring(buses=[grids.bus(7, 10)], branches=[grids.branch(3, 7, r=0.05)])
    net = replace(net, branches=replace(net.branches, r=[0.0] * 6 + [0.05]))
    ptdf, btheta = (dopf.solve(net, method) for method in ("lossy-ptdf", "lossy-btheta"))
    assert ptdf.objective == pytest.approx(btheta.objective, rel=1e-7)
    buses = ptdf.buses
    assert buses.pd.sum() == pytest.approx(210) and buses.losses.sum() > 0.01
    assert ptdf.generators.pg.sum() == pytest.approx(210 + buses.losses.sum())


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(grids.random_grids())
def test_no_form_costs_more_than_its_base_point(net):
    base = dopf.solve(net, "ac")
    assume(base.solved)
    for method in FORMS:
        result = dopf.solve(net, method, base=base)
        assert result.solved and result.objective <= base.objective * (1 + 1e-6)


def test_truncation_drops_factors_and_keeps_every_limit():
    exact, cut = solve("300_ieee", "d-lopf"), solve("300_ieee", "d-lopf", truncation=1e-2)
    assert cut.solved and cut.max_violation < 1e-6
    assert cut.objective == pytest.approx(exact.objective, rel=1e-3)
    keys = exact.model.limit.added
    few, whole = (np.count_nonzero(each.model.limit.family.rows(keys)[0]) for each in (cut, exact))
    assert few < 0.7 * whole


def test_hybrid_losses_lie_with_the_dense_form_on_the_chosen_branches():
    dense, compact = solve("118_ieee", "d-lopf"), solve("118_ieee", "c-lopf")
    chosen = dense.branches.query("loading > 0.9").index
    hybrid = solve("118_ieee", "c-lopf", hybrid_losses=chosen)
    assert abs(hybrid.objective - dense.objective) < 0.1 * abs(compact.objective - dense.objective)


@pytest.mark.parametrize("method", [*FORMS, "lossy-ptdf"])
def test_a_sweep_builds_once_and_equals_separate_solves(method, monkeypatch):
    base, scales = optimum("118_ieee"), [0.95, 1.02, 0.99]
    apart = [solve("118_ieee", method, load_scale=scale) for scale in scales]
    built, build = [], lopf.build
    monkeypatch.setattr(lopf, "build", lambda *a, **k: built.append(1) or build(*a, **k))
    for result, alone in zip(
        dopf.sweep(base.network, scales, method, base=base), apart, strict=True
    ):
        assert result.solved and result.objective == pytest.approx(alone.objective, rel=1e-7)
        assert result.buses.pd.sum() == pytest.approx(4242 * result.details["load_scale"])
    assert len(built) == (method in FORMS)


def test_a_sweep_goes_on_after_an_infeasible_demand():
    results = dopf.sweep(grids.ring(), [1.0, 3.0, 1.0])
    assert [result.status for result in results] == ["solved", "infeasible", "solved"]
    assert results[2].objective == pytest.approx(results[0].objective)


def test_each_answer_has_its_true_loadings():
    lossy, dense = solve("30_ieee", "lossy-btheta"), solve("30_ieee", "d-lopf")
    error = dense.details["ac_error"]
    assert error["max_loading"] == dense.branches.loading_ac.max() > 1
    assert error["flow_error_mw"] == (dense.branches.pf - dense.branches.pf_ac).abs().max()
    assert error["mean_flow_error_mw"] < lossy.details["ac_error"]["mean_flow_error_mw"] / 2


@pytest.mark.parametrize("method", FORMS[:3])
def test_relinearising_reaches_an_ac_point_near_the_optimum(method):
    net = optimum("30_ieee").network
    result = dopf.solve(net, method, base="power-flow", relinearise=True)
    assert result.solved and result.details["ac_error"]["max_violation"] < 1e-4
    assert result.objective == pytest.approx(optimum("30_ieee").objective, rel=1e-3)
    short = dopf.solve(net, method, base="power-flow", relinearise=True, max_iterations=1)
    assert short.status == "iteration_limit" and short.max_violation > 1e-3


@pytest.mark.parametrize("method", FORMS)
def test_an_infeasible_demand_is_named_and_soft_limits_price_it(method):
    net = grids.ring(buses=[grids.bus(7, 20)], branches=[grids.branch(3, 7, rate=22)])
    hard, soft = (dopf.solve(net, method, load_scale=1.2, soft_limits=s) for s in (False, True))
    assert hard.status == "infeasible" and "branch 7 from bus 3 to bus 7" in hard.message
    assert soft.solved and 2 < soft.branches.overload[7] < 3


@pytest.mark.parametrize("method", ["d-lopf", "c-lopf"])
def test_the_largest_grids_keep_their_state_and_their_optimum(method, monkeypatch):
    dense = solve("118_ieee", method)
    monkeypatch.setattr(limits, "GUESSED_FACTORS", 0)
    assert solve("118_ieee", method).objective == pytest.approx(dense.objective, rel=1e-8)
    monkeypatch.setattr("pyomo_dopf.methods.lopf.MOST_DENSE", 0)
    kept = solve("118_ieee", method)
    assert kept.solved and "stated" in kept.details and "stated" not in dense.details
    assert kept.objective == pytest.approx(dense.objective, rel=1e-8)
    assert prices(kept) == pytest.approx(prices(dense), rel=1e-7)


def test_reaching_the_round_limit_is_not_solved():
    result = solve("118_ieee", "c-lopf", max_iterations=1)
    assert result.status == "iteration_limit" and result.max_violation > 1e-3


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("s-lopf", {"truncation": 0.01}, "does not take"),
        ("p-lopf", {"relinearise": True}, "does not take"),
        ("d-lopf", {"truncation": 2}, "truncation must be"),
        ("c-lopf", {"hybrid_losses": [999]}, "no branch 999"),
        ("c-lopf", {"hybrid_losses": -1}, "hybrid_losses must be"),
        ("d-lopf", {"all_rows": True}, "add them lazily"),
    ],
)
def test_bad_options_are_refused(method, options, words, monkeypatch):
    monkeypatch.setattr(limits, "MOST_FACTORS", 500)
    with pytest.raises(dopf.InputError, match=words):
        solve("14_ieee", method, **options)

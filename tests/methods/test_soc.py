"""The cone relaxation, as a method, as a bound and as a proof."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.cli import main
from pyomo_dopf.grid.network import PolynomialCost
from pyomo_dopf.methods.run import Run
from pyomo_dopf.methods.soc import infeasibility
from pyomo_dopf.models import ac, btheta, nodal, soc
from pyomo_dopf.results.verify_ac import imbalance
from pyomo_dopf.results.verify_soc import RelaxedPoint, relaxed_power, verify_soc
from tests import grids
from tests.relaxation import awkward, worst_row


@cache
def pjm():
    return dopf.read("pglib:case5_pjm")


def cost(case, *method, **options):
    result = dopf.solve(case, *method, **options)
    assert result.solved, result.message
    return result.objective


@pytest.mark.parametrize(
    ("case", "optimum", "gap"),
    [("case14_ieee__api", 5999.4, 5.13), ("case30_as__sad", 897.35, 7.88)],
)
def test_the_gap_is_pglib_s(case, optimum, gap):
    assert 100 - 100 * cost(f"pglib:{case}", "soc") / optimum == pytest.approx(gap, abs=0.02)


def test_powermodels_case5_gap_whose_angle_limits_exclude_zero():
    net = pjm()
    low = np.radians([1.135029, 0.658329, -1.857529, -1.635222, -4.419796, -5.068958])
    high = np.radians([7.376259, 4.091492, 0.214859, 0.678955, 2.025406, -0.827924])
    gains = [PolynomialCost((0.0, -each.coefficients[1])) for each in net.generators.cost]
    net = replace(
        grids.edit(net, "buses", [1, 3], vmax=[1.09071, 1.09981]),
        branches=replace(net.branches, angle_min=low, angle_max=high),
        generators=replace(net.generators, cost=gains),
    )
    assert cost(net, "soc") == pytest.approx(-28237.3, abs=0.1)


def test_on_a_tree_it_is_exact_with_prices_too():
    net = grids.edit(grids.triangle(), "branches", 0, in_service=False)
    exact, relaxed = dopf.solve(net, "ac"), dopf.solve(net, "soc")
    assert relaxed.objective == pytest.approx(exact.objective, rel=1e-6)
    assert np.allclose(relaxed.buses[["vm", "lmp"]], exact.buses[["vm", "lmp"]], rtol=1e-3)
    assert np.allclose(relaxed.branches.price, exact.branches.price, atol=1e-2)
    assert dopf.ac_error(relaxed).flow_error_mw < 1e-3


@pytest.mark.filterwarnings("ignore:.*at once")
@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(4, 8), st.integers(0, 10_000), st.booleans())
def test_an_ac_optimum_is_in_the_relaxation_and_above_its_bound(buses, seed, soft):
    net = awkward(buses, seed)
    result = dopf.solve(net, "ac", soft_limits=soft, bound=True)
    if result.solved:
        assert result.details["gap"] >= -1e-6
        assert worst_row(net, result, soft)[0] < 1e-5


def test_limits_that_stand_for_none_do_no_harm():
    def ring(most):
        unit = grids.gen(3, most, 25, c2=0.1, q=(-most, most))
        return grids.ring(branches=[grids.branch(2, 5, rate=most)], gens=[unit])

    assert cost(ring(1e10), "soc") == pytest.approx(cost(ring(1e4), "soc"), rel=1e-5)


def test_the_verifier_sees_each_broken_rule():
    net = grids.ODD["parallel_branches"]
    dopf.solve(m := soc.build(net))
    good = RelaxedPoint(m.form.point(m), m.form.products(m), np.zeros(0))
    none = np.zeros(len(net.branches))
    assert verify_soc(net, good, none).size < 1e-7
    for rule, table, row, change in (
        ("rating of branch 2", "branches", 1, {"rate_a": 0.01}),
        ("angle limit of branch 1", "branches", 0, {"angle_min": -0.1, "angle_max": 0.0}),
        ("voltage limit at bus 3", "buses", 2, {"vmax": 0.8}),
        ("reactive balance at bus 3", "buses", 2, {"qd": 0.5}),
    ):
        assert rule in verify_soc(grids.edit(net, table, row, **change), good, none).where
    # Shedding mends the balances, so that only the broken rule is left.
    for rule, factors in (("cone of", 1.01), ("voltage product of branch 7", [1] * 6 + [0.99, 1])):
        broken = replace(good, products=good.products * factors)
        start, end = relaxed_power(net, broken)
        error = imbalance(net, good.point, start, end, np.zeros(6))
        broken = replace(broken, point=replace(good.point, p_shed=error.real, q_shed=error.imag))
        assert rule in verify_soc(net, broken, none + 9).where


def test_a_composed_model_is_the_model_of_the_changed_case():
    net = grids.edit(pjm(), "branches", slice(None), angle_min=-0.03, angle_max=0.03)
    m = soc.build(net)
    tight = cost(m)
    m.angle_limit.deactivate()
    m.limit_from[6].deactivate()
    m.limit_to[6].deactivate()
    m.w[3].setub(1.2**2)
    m.pd[2] = 3.2
    dopf.inject(m, 3, 0.5)
    net = grids.edit(net, "branches", slice(None), angle_min=-np.inf, angle_max=np.inf)
    net = grids.edit(grids.edit(net, "branches", 5, rate_a=np.inf), "buses", 2, vmax=1.2, pd=2.5)
    assert tight > cost(m) == pytest.approx(cost(grids.edit(net, "buses", 1, pd=3.2), "soc"))
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 1) >= 4.5)
    assert "corridor" in dopf.solve(m).message


def test_the_bound_of_a_composed_model_counts_what_was_added():
    def composed(build):
        m = build(grids.ODD["shunts"])
        m.solar = pyo.Var(bounds=(0, 0.3))
        dopf.inject(m, 7, m.solar)
        m.cap = pyo.Constraint(expr=m.pg[1] <= 0.8)
        m.objective.expr += 5000 * m.solar**2
        return m

    m = composed(ac.build)
    m.level = pyo.Constraint(expr=m.vm[2] <= 1.2)
    details = dopf.solve(m, bound=True).details
    assert details["lower_bound"] == pytest.approx(cost(composed(soc.build)))
    assert 0 <= details["gap"] < 0.01
    m.spread = pyo.Constraint(expr=m.va[2] - m.va[4] <= 1)
    with pytest.raises(dopf.InputError, match=r"spread uses va\[2\]"):
        dopf.solve(m, bound=True)


def test_a_bound_that_cannot_be_had_is_refused(tmp_path):
    m = nodal.build(grids.triangle())
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 1) <= 0.1)
    main(["split", "demo", "--areas", "2", "--out", str(tmp_path)])
    for given_, words in (
        ((m,), "corridor"),
        ((btheta.build(pjm()),), "btheta does not take"),
        ((pjm(), "soc"), "it is for ac"),
        ((grids.BAD_COSTS["cubic"], "ac"), "generator 3"),
        ((tmp_path, "ac-areas"), "whole case"),
    ):
        with pytest.raises(dopf.InputError, match=words):
            dopf.solve(*given_, bound=True)


def test_infeasibility_is_proved_whatever_the_costs():
    weak = grids.edit(grids.INFEASIBLE["line_too_weak"], "generators", 0, cost=None)
    assert "the rating of branch 7 from bus 3 to bus 7:" in infeasibility(weak, Run())
    assert not infeasibility(weak, Run(), soft_limits=True)
    assert not infeasibility(grids.BAD_COSTS["concave"], Run())


def test_the_command_says_what_is_a_bound(tmp_path, capsys):
    solve = ["solve", "pglib:case5_pjm", "--method"]
    assert main([*solve, "soc", "--out", str(tmp_path)]) == 0
    assert "no AC solution" in capsys.readouterr().out
    assert "va" not in dopf.load_result(tmp_path).buses
    assert main([*solve, "ac", "--bound", "--warm-start", str(tmp_path)]) == 0
    assert "lower bound 14,999.72 $/h gap 14.541%" in " ".join(capsys.readouterr().out.split())
    with pytest.raises(dopf.InputError, match="no AC solution"):
        dopf.solve(pjm(), "s-lopf", base=tmp_path)

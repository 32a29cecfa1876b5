import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.interior.nonlinear import newton
from pyomo_dopf.grid.network import PolynomialCost
from pyomo_dopf.models import ac
from pyomo_dopf.results.ac_error import ac_error, point_of
from pyomo_dopf.results.verify_ac import verify_ac
from tests import grids

POUNCE = shutil.which("pounce", path=Path(sys.executable).parent)


@pytest.mark.parametrize(
    ("case", "cost"), [("case9", 5296.69), ("case118", 129660.69), ("case300", 719725.10)]
)
def test_matpowers_optima(case, cost):
    result = dopf.solve(f"matpower:{case}", "ac")
    assert result.solved and result.details["start"] == "level"
    assert result.objective == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(
    ("case", "printed"), [("case14_ieee__sad", "2.7768e+03"), ("case30_ieee__api", "1.8037e+04")]
)
def test_pglibs_baseline(case, printed):
    assert f"{dopf.solve(f'pglib:{case}', 'ac').objective:.4e}" == printed


def test_an_executable_gives_the_same_answer():
    inside, outside = (
        dopf.solve("pglib:case5_pjm", "ac", solver_options={"executable": route})
        for route in ("casadi", POUNCE)
    )
    assert outside.solved and outside.details["ipopt"] == POUNCE
    assert outside.objective == pytest.approx(inside.objective, rel=1e-6)
    assert outside.buses.lmp.tolist() == pytest.approx(inside.buses.lmp.tolist(), abs=1e-3)


def test_the_newton_step_is_the_default_and_ipopt_can_be_chosen(monkeypatch):
    own, chosen = (dopf.solve("pglib:case30_ieee", "ac", solver=s) for s in (None, "ipopt"))
    assert (own.details["solver"], chosen.details["solver"]) == ("newton", "ipopt")
    assert own.details["ipopt"] == chosen.details["ipopt"] and chosen.details["start"] == "dc"
    assert own.details["ipopt_seconds"] == 0 < chosen.details["ipopt_seconds"]
    assert "fallbacks" not in own.details | chosen.details and len(own.history) == own.iterations
    for table, column in (("buses", "lmp"), ("buses", "lmp_q"), ("branches", "price")):
        ours, theirs = (each.table(table)[column].tolist() for each in (own, chosen))
        assert ours == pytest.approx(theirs, abs=1e-2)
    monkeypatch.setenv("DOPF_IPOPT", "casadi")
    assert dopf.solve(grids.ring(), "ac").details["solver"] == "ipopt"


def test_ipopt_takes_over_from_a_newton_step_that_gives_up(monkeypatch):
    best = dopf.solve(grids.ring(), "ac").objective
    monkeypatch.setattr(newton, "_PATIENCE", -1)
    result = dopf.solve(grids.ring(), "ac")
    assert result.solved and result.objective == pytest.approx(best, rel=1e-6)
    assert (result.details["solver"], result.details["fallbacks"]) == ("ipopt", ["Newton to Ipopt"])


def _edited(m):
    m.cap = pyo.Constraint(expr=sum(pyo.exp(vm) for vm in m.vm.values()) <= 30 * np.exp(1.01))
    m.spread = pyo.Constraint(expr=pyo.sqrt(1 + sum(pf**2 for pf in m.pf.values())) <= 1.23)
    m.pf[1].setub(0.18)
    m.qt[3].fix(-0.03)
    m.limit_from[10].deactivate()
    return m


def test_a_users_smooth_rows_bounds_and_deactivated_rows_hold_as_under_ipopt():
    own, peer = (_edited(ac.build(dopf.read("matpower:case30"))) for _ in range(2))
    result = dopf.solve(own, max_iterations=40)
    dopf.solve(peer, solver="ipopt")
    assert pyo.value(own.objective) == pytest.approx(pyo.value(peer.objective), rel=1e-6)
    for name in ("cap", "spread"):
        row = own.component(name)
        assert own.dual[row] == pytest.approx(peer.dual[peer.component(name)], rel=1e-3, abs=1e-2)
    assert own.dual[own.ohm_pf[4]] == pytest.approx(peer.dual[peer.ohm_pf[4]], rel=1e-3)
    assert result.solved and result.details["solver"] == "newton" and own.dual[own.spread] < -0.1


def test_only_a_proof_makes_a_changed_model_infeasible():
    m = ac.build(grids.ring())
    m.starved = pyo.Constraint(expr=sum(m.pg.values()) <= 0.1)
    proved = dopf.solve(m)
    assert proved.status == "infeasible" and "starved" in proved.message
    m.starved.deactivate()
    m.twisted = pyo.Constraint(expr=pyo.sin(m.va[2]) >= 2)
    doubted = dopf.solve(m)
    assert doubted.status == "failed" and "does not prove" in doubted.message


def test_prices_are_finite_differences():
    net = grids.ring()
    result = dopf.solve(net, "ac")

    def slope(table, row, column):
        now = getattr(getattr(net, table), column)[row]
        more, less = (grids.edit(net, table, row, **{column: now + h}) for h in (1e-4, -1e-4))
        return (dopf.solve(more, "ac").objective - dopf.solve(less, "ac").objective) / 0.02

    assert result.buses.lmp[3] == pytest.approx(slope("buses", 2, "pd"), abs=1e-2)
    assert result.buses.lmp_q[3] == pytest.approx(slope("buses", 2, "qd"), abs=1e-2)
    assert result.branches.price[1] == pytest.approx(-slope("branches", 0, "rate_a"), abs=1e-2)


@pytest.mark.parametrize("name", grids.INFEASIBLE)
def test_soft_limits_show_where_an_infeasible_case_hurts(name):
    hard, soft = (dopf.solve(grids.INFEASIBLE[name], "ac", soft_limits=s) for s in (False, True))
    assert hard.status == "infeasible" and hard.message
    assert soft.solved and soft.buses.shed.sum() + soft.branches.overload.sum() > 10


def test_a_binding_interface_and_a_reactive_cost():
    net = grids.ring(**{"if": {"map": [[1, 1], [1, -6]], "lims": [[1, -75, 75]]}})
    net = grids.edit(net, "generators", 1, q_cost=PolynomialCost((0.0, 0.0, 500.0)))
    result = dopf.solve(net, "ac")
    assert result.solved and result.table("interfaces").pf[1] == pytest.approx(75, abs=1e-3)
    assert result.generators.cost.sum() == pytest.approx(result.objective)
    concave = grids.edit(net, "generators", 1, q_cost=PolynomialCost((0.0, 0.0, -1.0)))
    with pytest.raises(dopf.InputError, match=r"reactive power.*generator 2 has a concave"):
        dopf.solve(concave, "d-lopf")


def test_limits_and_warm_starts():
    net = grids.ring()
    short = dopf.solve(net, "ac", max_iterations=2)
    assert (short.status, short.iterations) == ("iteration_limit", 2)
    again = dopf.solve(net, "ac", warm_start=dopf.solve(net, "btheta"))
    assert again.solved and again.details["start"] == "warm start"
    with pytest.raises(dopf.InputError, match="another network"):
        dopf.solve(grids.triangle(), "ac", warm_start=again)
    with pytest.raises(dopf.InputError, match="use ipopt"):
        dopf.solve(net, "ac", solver="highs")


def test_the_model_takes_a_users_constraint():
    model = ac.build(grids.ring())
    model.cap = pyo.Constraint(expr=model.pg[1] <= 0.5)
    pyo.SolverFactory("dopf.lazy").solve(model)
    assert model.pg[1].value == pytest.approx(0.5, abs=1e-6)
    assert verify_ac(grids.ring(), ac.point(model)).size < 1e-6


def test_verification_names_what_is_broken():
    net = grids.ring()
    point = point_of(net, dopf.solve(net, "ac").tables)
    wrong = verify_ac(net, replace(point, qg=point.qg + np.array([0, 0.01])))
    assert (wrong.where, wrong.size) == ("reactive balance at bus 5", pytest.approx(0.01, abs=1e-6))
    assert (
        "rating of branch 1 " in verify_ac(grids.edit(net, "branches", 0, rate_a=0.6), point).where
    )


def test_a_power_flow_judges_any_dispatch(tmp_path):
    net = dopf.read("pglib:case30_ieee")
    exact, dc = dopf.solve(net, "ac"), dopf.solve(net, "btheta")
    assert ac_error(exact).flow_error_mw < 1e-5 and ac_error(exact).max_violation < 1e-6
    error = ac_error(dc)
    assert 10 < error.slack_mw < 30 and error.max_loading > 1 and np.isnan(error.voltage_error)
    dc.save(tmp_path)
    assert ac_error(dopf.load_result(tmp_path), net).slack_mw == pytest.approx(error.slack_mw)
    with pytest.raises(dopf.InputError, match="another network"):
        ac_error(dc, grids.ring())


def test_a_users_own_objective_stays_with_the_newton_step():
    m = ac.build(grids.ring())
    m.objective.deactivate()
    m.margin = pyo.Objective(expr=sum(m.vm.values()), sense=pyo.maximize)
    result = dopf.solve(m)
    assert result.solved and result.details["solver"] == "newton"
    assert result.objective == pytest.approx(dopf.solve(m, solver="ipopt").objective, rel=1e-6)

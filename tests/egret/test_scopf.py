"""Contingencies, penalties, time series and storage, through the Egret-shaped functions."""

import copy
import json

import numpy as np
import pytest
from egret.data.model_data import ModelData
from egret.models import dcopf as theirs
from pyomo.environ import SolverFactory, value

import pyomo_dopf as dopf
from pyomo_dopf import egret
from pyomo_dopf.grid.readers.egret_elements import series
from pyomo_dopf.grid.readers.named import locate
from pyomo_dopf.grid.writers.egret_writer import to_egret
from tests import grids

pytestmark = pytest.mark.filterwarnings("error:.*contingenc")


def cost(md):
    return md.data["system"]["total_cost"]


def element(md, kind, name):
    return md.data["elements"][kind][name]


@pytest.fixture
def data():
    """The triangle, which may lose line 1-3; line 1-2 then carries all that bus 1 makes."""
    md = ModelData(to_egret(grids.triangle()))
    element(md, "branch", "1")["rating_emergency"] = 50.0
    md.data["elements"]["contingency"] = {"storm": {"branch_contingency": "2"}}
    return md


def over_time(md, loads, minutes=60):
    keys = [f"{t}:00" for t in range(len(loads))]
    md.data["system"] |= {"time_keys": keys, "time_period_length_minutes": minutes}
    element(md, "load", "load_3")["p_load"] = series(np.array(loads, dtype=float))
    return md


def test_the_figures_of_egrets_own_test():
    md = ModelData.read(str(locate("pglib:case300_ieee")[1]))
    lost = ["390", "150", "100", "240", "382"]
    md.data["elements"]["contingency"] = {k: {"branch_contingency": k} for k in lost}
    solved = egret.solve_scopf(md)
    assert cost(solved) == pytest.approx(517_915.04, abs=0.005)
    assert element(solved, "bus", "664")["lmp"] == pytest.approx(39.69733344)
    assert element(solved, "contingency", "390")["monitored_branches"]["137"] == {
        "pf": pytest.approx(-815)
    }

    # Egret's model of the grid without a branch, at our dispatch, has the monitored flows.
    element(md, "branch", "150")["in_service"] = False
    model, _ = theirs.create_btheta_dcopf_model(md)
    for name, unit in list(solved.elements("generator"))[1:]:
        model.pg[name].fix(unit["pg"] / 100)
    model.pg["1"].bounds = None, None
    SolverFactory("highs").solve(model)
    monitored = element(solved, "contingency", "150")["monitored_branches"]
    assert len(monitored) >= 3
    for name, fields in monitored.items():
        assert fields["pf"] == pytest.approx(100 * value(model.pf[name]), abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "btheta"}, {"areas": {"1": 1, "2": 2, "3": 2}}])
def test_a_contingency_is_guarded(data, options):
    before = copy.deepcopy(data.data)
    solved = egret.solve_scopf(data, **options)
    assert data.data == before
    assert cost(solved) == pytest.approx(50 * 10 + 100 * 30, rel=1e-4)
    monitored = element(solved, "contingency", "storm")["monitored_branches"]
    assert monitored["1"]["pf"] == pytest.approx(50, abs=0.01)
    json.dumps(solved.data, allow_nan=False)


def test_the_created_model_holds_the_contingency(data):
    model, _ = egret.create_scopf_model(data)
    SolverFactory("highs").solve(model)
    assert value(model.obj) == pytest.approx(3500)


def test_the_other_functions_pass_over_contingencies_with_a_word(data):
    secure = egret.solve_scopf(data)
    for solve in (egret.solve_acopf, egret.solve_dcopf_losses, egret.solve_dcopf):
        with pytest.warns(UserWarning, match="solve_scopf guards"):
            solved = solve(secure)
        assert element(solved, "contingency", "storm") == {"branch_contingency": "2"}
    assert cost(solved) == cost(egret.solve_dcopf(data, security=False)) == pytest.approx(2700)


def test_only_an_emergency_rating_holds_after_an_outage(data):
    line = element(data, "branch", "1")
    line["rating_long_term"] = line["rating_short_term"] = line.pop("rating_emergency")
    with pytest.warns(UserWarning, match="branch 1: it has no rating_emergency"):
        assert cost(egret.solve_scopf(data)) == pytest.approx(2700)
    assert dopf.solve(data, "ptdf").objective == pytest.approx(3500)


def test_a_contingency_that_splits_the_grid_is_skipped_with_a_word(data):
    element(data, "branch", "3")["in_service"] = False
    element(data, "load", "load_3")["p_load"] = 60.0
    with pytest.warns(UserWarning, match="branch 2: its loss would split the grid"):
        assert cost(egret.solve_scopf(data)) == pytest.approx(600)


def test_a_penalty_prices_an_overload_before_or_after_an_outage(data):
    element(data, "branch", "1")["violation_penalty"] = 5.0
    solved = egret.solve_scopf(data)
    assert cost(solved) == pytest.approx(2700 + 5 * 40)
    assert element(solved, "branch", "1")["pf_violation"] == 0
    monitored = element(solved, "contingency", "storm")["monitored_branches"]
    assert monitored["1"] == pytest.approx({"pf": 90, "pf_violation": 40})

    element(data, "branch", "2").update(violation_penalty=6.0, from_bus="3", to_bus="1")
    solved = egret.solve_dcopf(data, security=False)
    assert cost(solved) == pytest.approx(1500 + 6 * 20)
    assert element(solved, "branch", "2")["pf_violation"] == pytest.approx(-20)


def test_each_period_of_a_time_series_is_egrets_answer_for_it(data):
    del data.data["elements"]["contingency"]
    data.data["system"]["load_mismatch_cost"] = 500.0
    data.data["elements"]["generator"]["spare"] = element(data, "generator", "1") | {
        "in_service": False,
        "pg": 9.0,
    }
    over_time(data, [100, 150, 300], minutes=30)
    solved, total = egret.solve_dcopf(data, include_feasibility_slack=True), 0.0
    fields = {"generator": "pg", "branch": "pf", "bus": "va lmp pl p_balance_violation"}
    for key in data.data["system"]["time_keys"]:
        ours = solved.clone_at_time(key)
        wanted = theirs.solve_dcopf(
            data.clone_at_time(key), "highs", solver_tee=False, include_feasibility_slack=True
        )
        total += cost(wanted) / 2
        for kind, names in fields.items():
            for name, given in wanted.elements(kind):
                for field in names.split():
                    assert element(ours, kind, name)[field] == pytest.approx(given[field], abs=1e-4)
    assert cost(solved) == pytest.approx(total)
    assert element(solved, "generator", "spare")["pg"]["values"] == [0, 0, 0]


def test_storage_and_contingencies_over_time(data):
    rates = {"max_charge_rate": 20.0, "max_discharge_rate": 20.0, "discharge_cost": 1.0}
    store = {"bus": "3", "energy_capacity": 100.0, **rates}
    data.data["elements"]["storage"] = {"battery": store}
    solved = egret.solve_scopf(over_time(data, [20, 150]))
    assert cost(solved) == pytest.approx(40 * 10 + 50 * 10 + 80 * 30 + 20)
    wanted = {
        "p_charge": [20, 0],
        "p_discharge": [0, 20],
        "state_of_charge": [0.7, 0.5],
        "operational_cost": [0, 20],
    }
    for field, values in wanted.items():
        assert element(solved, "storage", "battery")[field]["values"] == pytest.approx(values)
    monitored = element(solved, "contingency", "storm")["monitored_branches"]["values"]
    assert monitored[1] == {"1": {"pf": pytest.approx(50)}}
    assert cost(egret.solve_scopf(solved)) == pytest.approx(cost(solved))


def test_a_loaded_result_of_a_profile_is_written_with_its_demand(tmp_path):
    net = grids.triangle()
    dopf.solve(net, "ptdf", profile=[0.5, 1.0]).save(tmp_path)
    md = dopf.load_result(tmp_path).to_model_data(net)
    assert element(md, "load", "load_3")["p_load"]["values"] == pytest.approx([75, 150])
    assert element(md, "generator", "2")["pg"]["values"] == pytest.approx([0, 60])
    with pytest.raises(dopf.InputError, match="has 2 periods, and the result one"):
        dopf.solve(net, "ptdf").to_model_data(dopf.read(md))

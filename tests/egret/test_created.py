"""The `create_` functions, beside Egret's of the same names."""

import copy
import pickle

import pytest
from egret.data.model_data import ModelData
from egret.model_library.defn import BasePointType
from egret.models import acopf, dcopf
from pyomo.environ import Objective, SolverFactory, value

import pyomo_dopf as dopf
from pyomo_dopf import egret
from pyomo_dopf.grid.writers.egret_writer import to_egret
from tests import grids


@pytest.fixture
def data():
    md = ModelData(to_egret(grids.triangle()))
    units = md.data["elements"]["generator"]
    units["Big Bend"] = units.pop("1")
    units["spare"] = copy.deepcopy(units["Big Bend"]) | {"bus": "3", "in_service": False}
    for _, line in md.elements("branch"):
        line |= {"angle_diff_min": -60.0, "angle_diff_max": 60.0}
    md.data["system"] |= {"load_mismatch_cost": 40.0, "q_load_mismatch_cost": 1.0}
    return md


@pytest.mark.parametrize(
    ("module", "name"),
    [
        (dcopf, "create_btheta_dcopf_model"),
        (acopf, "create_psv_acopf_model"),
        (acopf, "create_atan_acopf_model"),
    ],
)
def test_egrets_keywords_give_egrets_optimum(data, module, name):
    options = {"include_feasibility_slack": True, "keep_vars_for_out_of_service_elements": True}
    ours, theirs = (getattr(each, name)(data.clone(), **options)[0] for each in (egret, module))
    for model in (ours, theirs):
        SolverFactory("dopf.lazy").solve(model)
    assert value(ours.obj) == pytest.approx(value(theirs.obj), rel=1e-5)
    assert value(ours.pg["Big Bend"]) == pytest.approx(value(theirs.pg["Big Bend"]), abs=1e-4)
    assert ours.pg["spare"].fixed and ours.pg["spare"].value == 0


def test_obj_is_the_one_objective_and_can_be_replaced(data):
    model, _ = egret.create_btheta_dcopf_model(data, pw_cost_model="epi")
    assert list(model.component_data_objects(Objective)) == [model.obj]
    assert "Big Bend" in model.pg and "spare" not in model.pg
    model = pickle.loads(pickle.dumps(model.clone()))
    model.del_component(model.obj)
    model.obj = Objective(expr=model.pg["Big Bend"])
    SolverFactory("highs").solve(model)
    assert value(model.obj) == pytest.approx(0)


def test_ptdf_options(data):
    model, _ = egret.create_ptdf_dcopf_model(
        data, base_point=BasePointType.FLATSTART, ptdf_options={"lazy": False}
    )
    assert len(model.limit) == 1
    with pytest.raises(dopf.InputError, match="base_point"):
        egret.create_ptdf_dcopf_model(data, base_point=BasePointType.SOLUTION)


def test_ac_slack_sheds_real_and_reactive_demand(data):
    data.data["elements"]["load"]["load_3"] |= {"p_load": 300.0, "q_load": 500.0}
    solver = SolverFactory("dopf.lazy")
    theirs = acopf.solve_acopf(data, solver, solver_tee=False, include_feasibility_slack=True)
    ours = egret.solve_acopf(data, include_feasibility_slack=True)
    assert ours.data["system"]["total_cost"] == pytest.approx(theirs.data["system"]["total_cost"])
    for field in ("p_balance_violation", "q_balance_violation"):
        found, wanted = (each.data["elements"]["bus"]["3"][field] for each in (ours, theirs))
        assert found == pytest.approx(wanted, rel=1e-3) and found > 10


@pytest.mark.parametrize("solver", ["cbc", "glpk", "cplex_persistent", SolverFactory("cbc")])
def test_our_default_stands_in_for_other_solvers(data, solver):
    with pytest.warns(UserWarning, match="default takes its place, without its options sec"):
        solved = egret.solve_dcopf(data, solver, options={"sec": 10})
    assert solved.data["system"]["total_cost"] == pytest.approx(2700)

import copy
import json

import pytest
from egret.data.model_data import ModelData
from egret.models import dcopf as theirs
from pyomo.environ import SolverFactory, value

import pyomo_dopf as dopf
from pyomo_dopf.egret import SolveError, create_btheta_dcopf_model, solve_dcopf
from pyomo_dopf.grid.readers.named import locate
from pyomo_dopf.grid.writers.egret_writer import to_egret
from tests import grids

FIELDS = {"generator": ["pg"], "branch": ["pf"], "bus": ["va", "lmp", "pl"], "dc_branch": ["pf"]}


def parsed(case):
    return ModelData.read(str(locate(case)[1]))


def cost(md):
    return md.data["system"]["total_cost"]


def assert_like_egret(md, fields=FIELDS, **options):
    ours = solve_dcopf(md, "highs", solver_tee=False, **options)
    egret = theirs.solve_dcopf(md, "highs", solver_tee=False, **options)
    assert cost(ours) == pytest.approx(cost(egret), rel=1e-7)
    for kind, names in fields.items():
        for name, element in egret.elements(kind):
            for field in names:
                found = ours.data["elements"][kind][name].get(field, 0.0)
                assert found == pytest.approx(element[field], abs=1e-3), (kind, name, field)


@pytest.fixture
def triangle():
    return ModelData(to_egret(grids.triangle()))


@pytest.mark.parametrize("case", ["pglib:case30_ieee", "pglib:case300_ieee"])
def test_fields_units_and_signs_are_egret_s(case):
    md = parsed(case)
    md.data["system"]["reference_bus_angle"] = 7.0
    assert_like_egret(md)


def test_dc_branches(triangle):
    link = {"from_bus": "3", "to_bus": "1", "rating_long_term": 10.0}
    triangle.data["elements"]["dc_branch"] = {"link": link}
    assert_like_egret(triangle)


@pytest.mark.parametrize("enforced", [False, True])
def test_angle_limits_are_optional(triangle, enforced):
    triangle.data["elements"]["branch"]["2"] |= {"angle_diff_min": -4.0, "angle_diff_max": 4.0}
    assert_like_egret(triangle, include_angle_diff_limits=enforced)


def test_feasibility_slack_has_the_data_s_price(triangle):
    triangle.data["elements"]["load"]["load_3"]["p_load"] = 300.0
    with pytest.raises(SolveError, match="infeasible") as raised:
        solve_dcopf(triangle)
    assert raised.value.result.status == "infeasible"
    triangle.data["system"]["load_mismatch_cost"] = 500.0
    fields = {"generator": ["pg"], "bus": ["lmp", "p_balance_violation"]}
    assert_like_egret(triangle, fields, include_feasibility_slack=True)


@pytest.mark.parametrize("method", ["btheta", "ptdf", "kron-admm", "angle-admm"])
def test_interfaces_are_honoured(triangle, method):
    exports = {"lines": ["1", "2"], "line_orientation": [-1, -1], "minimum_limit": -50.0}
    triangle.data["elements"]["interface"] = {"west": exports}
    areas = {"1": "west", "2": "east", "3": "east"} if "admm" in method else None
    solved = solve_dcopf(triangle, method=method, areas=areas)
    assert cost(solved) == pytest.approx(50 * 10 + 100 * 30, rel=1e-3)
    assert solved.data["elements"]["interface"]["west"]["pf"] == pytest.approx(-50, abs=0.1)


def test_nothing_is_changed_or_lost(triangle):
    elements = triangle.data["elements"]
    elements["generator"]["Big Bend"] = elements["generator"].pop("1") | {"owner": ["ACME"]}
    elements["generator"]["spare"] = elements["generator"]["2"] | {"in_service": False, "pg": 9.0}
    before, options = copy.deepcopy(triangle.data), {"presolve": "off"}
    solved = solve_dcopf(triangle, SolverFactory("highs"), options=options, timelimit=60)
    units = solved.data["elements"]["generator"]
    assert {name: round(unit["pg"]) for name, unit in units.items()} == {
        "Big Bend": 90,
        "2": 60,
        "spare": 0,
    }
    units["Big Bend"]["owner"].append("another")
    assert (triangle.data, options) == (before, {"presolve": "off"})
    json.dumps(solved.data, allow_nan=False)


def test_the_model_and_results_are_returned(triangle):
    solved, model, results = solve_dcopf(
        triangle,
        dcopf_model_generator=theirs.create_ptdf_dcopf_model,
        ptdf_options={"lazy": True},
        return_model=True,
        return_results=True,
    )
    assert results.solver.termination_condition == "optimal"
    assert results.result.method == "ptdf"
    assert sorted(map(value, model.pg.values())) == pytest.approx([0.6, 0.9])
    assert cost(solved) == pytest.approx(2700)


def test_a_created_model_is_plain_pyomo(triangle):
    model, _ = create_btheta_dcopf_model(triangle)
    SolverFactory("highs").solve(model)
    assert sorted(map(value, model.pg.values())) == pytest.approx([0.6, 0.9])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "simplex"}, "pass None"),
        ({"method": "ac"}, "does not solve a DC OPF"),
        ({"method": "btheta", "areas": 2}, "does not take the option 'areas'"),
        ({"dcopf_model_generator": print}, "model generator 'print'"),
        ({"ptdf_options": {"branch_kv_threshold": 100}}, "branch_kv_threshold"),
        ({"include_feasibility_slack": True}, "load_mismatch_cost"),
    ],
)
def test_options_that_cannot_be_kept_are_refused(triangle, options, message):
    with pytest.raises(dopf.InputError, match=message):
        solve_dcopf(triangle, **options)

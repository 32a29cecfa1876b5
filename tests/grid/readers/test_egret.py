import copy

import numpy as np
import pytest
from egret.data.model_data import ModelData

from pyomo_dopf import InputError, read
from pyomo_dopf.grid.network import PiecewiseCost
from pyomo_dopf.grid.readers.egret import network_from_egret
from pyomo_dopf.grid.readers.named import locate
from pyomo_dopf.grid.writers.egret_writer import to_egret
from tests import grids
from tests.grid.readers.cases import assert_same

SERIES = {"data_type": "time_series", "values": [100.0, 120.0]}


@pytest.fixture
def data():
    return to_egret(grids.triangle())


@pytest.mark.parametrize("case", ["pglib:case300_ieee", "matpower:case30pwl", "matpower:case9Q"])
def test_egret_s_parser_and_ours_give_one_network(case, tmp_path):
    parsed, ours = ModelData.read(str(locate(case)[1])), read(case)
    before = copy.deepcopy(parsed.data)
    assert_same(read(parsed), ours, ignore=["name"])
    assert parsed.data == before
    for name in ("a.json", "a.json.gz"):
        parsed.write(str(tmp_path / name))
        assert_same(read(tmp_path / name), ours, ignore=["name"])


def test_names_that_are_not_numbers(data):
    elements = data["elements"]
    elements["bus"]["Far"] = {"area": "north"}
    elements["branch"]["L-x"] = {"from_bus": "Far", "to_bus": "3", "reactance": 0.1}
    elements["load"]["a"] = elements["load"]["b"] = {"bus": "Far", "p_load": 5}
    elements["load"]["off"] = {"bus": "Far", "p_load": 50, "in_service": False}
    net = read(data)
    assert net.branch_label(3) == "branch 4 (L-x) from bus 4 to bus 3"
    assert net.buses.pd.tolist() == [0, 0, 1.5, 0.1]
    assert net.buses.area.tolist() == [1, 1, 2, 3]


def test_fuel_curves_are_priced(data):
    unit = data["elements"]["generator"]["1"]
    del unit["p_cost"]
    unit["p_fuel"] = {"data_type": "fuel_curve", "values": [(0, 10), (200, 1610)]}
    with pytest.raises(InputError, match=r"generator '1': .* no fuel_cost"):
        read(data)
    unit |= {"fuel_cost": 2.5, "non_fuel_no_load_cost": 5}
    assert read(data).generators.cost[0] == PiecewiseCost((0, 2), (30, 4030))


def test_time_series_need_a_period(data):
    data["elements"]["load"]["load_3"]["p_load"] = SERIES
    with pytest.raises(InputError, match="load 'load_3': its p_load is a time series"):
        read(data)
    assert network_from_egret(data, "a", period=1).buses.pd[2] == 1.2


@pytest.mark.parametrize(
    ("kind", "element", "message"),
    [
        ("storage", {"bus": "1", "initial_state_of_charge": 50}, "not a share"),
        ("storage", {"bus": "1"}, "needs a finite energy_capacity"),
        ("contingency", {"branch_contingency": ["1", "2"]}, "not modelled"),
        ("contingency", {"branch_contingency": "7"}, "unknown branch '7'"),
        ("security_constraint", {}, "not modelled"),
        ("flywheel", {"bus": "1"}, "not modelled"),
        ("shunt", {"bus": "1", "shunt_type": "variable"}, "not modelled"),
        ("load", {"bus": "1", "p_load": 5, "p_price": 40}, "not modelled"),
        ("load", {"bus": "9"}, "unknown bus '9'"),
        ("load", {"bus": "1", "p_load": "5"}, "not a number"),
        ("load", {"bus": "1", "p_load": np.nan}, "NaN"),
        ("generator", {"bus": "1"}, "no p_max"),
        ("generator", {"bus": "1", "p_max": 1, "p_cost": {"values": [1]}}, "pairs"),
        ("interface", {"lines": ["7"], "line_orientation": [1]}, "unknown branch '7'"),
    ],
)
def test_elements_are_refused_by_name(data, kind, element, message):
    data["elements"].setdefault(kind, {})["odd one"] = element
    with pytest.raises(InputError, match=f"{kind} 'odd one'.*{message}"):
        read(data)


def test_what_cannot_change_the_answer_is_let_through(data):
    data["elements"] |= {"storage": {"s": {"in_service": False}}, "owner": {"ACME": {"share": 1}}}
    assert_same(read(data), grids.triangle(), ignore=["name"])

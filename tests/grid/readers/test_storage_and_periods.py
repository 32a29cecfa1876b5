"""Storage, ramps, outages, penalties and periods, as PowerModels' and Egret's data state them."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from egret.data.model_data import ModelData

from pyomo_dopf import InputError, read
from pyomo_dopf.grid.network import PolynomialCost
from pyomo_dopf.grid.readers.egret import network_from_egret
from pyomo_dopf.grid.readers.egret_elements import series
from pyomo_dopf.grid.readers.profile import with_profile
from pyomo_dopf.grid.writers.egret_writer import to_egret
from pyomo_dopf.grid.writers.matpower_writer import to_tables
from tests import grids
from tests.grid.readers.cases import CLEAN, STORE, assert_same, stocked

BATTERY = {"bus": "3", "energy_capacity": 200, "max_charge_rate": 50, "max_discharge_rate": 60}


def first_row(table, *columns):
    return pytest.approx([getattr(table, column)[0] for column in columns])


@pytest.fixture
def data():
    return to_egret(grids.triangle())


@pytest.fixture
def day(data):
    data["system"] |= {"time_keys": ["a", "b", "c"], "time_period_length_minutes": 30}
    data["elements"]["load"]["load_3"]["p_load"] = series([150, 100, 120])
    return data


def test_powermodels_storage(tmp_path):
    (tmp_path / "a.m").write_text(f"{CLEAN}mpc.time_elapsed = 0.25\nmpc.storage = {STORE};")
    net = read(tmp_path / "a.m")
    store = net.storage
    assert (net.period_hours, store.bus.tolist(), store.final_energy[0]) == (0.25, [2], 0)
    assert first_row(store, "energy", "energy_max", "charge_max", "discharge_max") == [
        0.2,
        1,
        0.5,
        0.7,
    ]
    assert first_row(store, "charge_efficiency", "discharge_efficiency", "r", "x") == [
        0.8,
        0.9,
        0.1,
        0.2,
    ]
    assert first_row(store, "rating", "qmin", "qmax", "standby", "q_standby") == [
        0.6,
        -0.3,
        0.4,
        0.01,
        0.02,
    ]


def test_only_a_switch_in_service_is_refused():
    case = to_tables(grids.triangle())
    assert_same(read(case | {"switch": [[1, 2, 0, 0, 1, 100, 0]]}), grids.triangle())
    with pytest.raises(InputError, match="switches"):
        read(case | {"switch": [[1, 2, 0, 0, 1, 100, 1]]})


@pytest.mark.parametrize(
    ("stated", "hourly"),
    [((1, 9, 20), 40), ((1, 9, 0), 54), ((1, 0, 0), 60), ((0, 0, 0), np.inf), ((0, 0, -1), np.inf)],
)
def test_matpower_ramps(stated, hourly):
    case = to_tables(grids.triangle())
    case["gen"][0, 16:19] = stated
    net = read(case)
    assert first_row(net.generators, "ramp_up", "ramp_down") == [hourly / 100] * 2
    assert len(net.notes) == (min(stated) < 0)


def test_egret_storage_and_its_defaults(data):
    data["elements"]["storage"] = {"b": BATTERY}
    columns = ("energy", "final_energy", "energy_min", "retention", "discharge_efficiency")
    assert first_row(read(data).storage, *columns) == [1, 1, 0, 1, 1]
    given = {"initial_state_of_charge": 0.3, "minimum_state_of_charge": 0.1, "charge_cost": 2}
    given |= {"retention_rate_60min": 0.99, "discharge_efficienty": 0.9, "ramp_up_input_60min": 20}
    data["elements"]["storage"] = {"b": BATTERY | given}
    net = read(data)
    assert first_row(net.storage, *columns) == [0.6, 0.6, 0.2, 0.99, 0.9]
    assert first_row(net.storage, "charge_cost", "charge_ramp_up", "charge_max") == [200, 0.2, 0.5]
    assert net.notes == ()


@pytest.mark.parametrize(
    ("more", "used", "note"),
    [({}, 0.8, "Egret reads only"), ({"discharge_efficienty": 0.9}, 0.9, "as in Egret")],
)
def test_the_efficiency_that_egret_misspells(data, more, used, note):
    data["elements"]["storage"] = {"b": BATTERY | {"discharge_efficiency": 0.8} | more}
    net = read(data)
    assert net.storage.discharge_efficiency[0] == used
    assert note in net.notes[0]


def test_contingencies_and_penalties(data):
    elements = data["elements"]
    elements["contingency"] = {
        "a": {"branch_contingency": "1"},
        "b": {"branch_contingency": "2", "in_service": False},
        "c": {"branch_contingency": ["3"]},
        "d": {},
    }
    elements["branch"]["2"]["violation_penalty"] = 15
    elements["branch"]["3"]["in_service"] = False
    elements["interface"] = {"i": {"lines": ["1"], "line_orientation": [1], "violation_penalty": 7}}
    net = read(data)
    assert net.branches.guarded.tolist() == [True, False, True]
    assert [*net.branches.penalty, *net.interfaces.penalty] == [np.inf, 15, np.inf, 7]
    assert [note[:13] for note in net.notes] == ["contingency d", "branch 3 is l"]


def test_each_period_is_what_egret_cuts_out_of_the_data(day):
    first, second = day["elements"]["generator"].values()
    first |= {"p_max": series([200, 150, 90.5]), "p_min": series([0, 5, 10])}
    del second["p_cost"]
    second["p_fuel"] = {"data_type": "fuel_curve", "values": [(0, 10), (200, 1610)]}
    second["fuel_cost"] = series([2.0, 3.0, 4.0])
    day["elements"]["load"]["more"] = {"bus": "3", "p_load": 5, "q_load": series([1, 2, 3])}
    before, net = copy.deepcopy(day), read(day)
    assert (net.period_hours, net.notes, day) == (0.5, (), before)
    for period in range(3):
        alone = read(ModelData(day).clone_at_time_index(period))
        assert_same(alone, network_from_egret(day, "", period=period))
        for name, values in vars(alone.series).items():
            assert getattr(net.horizon, name)[:, period].tolist() == values[:, 0].tolist()


def test_ramps_start_from_the_output_of_a_unit_that_is_on(day):
    for unit, status in zip(day["elements"]["generator"].values(), (4, -4), strict=True):
        unit |= {"ramp_up_60min": 30, "initial_p_output": 70, "initial_status": status}
    units = read(day).generators
    assert first_row(units, "ramp_up", "ramp_down", "initial_power") == [0.3, np.inf, 0.7]
    assert units.has_initial_power.tolist() == [True, False]


def test_what_only_a_commitment_holds(day):
    unit = day["elements"]["generator"]["2"]
    unit |= {"fixed_commitment": series([0, None, 1]), "p_min": 20, "min_up_time": 3}
    unit["ramp_up_60min"] = 5
    day["system"]["reserve_requirement"] = series([5, 5, 5])
    net = read(day)
    assert [net.horizon.pmin[1].tolist(), net.horizon.pmax[1].tolist()] == [
        [0, 0.2, 0.2],
        [0, 2, 2],
    ]
    assert net.horizon.cost[1, 0] == PolynomialCost((0.0,))
    assert net.generators.ramp_up[1] == np.inf
    assert net.notes[0].endswith("only a commitment uses reserves, minimum times")
    assert "its ramps are not used" in net.notes[1]


@pytest.mark.parametrize(
    ("kind", "name", "key", "values", "message"),
    [
        ("branch", "2", "rating_long_term", [80, 80, 70], "changes in period 3"),
        ("branch", "2", "planned_outage", [False, True, False], "changes in period 2"),
        ("generator", "1", "in_service", [True, False, True], "changes in period 2"),
        ("generator", "1", "p_max", [1, 2], "needs 3 values"),
        ("generator", "1", "p_min", [0, 300, 0], "in period 2, its minimum Pmin is above"),
        ("load", "load_3", "p_load", [1.0, np.nan, 1.0], "NaN"),
        ("load", "load_3", "p_load", [1.0, "2", 1.0], "not a number"),
    ],
)
def test_series_are_refused_by_name(day, kind, name, key, values, message):
    day["elements"][kind][name][key] = {"data_type": "time_series", "values": values}
    with pytest.raises(InputError, match=f"{kind} '?{name}.*{message}"):
        read(day)


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("storage", {"energy": 2}, r"initial energy \(200 MWh\) is above its energy capacity"),
        ("storage", {"charge_min": 1}, "minimum charge rate .* is above its maximum charge rate"),
        ("storage", {"discharge_max": np.inf}, "maximum discharge rate is infinite"),
        ("storage", {"rating": -1}, "thermal rating is negative"),
        ("storage", {"charge_efficiency": 90}, "charge_efficiency must be"),
        ("storage", {"discharge_efficiency": 0}, "discharge_efficiency must be"),
        ("storage", {"retention": 1.1}, "retention must be"),
        ("storage", {"standby": np.nan}, "standby loss is NaN"),
        ("generators", {"ramp_down": -1}, "ramp-down limit is negative"),
        ("branches", {"penalty": -1}, "violation penalty is negative"),
    ],
)
def test_numbers_that_make_no_sense(table, values, message):
    with pytest.raises(InputError, match=f": {table[:6]}.* 1.*: its {message}"):
        read(grids.edit(stocked(grids.triangle()), table, 0, **values))


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"pd": np.zeros((2, 2))}, r"pd has the shape \(2, 2\)"),
        ({"pmax": np.ones((2, 3))}, "pmax has the shape"),
        ({"pd": np.array([[0, 0], [0, np.inf], [0, 0]])}, "bus 2: in period 2, its real demand"),
        ({"pmin": np.full((2, 2), np.nan)}, "in period 1, its Pmin is NaN"),
        ({"cost": np.array([[None, PolynomialCost((np.nan,))]] * 2)}, "in period 2, its cost"),
    ],
)
def test_a_horizon_that_makes_no_sense(series, message):
    net = with_profile(grids.triangle(), [1, 1])
    with pytest.raises(InputError, match=message):
        read(replace(net, horizon=replace(net.horizon, **series)))

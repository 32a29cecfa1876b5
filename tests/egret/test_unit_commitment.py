import copy

import numpy as np
import pyomo.environ as pyo
import pytest
from egret.data.model_data import ModelData
from egret.models import unit_commitment as theirs

import pyomo_dopf as dopf
from pyomo_dopf.egret import solve_unit_commitment
from pyomo_dopf.grid.commitment.egret_writer import egret_data
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.grid.readers.egret_elements import series
from tests import commitments


def by_egret(data, network="btheta_power_flow"):
    m = theirs.create_tight_unit_commitment_model(data, network_constraints=network)
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    return theirs._save_uc_results(m, False)


def varied(minutes):
    """An instance that uses most of what Egret's generators and loads can have."""
    data = egret_data(commitments.small(hours=8, reserve=0.05, no_load=0.1))
    data["system"]["time_period_length_minutes"] = minutes
    units = data["elements"]["generator"]
    for unit in units.values():
        lag, cost = unit["startup_cost"][0]
        unit |= {"startup_cost": [(lag, cost), (lag + 2, 2 * cost)], "shutdown_cost": 40.0}
        unit |= {key: 2 * unit[key] for key in ("ramp_up_60min", "ramp_down_60min")}
    del units["1"]["startup_capacity"], units["1"]["shutdown_capacity"]
    units["1"]["p_cost"] = {
        "data_type": "cost_curve",
        "cost_curve_type": "polynomial",
        "values": {0: 90, 1: 20, 2: 0.02},
    }
    units["2"] |= {"fuel_cost": series(np.linspace(1, 1.5, 8)), "non_fuel_no_load_cost": 30.0}
    units["2"]["p_fuel"] = {"data_type": "fuel_curve", "values": units["2"].pop("p_cost")["values"]}
    units["3"]["fixed_commitment"] = series([None] * 6 + [1, 1])
    units["wind"] = {
        "bus": "4",
        "generator_type": "renewable",
        "p_min": 0.0,
        "p_max": series(np.linspace(0, 90, 8)),
        "p_cost": 2.0,
    }
    data["elements"]["load"]["mill"] = {
        "bus": "5",
        "p_load": 20.0,
        "p_price": series(np.linspace(0, 80, 8)),
    }
    return ModelData(data)


@pytest.mark.parametrize("minutes", [60, 30])
def test_the_central_model_agrees_with_egret(minutes):
    data = varied(minutes)
    untouched = copy.deepcopy(data.data)
    ours, egrets = solve_unit_commitment(data, mipgap=0, solver_tee=False), by_egret(data)
    assert data.data == untouched
    assert ours.data["system"]["total_cost"] == pytest.approx(
        egrets.data["system"]["total_cost"], rel=1e-7
    )
    fields = {
        "generator": ("pg", "commitment", "commitment_cost", "production_cost"),
        "branch": ("pf",),
        "bus": ("pl", "va", "p_balance_violation"),
        "load": ("p_load_shed", "payment_revenue"),
    }
    for kind, keys in fields.items():
        for name, element in egrets.elements(kind):
            for key in element.keys() & set(keys):
                found = ours.data["elements"][kind][name][key]["values"]
                np.testing.assert_allclose(
                    found, element[key]["values"], atol=1e-3, err_msg=f"{name} {key}"
                )


def with_storage_and_penalties(minutes):
    data = egret_data(commitments.small(8, hours=6))
    data["system"]["time_period_length_minutes"] = minutes
    for unit in data["elements"]["generator"].values():
        unit |= {key: 2 * unit[key] for key in ("ramp_up_60min", "ramp_down_60min")}
    ramps = [f"ramp_{way}_{side}_60min" for way in ("up", "down") for side in ("input", "output")]
    store = {"energy_capacity": 60.0, "max_charge_rate": 40.0, "max_discharge_rate": 40.0}
    store |= dict.fromkeys(ramps, 200.0) | {
        "initial_charge_rate": 0.0,
        "initial_discharge_rate": 0.0,
    }
    leaky = {"retention_rate_60min": 0.9, "charge_efficiency": 0.9, "discharge_efficienty": 0.95}
    leaky |= {"minimum_state_of_charge": 0.1, "end_state_of_charge": 0.3, "charge_cost": 0.5}
    least = {"min_charge_rate": 25.0, "min_discharge_rate": 25.0, "discharge_cost": 1.0}
    least |= {"retention_rate_60min": 0.99}
    # Egret holds these, unscaled, against the least rates in per unit. They bind no ramp here.
    least |= {"initial_charge_rate": 0.25, "initial_discharge_rate": 0.25}
    data["elements"]["storage"] = {
        "leaky": store | leaky | {"bus": "7", "initial_state_of_charge": 0.8},
        "slow": store
        | dict.fromkeys(ramps, 9.0)
        | {"bus": "3", "end_state_of_charge": 0.1, "retention_rate_60min": 0.97},
        "lumpy": store
        | least
        | {"bus": "5", "charge_efficiency": 0.98, "end_state_of_charge": 0.0},
    }
    branches = data["elements"]["branch"]
    branches["1"] |= {"rating_long_term": 5.0, "violation_penalty": 3.0}
    cut = {"lines": ["2"], "line_orientation": [1], "minimum_limit": -5.0, "maximum_limit": 5.0}
    data["elements"]["interface"] = {"cut": cut | {"violation_penalty": 2.0}}
    return ModelData(data)


@pytest.mark.parametrize("minutes", [60, 30])
def test_storage_and_penalties_agree_with_egret(minutes):
    data = with_storage_and_penalties(minutes)
    ours, egrets = solve_unit_commitment(data, mipgap=0, solver_tee=False), by_egret(data)
    assert ours.data["system"]["total_cost"] == pytest.approx(
        egrets.data["system"]["total_cost"], rel=1e-7
    )
    stores = ("p_charge", "p_discharge", "state_of_charge", "operational_cost")
    for kind, name, keys in (
        ("storage", "leaky", stores),
        ("storage", "slow", stores),
        ("storage", "lumpy", stores),
        ("branch", "1", ("pf_violation",)),
        ("interface", "cut", ("pf", "pf_violation")),
    ):
        found, expected = (each.data["elements"][kind][name] for each in (ours, egrets))
        assert np.abs([expected[key]["values"] for key in keys]).max() > 1
        for key in keys:
            np.testing.assert_allclose(
                found[key]["values"], expected[key]["values"], atol=1e-3, err_msg=f"{name} {key}"
            )


def test_a_capacity_that_changes_over_time_is_refused():
    data = with_storage_and_penalties(60)
    data.data["elements"]["storage"]["slow"]["energy_capacity"] = series(np.arange(6.0))
    with pytest.raises(dopf.InputError, match="storage 'slow': its energy_capacity changes"):
        solve_unit_commitment(data)


def test_pglib_uc_agrees_with_egret():
    instance = read_commitment("pglib-uc:rts_gmlc/2020-07-06").first_hours(2)
    egrets = by_egret(ModelData(egret_data(instance)), "copperplate_power_flow")
    assert dopf.commit(instance, mip_gap=0).objective == pytest.approx(
        egrets.data["system"]["total_cost"], rel=1e-7
    )


def test_zones_and_what_else_is_returned():
    data = ModelData(egret_data(commitments.small()))
    zones = {name: "east" if int(name) > 7 else "west" for name, _ in data.elements("bus")}
    solved, model, results = solve_unit_commitment(
        data, "highs", zones=zones, mipgap=0.01, return_model=True, return_results=True
    )
    assert len(model.zone) == 2
    assert pyo.check_optimal_termination(results)
    assert len(solved.data["elements"]["bus"]["1"]["lmp"]["values"]) == 5

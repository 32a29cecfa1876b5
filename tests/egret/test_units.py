"""Reserve products, fuel, trajectories and security constraints, against Egret's own model."""

import copy
import json

import numpy as np
import pyomo.environ as pyo
import pytest
from egret.data.model_data import ModelData
from egret.models import unit_commitment as theirs
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.egret import solve_unit_commitment
from pyomo_dopf.grid.readers.egret_elements import series
from tests.commitments import OFF, burning, thermal, two_towns, with_everything

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def by_egret(data, generator):
    m = generator(ModelData(copy.deepcopy(data)), network_constraints="btheta_power_flow")
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    return theirs._save_uc_results(m, False).data


def both(data, **options):
    """Our answer and Egret's, which cost the same."""
    untouched = copy.deepcopy(data)
    ours = solve_unit_commitment(data, mipgap=0, solver_tee=False, **options).data
    generator = options.get("uc_model_generator", theirs.create_tight_unit_commitment_model)
    egrets = by_egret(data, generator)
    assert data == untouched
    assert ours["system"]["total_cost"] == pytest.approx(egrets["system"]["total_cost"], rel=1e-7)
    return ours, egrets


def assert_same(ours, egrets, kind, name, *keys):
    for key in keys:
        found, expected = (each["elements"][kind][name][key]["values"] for each in (ours, egrets))
        np.testing.assert_allclose(found, expected, atol=1e-3, err_msg=key)


@pytest.mark.parametrize("minutes", [60, 30])
def test_everything_at_once_fills_egrets_fields(minutes):
    ours, egrets = both(with_everything(minutes))
    assert ours["system"].keys() >= egrets["system"].keys()
    for kind in ("generator", "area", "zone", "fuel_supply", "security_constraint"):
        for name, element in egrets["elements"][kind].items():
            assert ours["elements"][kind][name].keys() >= element.keys()
    assert_same(ours, egrets, "generator", "base", "pg", "regulation_provider", "production_cost")
    assert_same(ours, egrets, "generator", "dual", "fuel_consumed", "aux_fuel_consumed")
    assert_same(ours, egrets, "generator", "peak", "pg", "commitment", "commitment_cost")
    assert_same(ours, egrets, "fuel_supply", "gas", "fuel_consumed")
    assert_same(ours, egrets, "security_constraint", "cut", "pf", "pf_violation")
    json.dumps(ours)


def test_a_fractional_initial_status():
    dear = thermal("b", 40, low=50.0, min_up_time=4, initial_status=0.5)
    ours, _ = both(two_towns({"cheap": thermal("a", 10), "dear": dear}, [100] * 4))
    assert ours["system"]["total_cost"] == pytest.approx(4 * (50 * 40 + 50 * 10))


@settings(max_examples=6, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    status=st.sampled_from([-2.6, -1.4, -0.4, 0.4, 1.5]),
    least=st.sampled_from([0.5, 1.5, 2.2]),
    later=st.sampled_from([1.4, 1.6, 2.5]),
    minutes=st.sampled_from([60, 30]),
)
def test_times_that_are_not_whole_periods_round_as_in_egret(status, least, later, minutes):
    times = {"initial_status": status, "min_up_time": least, "min_down_time": least}
    lumpy = thermal("a", 10, 50.0, startup_cost=[(least, 20.0), (least + later, 200.0)], **times)
    system = {"time_period_length_minutes": minutes, "load_mismatch_cost": 500.0}
    both(two_towns({"lumpy": lumpy, "dear": thermal("c", 40)}, [20, 90, 90, 9, 9, 90], system))


@pytest.mark.parametrize(("capacity", "cost"), [(None, 50 * 40 + 10 * 10), (60.0, 60 * 10)])
def test_the_shutdown_capacity_before_the_first_period(capacity, cost):
    dear = thermal("a", 40, 50.0, shutdown_capacity=50.0, initial_p_output=60.0)
    dear |= {"initial_shutdown_capacity": capacity} if capacity else {}
    ours, _ = both(two_towns({"dear": dear, "cheap": thermal("c", 10)}, [60]))
    assert ours["system"]["total_cost"] == pytest.approx(cost)


@pytest.mark.parametrize(("blending", "online"), [(True, True), (False, True), (False, False)])
def test_each_way_to_switch_fuel(blending, online):
    dual = burning("a", 10, 20.0, aux_fuel_capable=True, aux_fuel_cost=3.0, fuel_supply="gas")
    dual |= {"aux_fuel_blending": blending, "aux_fuel_online_switching": online}
    gas = {"fuel_supply_type": "instantaneous", "fuel_available": series([500, 150, 500, 500])}
    units = {"dual": dual | {"aux_fuel_supply_initial": 0}, "dear": thermal("c", 40)}
    ours, egrets = both(two_towns(units, [80] * 4, fuel_supply={"gas": gas}))
    assert_same(ours, egrets, "generator", "dual", "fuel_consumed", "aux_fuel_consumed")
    if not blending:
        assert_same(ours, egrets, "generator", "dual", "aux_fuel_status")


def with_a_priced_load():
    units = {"cheap": thermal("a", 10), "idle": thermal("c", 40, 10.0, idle=500.0, **OFF)}
    data = two_towns(units, [70, 70], {"reserve_requirement": 25.0})
    data["elements"]["load"]["mill"] = {"bus": "c", "p_load": 20.0, "p_price": 90.0}
    return data


def test_a_model_generator_states_its_own_problem():
    usual, _ = both(with_a_priced_load())
    for generator in ("super_tight", "MLR"):
        generator = getattr(theirs, f"create_{generator}_unit_commitment_model")
        other, _ = both(with_a_priced_load(), uc_model_generator=generator)
        assert other["system"]["total_cost"] > usual["system"]["total_cost"] + 100


@pytest.mark.parametrize(
    ("generator", "relaxed", "words"),
    [
        (lambda data, **options: None, False, "'<lambda>' is not supported"),
        (theirs.create_ALS_unit_commitment_model, False, "ALS.* is not supported"),
        (theirs.create_KOW_unit_commitment_model, False, "generator .*cheap.* one ramp"),
        (theirs.create_CA_unit_commitment_model, True, "the relaxation of create_CA"),
    ],
)
def test_a_model_generator_of_another_problem_is_refused(generator, relaxed, words):
    data = two_towns({"cheap": thermal("a", 10, ramp_up_60min=20.0)}, [50])
    with pytest.raises(dopf.InputError, match=words):
        solve_unit_commitment(data, uc_model_generator=generator, relaxed=relaxed)


def test_a_relaxed_commitment_and_its_prices():
    units = {"cheap": thermal("a", 10), "idle": thermal("c", 40, idle=500.0, **OFF)}
    data = two_towns(units, [110], {"reserve_requirement": 20.0})
    ours = solve_unit_commitment(data, relaxed=True, solver_tee=False).data
    assert ours["system"]["total_cost"] == pytest.approx(100 * 10 + 10 * 40 + 0.3 * 500)
    assert ours["elements"]["generator"]["idle"]["commitment"]["values"] == [pytest.approx(0.3)]
    assert ours["system"]["reserve_price"]["values"] == [pytest.approx(5, rel=1e-4)]
    assert ours["elements"]["bus"]["b"]["lmp"]["values"] == [pytest.approx(45, rel=1e-4)]


def test_no_slack_leaves_no_schedule():
    data = two_towns({"small": thermal("a", 10)}, [110], {"load_mismatch_cost": 70.0})
    priced = solve_unit_commitment(data, solver_tee=False)
    assert priced.data["system"]["total_cost"] == pytest.approx(1000 + 700)
    with pytest.raises(dopf.egret.SolveError, match="infeasible"):
        solve_unit_commitment(data, solver_tee=False, slack_type=theirs.SlackType.NONE)


@pytest.mark.parametrize("key", ["planned_outage", "in_service"])
def test_a_generator_is_never_out_for_a_time(key):
    cheap = thermal("a", 10, **{key: series([False, True])})
    with pytest.warns(UserWarning, match=f"generator cheap: its {key} changes .* has no effect"):
        ours, _ = both(two_towns({"cheap": cheap, "dear": thermal("c", 30)}, [50, 50]))
    assert ours["system"]["total_cost"] == pytest.approx(1000)
    assert ours["elements"]["generator"]["cheap"][key] == cheap[key]


def test_egrets_btheta_holds_angle_limits():
    data = two_towns({"cheap": thermal("a", 10), "dear": thermal("c", 30)}, [50, 50])
    data["elements"]["branch"]["ab"] |= {"angle_diff_min": -2.0, "angle_diff_max": 2.0}
    ours, _ = both(data, network_constraints="btheta_power_flow")
    assert ours["system"]["total_cost"] > 1500

from functools import cache

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.grid.readers.egret_elements import series
from pyomo_dopf.models import commitment
from tests.commitments import OFF, TOWNS, burning, thermal, two_towns, with_everything

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_unit_that_cannot_stop_has_no_state_to_decide():
    stuck = thermal("a", 40, 20, 50, shutdown_capacity=15, initial_p_output=20)
    data = two_towns({"stuck": stuck, "cheap": thermal("c", 10)}, [50, 50])
    assert dopf.commit(data, "central").objective == pytest.approx(2 * (20 * 40 + 30 * 10))
    assert commitment.build(data).zone[1].on[1, 1].bounds == (1, 1)


def test_a_unit_that_cannot_stop_may_start():
    stuck = thermal("a", 40, 20, 50, shutdown_capacity=15, **OFF)
    data = two_towns({"stuck": stuck, "cheap": thermal("c", 10)}, [50, 130, 50])
    assert dopf.commit(data, "central").commitment.loc[1].tolist() == [0, 1, 1]


@pytest.mark.parametrize("method", ["central", "zonal-admm"])
def test_the_reserve_is_the_systems(method):
    units = {"cheap": thermal("a", 10, 0, 200), "idle": thermal("c", 50, 20, 200, 1400, **OFF)}
    data = two_towns(units, [60], {"reserve_requirement": 60.0})
    result = dopf.commit(data, method, zones=TOWNS)
    assert result.solved
    assert result.objective == pytest.approx(600, rel=1e-5)
    assert result.details["lower_bound"] <= 600.01
    split = dopf.commit(data, method, zones=TOWNS, zonal_reserve=True)
    assert split.objective == pytest.approx(2800, rel=1e-5)
    assert np.all(split.table("schedule").reserve >= 30 - 1e-3)


@cache
def everything(method, **options):
    return dopf.commit(with_everything(), method, zones=TOWNS, **options)


def test_what_spans_zones_is_a_link_on_each_zones_own_sum():
    m = commitment.build(with_everything(), TOWNS)
    west, east = ({total.name for total in m.zone[k].data.instance.totals} for k in (1, 2))
    assert east - west == {"east", "gas"}
    for link in (*m.shared_totals.values(), *m.system_reserve.values()):
        assert len(link.body.args) == 2
    whole = dopf.commit(with_everything(), "central", mip_gap=0)
    assert dopf.solve(m, method="central", mip_gap=0).objective == pytest.approx(whole.objective)


def test_zones_reach_the_central_cost_and_prices():
    zonal, central = (everything(method, relaxed=True) for method in ("zonal-admm", "central"))
    assert zonal.solved, zonal.message
    assert zonal.objective == pytest.approx(central.objective, rel=1e-5)
    assert central.objective < everything("central").objective
    prices = [each.table("totals").query("name == 'cut'").price.max() for each in (zonal, central)]
    assert prices == pytest.approx([2, 2], rel=1e-3)


def test_zones_find_a_schedule_with_everything():
    result = everything("zonal-admm", mip_gap=0.05)
    assert result.solved, result.message
    assert result.details["lower_bound"] < everything("central").objective


def test_the_tables_of_products_and_what_is_paid(tmp_path):
    result = everything("central")
    down = result.table("totals").query("kind == 'regulation_down'")
    np.testing.assert_allclose(down[["amount", "slack", "price"]], [[5, 2, 90]] * 4, atol=1e-3)
    np.testing.assert_allclose(result.table("schedule").regulation_down[1], 5, atol=1e-3)
    paid = result.table("penalties").groupby("kind").cost.sum()
    assert paid["regulation_down"] == pytest.approx(4 * 2 * 90)
    assert result.table("schedule").cost.sum() + paid.sum() == pytest.approx(result.objective)
    result.save(tmp_path)
    assert dopf.load_result(tmp_path).to_model_data().data == result.to_model_data().data


def test_hard_limits_name_the_requirement_that_cannot_be_met():
    result = dopf.commit(with_everything(), "central", hard_limits=True)
    assert result.status == "infeasible"
    assert "regulation_down requirement of the system" in result.message


def test_the_first_hours_keep_their_part_of_everything():
    result = dopf.commit(with_everything(), "central", hours=2)
    assert result.solved
    assert result.table("totals").query("name == 'gas'").upper.tolist() == pytest.approx([700, 300])


def test_ramps_and_the_price_of_start_up_fuel_may_change_over_time():
    slow = thermal("a", 10, ramp_up_60min=series([5, 30, 5]))
    result = dopf.commit(two_towns({"slow": slow, "dear": thermal("c", 40)}, [99] * 3), "central")
    assert result.dispatch.loc[1].tolist() == pytest.approx([55, 85, 90])
    late = burning("a", 10, 20.0, fuel_cost=series([2.0, 3.0]), **OFF)
    assert dopf.commit(two_towns({"late": late}, [0, 50]), "central").objective == pytest.approx(
        3 * (30 + 5 * 50)
    )


def test_a_store_in_a_security_constraint():
    store = {"bus": "c", "energy_capacity": 100.0, "max_charge_rate": 50.0}
    store |= {
        "max_discharge_rate": 50.0,
        "initial_state_of_charge": 1.0,
        "end_state_of_charge": 0.0,
    }
    coefs = {"data_type": "coefs", "values": {"storage": {"cell": 2.0}}}
    limit = {"security_constraint_type": "pg", "upper_bound": 30.0, "coefs": coefs}
    more = {"storage": {"cell": store}, "security_constraint": {"limit": limit}}
    result = dopf.commit(two_towns({"unit": thermal("a", 10)}, [60, 60], **more), "central")
    assert result.objective == pytest.approx(2 * 45 * 10)


def test_what_is_left_out_has_a_note():
    unit = burning(
        "a",
        10,
        20.0,
        fuel_supply="lost",
        shutdown_curve=[9.0, 4.0],
        startup_cost=[(1, 5.0), (3, 9.0)],
    )
    notes = " ".join(read_commitment(two_towns({"unit": unit}, [50])).notes)
    assert "its fuel supply is missing" in notes
    assert "cut to its minimum down time" in notes
    assert "its startup_cost and not its startup_fuel" in notes


@pytest.mark.parametrize(
    ("kind", "name", "changes", "words"),
    [
        ("generator", "base", {"p_max_agc": 130.0}, "no range within its own"),
        ("generator", "base", {"ramp_agc": None}, "it has no ramp_agc"),
        ("generator", "base", {"spinning_cost": -1.0}, "spinning_cost must be finite and not"),
        ("generator", "base", {"startup_capacity": 5.0}, "startup_capacity is below"),
        ("generator", "base", {"shutdown_cost": series([1, 2, 3, 4])}, "shutdown_cost changes"),
        ("generator", "base", {"fuel_supply": "gas"}, "and no p_fuel"),
        ("generator", "base", {"startup_fuel": 3.0}, "startup_fuel and no fuel_cost"),
        ("generator", "dual", {"aux_fuel_online_switching": False}, "needs an aux_fuel_supply_ini"),
        ("generator", "dual", {"aux_fuel_cost": None}, "it has no aux_fuel_cost"),
        ("generator", "peak", {"startup_curve": "steep"}, "must be a list of MW"),
        ("area", "east", {"inertia_requirement": 1.0}, "inertia_requirement is not modelled"),
        ("fuel_supply", "gas", {"fuel_supply_type": "stock"}, "must be 'instantaneous'"),
        ("security_constraint", "cut", {"lower_bound": 90.0}, "nothing lies within its bounds"),
        ("security_constraint", "cut", {"coefs": None}, "its coefs must have values"),
        ("security_constraint", "cut", {"coefs": {"values": {"load": {"x": 1}}}}, "unknown load"),
    ],
)
def test_bad_data_is_refused_by_name(kind, name, changes, words):
    data = with_everything()
    data["elements"][kind][name] |= changes
    with pytest.raises(dopf.InputError, match=f"{kind} '{name}': .*{words}"):
        read_commitment(data)


@pytest.mark.parametrize("fields", [{}, {"fixed_commitment": 0, **OFF}])
def test_a_product_that_is_wholly_lacking_is_priced_at_its_penalty(fields):
    wind = {"bus": "c", "generator_type": "renewable", "p_max": 100 * bool(fields)}
    system = {"spinning_reserve_requirement": 20, "spinning_reserve_penalty_price": 7}
    data = two_towns({"g": thermal("a", 10, **fields), "wind": wind}, [100], system)
    totals = dopf.commit(data, zones=TOWNS).table("totals")
    assert totals[["slack", "price"]].to_numpy()[0] == pytest.approx([20, 7], abs=1e-3)

"""UnitCommitment.jl's rules, on cases whose cost is worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.methods.commitment_schedule import schedule_in
from pyomo_dopf.models import commitment
from pyomo_dopf.results.verify_schedule import ScheduleReview
from tests.commitments import thermal, two_towns

pytestmark = pytest.mark.filterwarnings("ignore:.*the schedule pays")

SHED, PRICE = "Power balance penalty ($/MW)", "Flow limit penalty ($/MW)"


def unit(price, low=0, high=100, bus="a", fields=()):
    return {
        "Bus": bus,
        "Production cost curve (MW)": [low, high],
        "Production cost curve ($)": [price * low, price * high],
        "Initial status (h)": 10,
        "Initial power (MW)": low,
    } | dict(fields)


def case(units, load=50, parameters=(), sections=()):
    return {
        "Parameters": {"Version": "0.3", "Time (h)": 2} | dict(parameters),
        "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": load}},
        "Generators": {f"g{k}": each for k, each in enumerate(units)},
    } | dict(sections)


def linked(*lines, outages=()):
    ends = {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 10.0}
    sections = {
        "Transmission lines": {f"l{k}": ends | line for k, line in enumerate(lines)},
        "Contingencies": {name: {"Affected lines": [name]} for name in outages},
    }
    return case([unit(10), unit(40, bus="b")], sections=sections)


def short_of_reserve(fields):
    reserve = {"Reserves": {"r": {"Type": "Spinning", "Amount (MW)": 60} | fields}}
    return case([unit(10, fields={"Reserve eligibility": ["r"]})], sections=reserve)


def two_reserves(second=(), eligible=(["x", "y"], ["y"])):
    """The cheap unit alone may give x, and the dear one, in another zone, has 10 MW for y."""
    data = linked({})
    data["Generators"]["g1"] = unit(40, high=10, bus="b")
    for each, names in zip(data["Generators"].values(), eligible, strict=True):
        each["Reserve eligibility"] = names
    reserve = {"Type": "spinning", "Amount (MW)": 35}
    return data | {"Reserves": {"x": reserve, "y": reserve | dict(second)}}


def stored(fields, load=(20, 50), units=None):
    store = {"Bus": "a", "Maximum level (MWh)": 20, "Charge cost ($/MW)": 1}
    store |= {"Discharge cost ($/MW)": 0, "Maximum charge rate (MW)": 30}
    store |= {"Maximum discharge rate (MW)": 30} | fields
    units = units or [unit(10, high=40), unit(40)]
    return case(units, list(load), sections={"Storage units": {"s": store}})


CHEAP = {"Shortfall penalty ($/MW)": 7}
LOSSY = {"Maximum level (MWh)": 0, "Charge efficiency": 0.5}
HELD = [unit(10, 30, fields={"Must run?": True})]
CASES = {
    "a unit that cannot stop": (
        case([unit(40, 20, fields={"Shutdown limit (MW)": 15}), unit(10)]),
        2 * (800 + 300),
    ),
    "the default price of shedding": (case([unit(10, high=40)]), 2 * (400 + 10_000)),
    "shedding by period": (case([unit(10, high=40)], parameters={SHED: [700, 5]}), 7400 + 250),
    "prices are for a step": (
        case([unit(10, high=40)], parameters={SHED: 700, "Time step (min)": 30}),
        4 * 7400,
    ),
    "a line's penalty": (linked({"Normal flow limit (MW)": 30, PRICE: [5, 50]}), 600 + 1100),
    "a limit by period, and of 0": (linked({"Normal flow limit (MW)": [0, 30]}), 2000 + 1100),
    # 25 MW after either of two outages, and 16.7 before: one overload of 15 MW covers all three.
    "one overload a line": (
        linked(
            *[{"Normal flow limit (MW)": 10, "Emergency flow limit (MW)": 10, PRICE: 1}] * 3,
            outages=("l0", "l1", "l2"),
        ),
        2 * (500 + 3 * 15),
    ),
    "a priced shortfall": (short_of_reserve({"Shortfall penalty ($/MW)": 7}), 2 * (500 + 70)),
    "a hard reserve sheds load": (short_of_reserve({}), 2 * (400 + 10_000)),
    # The units have 60 MW to spare, however they share the load.
    "no MW counts for two reserves": (two_reserves(CHEAP), 2 * (500 + 10 * 7)),
    "a reserve by period": (two_reserves(CHEAP | {"Amount (MW)": [0, 30]}), 1000 + 5 * 7),
    "only eligible units give": (two_reserves(CHEAP, (["x"], ["y"])), 2 * (500 + 25 * 7)),
    "a reserve that no unit may give": (two_reserves(CHEAP, (["x"], [])), 2 * (500 + 35 * 7)),
    "two hard reserves shed load": (two_reserves(), 2 * (400 + 10_000)),
    "storage": (stored({}), 700 + 10),
    "storage that leaks": (stored({"Initial level (MWh)": 20, "Loss factor": 0.5}), 700 + 10),
    "a level by period": (stored({"Maximum level (MWh)": [4, 20]}), 640 + 4 + 240),
    "a last level": (stored({"Last period minimum level (MWh)": 15}), 800 + 20 + 200),
    "a store that wastes a surplus": (stored(LOSSY, (20, 30), HELD), 600 + 20),
}


@pytest.mark.parametrize("name", CASES)
def test_costs_worked_out_by_hand(name):
    data, cost = CASES[name]
    result = dopf.commit(data, "central", mip_gap=0)
    assert result.solved, result.message
    assert result.objective == pytest.approx(cost)
    again, read = read_commitment(result.to_model_data()), result.instance
    assert (again.penalties, again.net.timetable) == (read.penalties, read.net.timetable)


def test_several_reserves_in_zones_and_in_split_files(tmp_path):
    data, zones = two_reserves(CHEAP), {1: 1, 2: 2}
    dopf.split(data, tmp_path, zones=zones)
    for result in (whole := dopf.commit(data, zones=zones), dopf.commit(tmp_path)):
        assert result.solved and result.method == "zonal-admm"
        assert result.objective == pytest.approx(2 * 570, rel=1e-5)
        given = result.table("schedule")[["reserve", "reserve_x", "reserve_y"]].to_numpy()
        np.testing.assert_allclose(given[::2], [[50, 35, 15], [10, 0, 10]], atol=0.01)
    written = whole.to_model_data().data
    assert written["elements"]["reserve"]["y"]["reserve_price"]["values"] == pytest.approx(
        [7, 7], rel=1e-3
    )
    assert dopf.commit(written, "central").objective == pytest.approx(2 * 570)
    assert dopf.commit(tmp_path, "central", hard_limits=True).status == "infeasible"


def test_soft_limits_price_each_hard_reserve():
    data = two_reserves()
    data["Parameters"][SHED] = 5000
    result = dopf.commit(data, "central", soft_limits=True)
    assert result.objective == pytest.approx(2 * (500 + 10 * 1000))


@pytest.mark.parametrize(
    ("name", "change", "where"),
    [
        ("reserve_y", [[0.1], [0]], "shares of the reserve of generator 1"),
        ("reserve_x", [[0], [0.1]], "reserve_x offer of generator 2"),
    ],
)
def test_the_verifier_counts_no_reserve_twice(name, change, where):
    model = commitment.build(two_reserves(CHEAP))
    instance, found = dopf.solve(model).instance, schedule_in(model)
    broken = replace(found, figures=found.figures | {name: found.figures[name] + change})
    review = ScheduleReview(instance, broken, dopf.partition(instance.net, 1), "matpower")
    assert review.violation().where.startswith(where)


@pytest.mark.parametrize(
    ("listed", "required", "words"),
    [
        (["z"], 0, "generator 'g': its reserve_eligibility lists unknown reserve 'z'"),
        (np.array(["x", "x"]), 0, "generator 'g': its reserve_eligibility must be a list"),
        (["x"], 3, "reserve 'x': it cannot stand beside the system's reserve_requirement"),
    ],
)
def test_bad_reserves_in_egrets_form_are_named(listed, required, words):
    units = {"g": thermal("a", 10, reserve_eligibility=listed)}
    reserves = {"x": {"reserve_requirement": 5}}
    with pytest.raises(dopf.InputError, match=words):
        read_commitment(two_towns(units, [50], {"reserve_requirement": required}, reserve=reserves))


def test_a_flexiramp_reserve_has_no_effect():
    data = two_reserves({"Type": "flexiramp", "Amount (MW)": 500})
    data["Reserves"]["x"]["Amount (MW)"] = 55
    with pytest.warns(UserWarning, match="reserve y: a flexiramp reserve has no effect"):
        assert dopf.commit(data, "central").objective == pytest.approx(2 * (450 + 200))


def test_a_surplus_is_never_spilled():
    apart = LOSSY | {"Allow simultaneous charging and discharging": False}
    assert dopf.commit(stored(apart, (20, 30), HELD), "central").status == "infeasible"


def test_the_verifier_knows_each_periods_storage():
    model = commitment.build(stored({}))
    assert dopf.solve(model).solved
    smaller = read_commitment(stored({"Maximum level (MWh)": [4, 20]}))
    review = ScheduleReview(smaller, schedule_in(model), dopf.partition(smaller.net, 1), "matpower")
    assert review.violation().where == "energy of storage 1 (s) in period 1"


def test_a_startup_limit_below_the_minimum_is_raised():
    slow = {"Startup limit (MW)": 15, "Initial status (h)": -10, "Initial power (MW)": 0}
    with pytest.warns(UserWarning, match="generator g0: the start-up limit is raised"):
        result = dopf.commit(case([unit(10, 20, fields=slow), unit(40)]), "central")
    assert result.objective == pytest.approx(200 + 1200 + 500)


def test_repairs_and_unused_keys_get_notes():
    fields = {"Production cost curve (MW)": [0, 10, 30], "Production cost curve ($)": [0, 90, 100]}
    fields |= {"Startup delays (h)": [2, 2], "Startup costs ($)": [9, 5], "Colour": "red"}
    instance = read_commitment(case([unit(10, fields=fields)], sections={"Weather": {}}))
    np.testing.assert_allclose(instance.units[0].cost[0], [0, 90, 270])
    assert instance.units[0].startup_costs == ((2, 9), (3, 9))
    notes = "\n".join(instance.notes)
    for words in ("'Weather' is not used", "g0: 'Colour' is not", "curve convex", "none falls"):
        assert words in notes


def test_a_file_with_no_version_has_one_reserve_from_all_units():
    units = [unit(10), unit(40, fields={"Provides spinning reserves?": False})]
    data = case(units, sections={"Reserves": {"Spinning (MW)": 60}})
    del data["Parameters"]["Version"]
    assert dopf.commit(data, "central").objective == pytest.approx(2 * (400 + 400))

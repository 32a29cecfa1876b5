"""Penalties, planned outages and limits that change, against plain programs and against Egret."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.egret_data import with_angle_limits
from pyomo_dopf.grid.commitment.egret_penalties import with_slack_type
from pyomo_dopf.grid.commitment.limits import with_limits
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.grid.commitment.zones import make_zones
from pyomo_dopf.grid.readers.egret_elements import series
from pyomo_dopf.methods.commitment_schedule import schedule_in
from pyomo_dopf.models import commitment, zonal_isf
from pyomo_dopf.results.verify_schedule import ScheduleReview

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*the schedule pays", "ignore:.*no emergency rating", "ignore:.*out of service"
)


def source(bus, price, low=0.0, high=100.0):
    return {"bus": bus, "generator_type": "renewable", "p_min": low, "p_max": high, "p_cost": price}


def line(ends="ab", **fields):
    usual = {"branch_type": "line", "resistance": 0.0, "reactance": 0.1, "rating_long_term": 100.0}
    angles = {"angle_diff_min": -90, "angle_diff_max": 90, "charging_susceptance": 0.0}
    return {"from_bus": ends[0], "to_bus": ends[1], **usual, **angles, **fields}


def case(load=100.0, periods=2, buses="ab", system=(), **elements):
    """Cheap power at a, and dear power beside the load at b."""
    usual = {
        "bus": {name: {"base_kv": 230.0} for name in buses},
        "load": {"town": {"bus": "b", "p_load": load}},
        "generator": {"far": source("a", 10.0), "near": source("b", 40.0)},
        "branch": {"l": line()},
    }
    times = {"time_keys": list(map(str, range(periods))), "time_period_length_minutes": 60}
    fixed = {"baseMVA": 100.0, "reference_bus": "a", "load_mismatch_cost": 1000.0}
    return {"system": times | fixed | dict(system), "elements": usual | elements}


def lost(*names):
    return {name: {"branch_contingency": name} for name in names}


def solved(data, method="central", **options):
    result = dopf.commit(data, method, **options)
    assert result.solved, result.message
    return result


TWINS = {name: line(rating_long_term=50.0) for name in "lm"}
TRIPLETS = {name: line(rating_emergency=40.0) for name in "lmn"}
CUT = {"lines": ["l"], "line_orientation": [1], "minimum_limit": -90.0, "maximum_limit": 60.0}
CASES = {
    "a branch's penalty": (
        case(branch={"l": line(rating_long_term=60.0, violation_penalty=5.0)}),
        2 * (1000 + 40 * 5),
    ),
    "an interface's penalty": (case(interface={"i": CUT | {"violation_penalty": 5.0}}), 2400),
    "surplus": (case(40.0, generator={"held": source("b", 10.0, 50.0)}), 2 * (500 + 10_000)),
    "shedding": (case(210.0), 2 * (5000 + 10_000)),
    "a limit of 0": (case(branch={"l": line(rating_long_term=0.0)}), 8000),
    "no emergency rating": (case(branch=TWINS, contingency=lost("l")), 2000),
    # Each line carries 50 MW after either of two outages, so six overloads are paid for.
    "each outage pays": (
        case(
            system={"contingency_flow_violation_cost": 2.0},
            branch=TRIPLETS,
            contingency=lost(*"lmn"),
        ),
        2 * (1000 + 6 * 10 * 2),
    ),
    "a planned outage": (
        case(branch={"l": line(), "m": line(rating_long_term=30.0, planned_outage=series([0, 1]))}),
        600 + 1600 + 1000,
    ),
    "a DC line's outage": (
        case(
            branch={"l": line(rating_long_term=20.0)},
            dc_branch={"d": line(rating_long_term=30.0, planned_outage=series([1, 0]))},
        ),
        3400 + 2500,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_costs_worked_out_by_hand(name):
    data, cost = CASES[name]
    assert solved(data).objective == pytest.approx(cost)


@pytest.fixture
def lazy_highs(monkeypatch):
    """Gives HiGHS what Egret's loop over shift factors expects of a solver."""
    solver = type(pyo.SolverFactory("highs"))
    solve = solver.solve
    monkeypatch.setattr(solver, "solve", lambda *args, warmstart=None, **more: solve(*args, **more))
    monkeypatch.setattr(solver, "reset", lambda _: None, raising=False)


def egrets_cost(data, **options):
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import solve_unit_commitment

    idle = {"generator_type": "thermal", "bus": "a", "p_min": 0.0, "p_max": 0.0}
    idle |= {"initial_status": -1, "initial_p_output": 0.0, "min_up_time": 1, "min_down_time": 1}
    idle |= {"ramp_up_60min": 1.0, "ramp_down_60min": 1.0}
    theirs = ModelData(data).clone()
    theirs.data["elements"]["generator"]["idle"] = idle
    theirs = solve_unit_commitment(theirs, "highs", mipgap=0, solver_tee=False, **options)
    return theirs.data["system"]["total_cost"]


@pytest.mark.parametrize("name", ["each outage pays", "surplus", "a limit of 0"])
def test_egret_agrees(name, lazy_highs):
    data, cost = CASES[name]
    assert egrets_cost(data) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("slack", "data"),
    [
        ("TRANSMISSION_LIMITS", case(210.0)),
        ("NONE", case(branch={"l": line(rating_long_term=60.0, violation_penalty=5.0)})),
    ],
)
def test_slack_types_agree_with_egret(slack, data):
    from egret.model_library.unit_commitment.uc_utils import SlackType

    ours = solved(with_slack_type(read_commitment(data), SlackType[slack]))
    theirs = egrets_cost(data, slack_type=SlackType[slack], network_constraints="btheta_power_flow")
    assert ours.objective == pytest.approx(theirs)


def test_angle_limits_hold_only_in_egrets_btheta():
    data = case(branch={"l": line(angle_diff_min=-2.0, angle_diff_max=4.0)})
    with pytest.warns(UserWarning, match="branch l: its angle limits are not used"):
        assert solved(data).objective == pytest.approx(2000)
    ours = solved(with_angle_limits(read_commitment(data))).objective
    assert 2000 < ours == pytest.approx(egrets_cost(data, network_constraints="btheta_power_flow"))


def test_what_is_paid_is_tabled_warned_of_and_can_be_forbidden():
    data = case(
        series([210.0, 100.0]), branch={"l": line(rating_long_term=90, violation_penalty=5)}
    )
    with pytest.warns(
        UserWarning, match="10,100 . for 10.00 MWh of load shed, 20.00 MWh of branch"
    ):
        table = solved(data).table("penalties").reset_index()
    assert table["kind"].tolist() == ["shed", "branch", "branch"]
    assert table["cost"].tolist() == pytest.approx([10_000, 50, 50])
    assert dopf.commit(data, "central", hard_limits=True).status == "infeasible"
    data, _ = CASES["each outage pays"]
    assert solved(data, hard_limits=True).objective == pytest.approx(2 * (800 + 800))
    assert solved(data).table("overloads")["cost"].tolist() == pytest.approx([40] * 6)


def test_soft_limits_reach_zones_that_were_cut_already():
    hard = with_limits(read_commitment(case(210.0)), False, True)
    result = dopf.solve(zonal_isf.build(make_zones(hard, np.arange(2)), True), method="central")
    assert result.solved and result.objective == pytest.approx(2 * (5000 + 100_000))


def test_a_load_that_is_spread_over_buses():
    spread = {"data_type": "load_distribution_factor", "values": {"a": 0.25, "b": 0.75}}
    data = case(branch={"l": line(rating_long_term=60.0)})
    data["elements"]["load"]["town"]["bus"] = spread
    result = solved(data)
    assert result.objective == pytest.approx(2 * (850 + 600))
    assert list(result.to_model_data().data["elements"]["load"]) == ["town"]


BUSES, PERIODS = "abcdef", 3
ENDS = ["ab", "bc", "ac", "cd", "de", "ef", "df", "be", "ab"]


def changing_grid(seed):
    """Two triangles whose lines come and go, and whose limits and prices move."""
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return series(rng.uniform(low, high, PERIODS))

    branches = {
        str(k + 1): line(
            ends,
            reactance=rng.uniform(0.05, 0.2),
            rating_long_term=draw(20, 70),
            rating_emergency=draw(25, 80),
            violation_penalty=draw(5, 60) if k % 2 else None,
            planned_outage=series(rng.random(PERIODS) < 0.25),
        )
        for k, ends in enumerate(ENDS)
    }
    cut = {"lines": ["4", "8"], "line_orientation": [1, 1], "violation_penalty": 25.0}
    data = case(
        periods=PERIODS,
        buses=BUSES,
        system={"load_mismatch_cost": 200.0, "contingency_flow_violation_cost": rng.uniform(1, 30)},
        generator={bus: source(bus, rng.uniform(5, 90), high=150.0) for bus in "acf"},
        branch=branches,
        interface={"i": cut | {"minimum_limit": draw(-50, -5), "maximum_limit": draw(5, 50)}},
        contingency=lost(*branches),
    )
    data["elements"]["load"] = {bus: {"bus": bus, "p_load": draw(10, 60)} for bus in "bde"}
    return data


def plain_cost(data, t):
    """One period as one dense program, with angles of its own for every outage."""
    system, elements = data["system"], data["elements"]

    def now(element, key):
        value = element[key]
        return value["values"][t] if isinstance(value, dict) else value

    lines, cut = list(elements["branch"].values()), elements["interface"]["i"]
    on = np.array([not now(each, "planned_outage") for each in lines])
    across = np.array([[(bus == a) - (bus == b) for bus in BUSES] for a, b in ENDS], dtype=float)
    slope = on / np.array([each["reactance"] for each in lines])
    load, most, price = np.zeros((3, len(BUSES)))
    for bus, each in elements["load"].items():
        load[BUSES.index(bus)] = now(each, "p_load")
    for bus, each in elements["generator"].items():
        most[BUSES.index(bus)], price[BUSES.index(bus)] = each["p_max"], each["p_cost"]

    def matrix(slope):
        return across.T @ (slope[:, None] * across)

    def factors(slope):
        return slope[:, None] * across @ np.linalg.pinv(matrix(slope))

    rows = []
    for flow, each in zip(factors(slope), lines, strict=True):
        limit = now(each, "rating_long_term")
        rows.append((flow, -limit, limit, now(each, "violation_penalty")))
    limits = now(cut, "minimum_limit"), now(cut, "maximum_limit")
    rows.append((factors(slope)[[3, 7]].sum(axis=0), *limits, cut["violation_penalty"]))
    for q in np.flatnonzero(on):
        rest = slope * (np.arange(len(lines)) != q)
        if np.linalg.matrix_rank(matrix(rest)) == np.linalg.matrix_rank(matrix(slope)):
            for flow, each in zip(factors(rest), lines, strict=True):
                limit = now(each, "rating_emergency")
                rows.append((flow, -limit, limit, system["contingency_flow_violation_cost"]))
    flows, lower, upper, paid = map(np.array, zip(*rows, strict=True))
    islands = np.eye(len(BUSES)) - matrix(slope) @ np.linalg.pinv(matrix(slope))
    islands = np.unique(islands > 1e-6, axis=0).astype(float)
    slack = -np.eye(len(rows))
    found = linprog(
        [*price, *[system["load_mismatch_cost"]] * len(BUSES), *(p or 0 for p in paid)],
        np.block([[flows, flows, slack], [-flows, -flows, slack]]),
        np.append(upper + flows @ load, -lower - flows @ load),
        np.hstack([islands, islands, np.zeros((len(islands), len(rows)))]),
        islands @ load,
        [(0, high) for high in (*most, *load, *(None if p else 0 for p in paid))],
    )
    return found.fun


HALVES = {k + 1: 1 + k // 3 for k in range(6)}


@settings(max_examples=2, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
@example(1)  # A flow is past its emergency rating, and another zone's outage does not move it.
def test_a_changing_grid_costs_what_a_plain_program_says(seed):
    data = changing_grid(seed)
    cost = sum(plain_cost(data, t) for t in range(PERIODS))
    assert solved(data).objective == pytest.approx(cost, rel=1e-6)
    assert solved(data, "zonal-admm", zones=HALVES).objective == pytest.approx(cost, rel=1e-4)


def test_prices_flows_and_handles_follow_a_planned_outage():
    data = changing_grid(1)
    model = commitment.build(data, HALVES)
    flows = {(k, t): dopf.flow(model, k + 1, t) for k in range(len(ENDS)) for t in range(PERIODS)}
    dopf.inject(model, 4, [0.0] * PERIODS)
    result = dopf.solve(model, method="central")
    stated = result.table("flows")["pf"].to_numpy()
    np.testing.assert_allclose([100 * pyo.value(f) for f in flows.values()], stated, atol=1e-4)
    out = [each["planned_outage"]["values"] for each in data["elements"]["branch"].values()]
    assert np.any(out) and not stated[np.ravel(out)].any()
    assert read_commitment(result.to_model_data()).net.timetable == result.instance.net.timetable
    before, loads = [plain_cost(data, t) for t in range(PERIODS)], data["elements"]["load"]
    loads["d"]["p_load"] = series(np.add(loads["d"]["p_load"]["values"], 1e-3))
    slopes = [1e3 * (plain_cost(data, t) - before[t]) for t in range(PERIODS)]
    np.testing.assert_allclose(result.prices.loc[4], slopes, rtol=1e-3)


def test_the_angle_form_follows_a_planned_outage():
    data = changing_grid(1)
    model = commitment.build(data, HALVES, security=False, form="angles")
    expected = solved(data, security=False).objective
    assert dopf.solve(model, method="central").objective == pytest.approx(expected)


def review(data, judged=None, **changes):
    """The worst violation of one case's schedule, changed, by the rules of another."""
    model = commitment.build(data)
    assert dopf.solve(model).solved
    schedule, instance = schedule_in(model), judged or read_commitment(data)
    point = replace(
        schedule.point, **{k: f(getattr(schedule.point, k)) for k, f in changes.items()}
    )
    whole = dopf.partition(instance.net, 1)
    return ScheduleReview(instance, replace(schedule, point=point), whole, "matpower").violation()


def test_the_verifier_holds_a_schedule_to_each_periods_grid():
    def judged(**fields):
        return read_commitment(case(branch=TWINS | {"m": line(**fields)}))

    found = review(case(branch=TWINS), judged(planned_outage=series([0, 1])))
    assert found.size == pytest.approx(0.5) and "rating of branch 1 (l)" in found.where
    assert "period 1" in review(case(branch=TWINS), judged(rating_long_term=series([9, 50]))).where
    cut_off = read_commitment(case(branch={"l": line(planned_outage=series([0, 1]))}))
    assert "balance at bus" in review(case(), cut_off).where
    secure = CASES["each outage pays"][0]
    assert "was skipped" in review(secure, skipped_in=lambda _: np.array([[1, 0]])).where


def test_the_verifier_refuses_what_is_not_paid_for():
    found = review(CASES["each outage pays"][0], outage_overload=lambda paid: paid / 2)
    assert found.size == pytest.approx(0.1) and "emergency rating" in found.where
    for name, words in (("surplus", "shedding at bus"), ("a branch's penalty", "without a price")):
        data = CASES[name][0]
        assert words in review(data, with_limits(read_commitment(data), False, True)).where


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"rating_long_term": series([50, -1])}, "in period 2, branch 1 .*negative"),
        ({"violation_penalty": series([5, None])}, "branch 'l'.*some periods only"),
        ({"reactance": series([0.1, 0.2])}, "branch 'l': its reactance changes over time"),
    ],
)
def test_a_bad_limit_is_named(fields, words):
    with pytest.raises(dopf.InputError, match=words):
        read_commitment(case(branch={"l": line(**fields)}))

"""Zones that keep their data: a commitment from split files."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.cli import main
from pyomo_dopf.grid.commitment.egret_penalties import with_slack_type
from pyomo_dopf.grid.commitment.reader import read_commitment
from pyomo_dopf.grid.readers.egret_elements import series
from pyomo_dopf.methods.commitment_schedule import zone_schedules
from pyomo_dopf.results.verify_zones import ZonesReview
from tests import commitments, mpi
from tests.commitments import thermal, two_towns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ZONES = {1: "west", 2: "west", 3: "east", 4: "east"}


def square():
    """Four buses, and one of everything that joins two zones."""
    burns = {"data_type": "fuel_curve", "values": [(10.0, 100.0), (100.0, 1000.0)]}
    piped = {"p_fuel": burns, "fuel_cost": 1.0, "fuel_supply": "pipe"}
    agc = {"agc_capable": True, "ramp_agc": 2.0, "p_min_agc": 10.0, "p_max_agc": 100.0}
    units = {
        "west-gas": thermal("a", 0, 10, **piped),
        "west-coal": thermal("b", 35, 10, idle=50, **agc),
        "east-gas": thermal("c", 0, 10, **piped | {"fuel_cost": 1.5}),
        "east-oil": thermal("d", 60, 10, idle=90),
    }
    del units["west-gas"]["p_cost"], units["east-gas"]["p_cost"]
    line = {"branch_type": "line", "resistance": 0.0, "reactance": 0.1, "rating_long_term": 60.0}
    lines = {
        f"line-{a}{b}": line | {"from_bus": a, "to_bus": b, "rating_emergency": 70.0}
        for a, b in ("ab", "bc", "cd", "da", "ac")
    }
    lines["line-ac"]["planned_outage"] = series(np.array([0, 1, 0]))
    store = {"energy_capacity": 20.0, "max_charge_rate": 10.0, "max_discharge_rate": 10.0}
    cut = {"lines": ["line-bc", "line-da"], "line_orientation": [1, -1], "violation_penalty": 9.0}
    data = two_towns(
        units,
        [40, 70, 30],
        {
            "reserve_requirement": series(np.array([20.0, 400.0, 20.0])),
            "reserve_shortfall_cost": 7.0,
            "regulation_up_requirement": 5.0,
            "spinning_reserve_requirement": 30.0,
        },
        bus={name: {"base_kv": 230.0} for name in "abcd"},
        branch=lines,
        contingency={name: {"branch_contingency": name} for name in lines},
        storage={"east-store": store | {"bus": "d", "initial_state_of_charge": 0.5}},
        interface={"cut": cut | {"minimum_limit": -5.0, "maximum_limit": 5.0}},
        fuel_supply={"pipe": {"fuel_supply_type": "instantaneous", "fuel_available": 1100.0}},
    )
    data["elements"]["load"]["mill"] = {"bus": "d", "p_load": 83.25}
    return data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    dopf.split(square(), path := tmp_path_factory.mktemp("zones"), zones=ZONES)
    return path


@pytest.fixture(scope="module")
def apart(folder):
    return dopf.commit(folder, "central", mip_gap=0)


def test_the_files_give_the_tables_of_the_whole_case(apart):
    whole = dopf.commit(square(), "central", zones=ZONES, mip_gap=0)
    assert apart.solved and apart.instance is None and apart.network is None
    assert apart.details == pytest.approx(whole.details)
    assert {"shortfall", "interface"} <= set(apart.table("penalties").index)
    assert apart.tables.keys() == whole.tables.keys()
    for name, table in whole.tables.items():
        assert apart.tables[name].keys() == table.keys(), name
        for column, values in table.items():
            ours = apart.tables[name][column]
            # Rows of equal rank may come in either order.
            if name in ("binding", "overloads", "penalties"):
                ours, values = np.sort(ours), np.sort(values)
            assert ours == pytest.approx(values, abs=1e-6), (name, column)


@pytest.mark.parametrize(
    "options",
    [
        {"hours": 1, "hard_limits": True},
        {"security": ["line-da"], "zonal_reserve": True},
        {"security": False, "relaxed": True, "soft_limits": True},
    ],
)
def test_the_options_of_a_commitment_apply_to_the_files(folder, options):
    whole = dopf.commit(square(), "central", zones=ZONES, mip_gap=0, **options)
    apart = dopf.commit(folder, "central", mip_gap=0, **options)
    assert (apart.status, apart.message) == (whole.status, whole.message)
    assert apart.objective == pytest.approx(whole.objective, nan_ok=True)


def test_a_file_holds_nothing_of_the_other_zone(folder):
    east, west = (file.read_text() for file in sorted(folder.iterdir()))
    assert "west-" not in east and "east-" not in west
    assert "0.8325" in east and "0.8325" not in west
    assert all((name in east) != (name in west) for name in square()["elements"]["branch"])


def test_each_rank_needs_only_its_own_file(folder, tmp_path):
    for rank, file in enumerate(sorted(folder.iterdir())):
        (tmp_path / str(rank)).mkdir()
        shutil.copy(file, tmp_path / str(rank))
    script = (
        "import sys, pyomo_dopf as dopf; from mpi4py.MPI import COMM_WORLD as comm\n"
        "result = dopf.commit(f'{sys.argv[1]}/{comm.rank}', comm=comm, hours=2)\n"
        "comm.rank and print(result.status, result.objective, len(result.dispatch))"
    )
    status, cost, units = mpi.printed(script, tmp_path).split()
    assert (status, units) == ("solved", "4")
    assert float(cost) == pytest.approx(dopf.commit(square(), zones=ZONES, hours=2).objective)


def _less(name):
    return lambda s: replace(s, figures=s.figures | {name: 0 * s.figures[name]})


@pytest.mark.parametrize(
    ("change", "where"),
    [
        (lambda s: replace(s, shortfall=0 * s.shortfall), "reserve of the system in period 2"),
        (_less("spinning"), "spinning_reserve requirement of the system"),
        (lambda s: replace(s, on=0 * s.on), "generator"),
        (lambda s: replace(s, point=replace(s.point, injected=s.point.pd / 50)), "balance"),
        (lambda s: replace(s, point=replace(s.point, overload=0 * s.point.overload)), "interface"),
    ],
)
def test_the_zones_catch_a_broken_schedule(apart, change, where):
    zones, broken = apart.model.form.zones, list(map(change, zone_schedules(apart.model)))
    found = ZonesReview(zones.areas, [z.instance for z in zones], broken, "matpower").violation()
    assert found.size > 0.01 and where in found.where


def test_the_zones_catch_an_overload_after_the_other_zones_outage(apart):
    zones = apart.model.form.zones
    east, west = (zone.instance for zone in zones)
    weaker = [replace(east, outages=(), emergency=east.emergency / 9), west]
    found = ZonesReview(zones.areas, weaker, zone_schedules(apart.model), "matpower").violation()
    assert found.where.startswith("emergency rating of")


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        (commitments.julia_case(), ["--areas", "2"]),
        (two_towns({"g": thermal("a", 10)}, [50, 120]), []),
        ("demo", ["--zones", "3", "--partitioner", "metis", "--hours", "1", "--seed", "4"]),
    ],
    ids=["julia", "egret", "generated"],
)
def test_the_command_splits_each_format(case, flags, tmp_path, capsys):
    if not isinstance(case, str):
        (tmp_path / "case.json").write_text(json.dumps(case))
        case = str(tmp_path / "case.json")
    out = str(tmp_path / "out")
    assert main(["split", case, "--out", out, *flags]) == 0
    costs = []
    for words in ([out], [case, *(flags if case == "demo" else [])]):
        capsys.readouterr()
        assert main(["commit", *words, "--method", "central", "--mip-gap", "0", "--json"]) == 0
        costs.append(json.loads(capsys.readouterr().out)["objective"])
    assert costs[0] == pytest.approx(costs[1])


def test_egrets_data_over_time_is_split_for_both_commands(tmp_path):
    dopf.split(data := two_towns({"g": thermal("a", 10)}, [50, 60]), tmp_path, 2)
    assert dopf.solve(tmp_path).objective == pytest.approx(dopf.solve(data).objective)
    assert dopf.commit(tmp_path, "central").objective == pytest.approx(1100)


def test_what_does_not_fit_the_files_is_refused(folder, tmp_path):
    dopf.split("demo", tmp_path, 2)
    for call, words in (
        (lambda: dopf.commit(tmp_path), "holds no commitment; `dopf split --zones"),
        (lambda: dopf.solve(folder), "which `dopf commit` solves"),
        (lambda: dopf.commit(folder, zones=2), "in zones already"),
        (lambda: dopf.commit(folder, seed=1), "'seed' is for generated"),
        (lambda: dopf.split("demo", tmp_path, 2, hours=3), "hours is for a commitment"),
        (lambda: dopf.split("demo", tmp_path, 2, zones=2), "not both"),
        (lambda: dopf.split("demo", tmp_path, zones=2, hour=2), "did you mean 'hours'"),
    ):
        with pytest.raises(dopf.InputError, match=words):
            call()


def test_files_of_two_days_are_not_mixed(folder, tmp_path):
    other = square()
    other["elements"]["load"]["mill"]["p_load"] = 80.0
    shutil.copy(folder / "area-1-of-2.json", dopf.split(other, tmp_path, zones=ZONES)[0])
    with pytest.raises(dopf.InputError, match="different splits"):
        dopf.commit(tmp_path)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (["units"], [], "a unit for each generator"),
        (["units", 0, "power", "values", 0], "nan", "power is not free of NaN"),
        (["units", 0, "power", "values", 0], 9.0, "east-gas.: its cost curve"),
        (["units", 0, "fixed", "values", 0], 2, "east-gas.: fixed needs"),
        (["units", 0, "fuel", "price", "shape"], [1, 3], "a row for each of 3 periods"),
        (["totals", 0, "terms", 0, "ids", 0], 1, "elements that the zone lacks"),
        (["outages"], [17], "an outage is of no branch"),
        (["reserve", "values", 0], 0.5, "zones east and west differ in their reserve"),
        (["totals", 0, "lower", "values", 0], 0.5, "differ in the .* requirement"),
    ],
)
def test_a_damaged_file_is_named(folder, tmp_path, path, value, words):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    saved = json.loads((file := tmp_path / "area-1-of-2.json").read_text())
    place = saved["zone"]["instance"]
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    file.write_text(json.dumps(saved))
    with pytest.raises(dopf.InputError, match=words):
        dopf.commit(tmp_path)


def test_a_limit_that_passes_while_reading_builds_nothing(monkeypatch):
    monkeypatch.delattr("pyomo_dopf.models.commitment.build")
    result = dopf.commit(square(), time_limit=1e-9)
    assert result.status == "time_limit" and not result.tables


def test_a_limit_that_passes_in_one_ranks_build_stops_all(folder):
    script = """
import sys, time, pyomo_dopf as dopf
from unittest import mock
from mpi4py.MPI import COMM_WORLD as comm
from pyomo_dopf.models.parts import units

clock, costs, built = time.perf_counter, units.unit_costs, []
late = mock.patch("time.perf_counter", lambda: clock() + 1e4 * comm.rank * len(built))
with late, mock.patch.object(units, "unit_costs", lambda *x: built.append(x) or costs(*x)):
    result = dopf.commit(sys.argv[1], comm=comm, time_limit=1e3)
print(result.status, len(built), len(result.tables))
"""
    assert mpi.printed(script, folder).splitlines() == ["time_limit 2 0", "time_limit 1 0"]


def test_ramps_that_change_are_kept_in_the_files(tmp_path):
    slow = thermal("a", 10, ramp_up_60min=series([50.0, 5.0]))
    data = two_towns({"slow": slow, "dear": thermal("c", 30)}, [50, 70])
    dopf.split(data, tmp_path, zones=commitments.TOWNS)
    assert dopf.commit(tmp_path, "central").objective == pytest.approx(500 + 550 + 450)


def test_an_island_that_a_planned_outage_leaves_short_is_named(tmp_path):
    data = two_towns({"g": thermal("a", 10)}, [50, 50])
    data["elements"]["branch"]["ab"]["planned_outage"] = series(np.array([0, 1]))
    dopf.split(data, tmp_path, zones=commitments.TOWNS)
    for case in (data, tmp_path):
        message = dopf.commit(case, hard_limits=True).message
        assert message == (
            "in period 2, with branch 1 (ab) on a planned outage, "
            "the island of bus 2 has 50 MW of load and no generation"
        )


def test_so_is_one_with_no_slack_bus_or_behind_a_dc_line():
    data, out = two_towns({"g": thermal("a", 10)}, [50, 50]), {"planned_outage": series([0, 1])}
    data["elements"]["branch"]["ab"] |= out
    result = dopf.commit(with_slack_type(read_commitment(data), "TRANSMISSION_LIMITS"))
    assert result.message.startswith("in period 2, with branch 1 (ab) on a planned outage")
    del data["elements"]["branch"]["ab"]
    link = {"from_bus": "a", "to_bus": "b", "rating_long_term": 100}
    data["elements"]["dc_branch"] = {"link": link | out}
    result = dopf.commit(data, hard_limits=True)
    assert result.message.startswith("in period 2, with DC line 1 (link) on a planned outage")


def test_the_command_shows_relaxed_states(folder, tmp_path, capsys):
    flags = ["--method", "central", "--relaxed", "--report", str(tmp_path / "page.html")]
    assert main(["commit", str(folder), *flags]) == 0
    assert "on (#) or partly (+) by period" in capsys.readouterr().out
    page = (tmp_path / "page.html").read_text()
    assert "<h2>Penalties" in page and "regulation up<small> MW" in page
    # The totals have a fuel among them, which is not in MW.
    assert "lower<small> </small>" in page

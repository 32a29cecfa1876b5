"""N-1, many periods and storage, on every DC form, against a model with every row written out."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.cli import main
from pyomo_dopf.grid.writers import matpower_writer
from tests import grids, mpi
from tests.plain_opf import plain_cost, random_case, with_storage

WAYS = {
    "btheta": {"method": "btheta"},
    "ptdf": {"method": "ptdf"},
    "lines": {"method": "kron-admm"},
    "boundary": {"method": "kron-admm", "links": "boundary"},
    "angles": {"method": "angle-admm"},
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
pytestmark = pytest.mark.filterwarnings("ignore:.*charges and discharges at once")


def triangle(load=100):
    """120 MW at $10 at bus 1, and 200 MW at $50 beside the load; 90, 90 and 110 MW in an outage."""
    net = grids.network(
        [grids.bus(1, kind=3), grids.bus(2), grids.bus(3, load, area=2)],
        [grids.branch(1, 2, rate=200), grids.branch(2, 3, rate=200), grids.branch(1, 3, rate=200)],
        [grids.gen(1, 120, 10), grids.gen(3, 200, 50)],
    )
    return replace(net, branches=replace(net.branches, rate_c=[0.9, 0.9, 1.1]))


def with_battery(net, **columns):
    lossy = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    sizes = {"energy": 0.0, "energy_max": 1.0, "charge_max": 0.5, "discharge_max": 0.5}
    return with_storage(net, [2], **lossy | sizes | columns)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(4, 12), st.integers(0, 10_000))
def test_every_form_has_the_cost_of_the_plain_model(tmp_path_factory, buses, seed):
    draw = np.random.default_rng(seed)
    storage, ramps, secure, soft, timed = (draw.random(5) < 0.65).tolist()
    net, scales = random_case(buses, seed, storage, ramps), draw.uniform(0.5, 1.05, 3).tolist()
    wanted = plain_cost(net, scales if timed else [1.0], secure, soft)
    dopf.split(net, folder := tmp_path_factory.mktemp("split"), 3)
    problem = {"security": secure, "soft_limits": soft, "profile": scales if timed else None}
    for case, way in [*((net, way) for way in WAYS.values()), (folder, {})]:
        result = dopf.solve(case, **way, **problem)
        assert result.status == ("infeasible" if wanted is None else "solved")
        assert wanted is None or result.objective == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("name", grids.ODD)
def test_odd_grids_cost_the_same_whole_and_from_split_files(name, tmp_path):
    net = with_storage(grids.ODD[name], [2], charge_efficiency=0.9)
    problem = {"security": True, "soft_limits": True, "profile": [0.6, 1.1]}
    dopf.split(net, tmp_path)
    whole, apart = dopf.solve(net, "btheta", **problem), dopf.solve(tmp_path, **problem)
    assert whole.solved and apart.solved
    assert apart.objective == pytest.approx(whole.objective, rel=1e-6)
    for table in whole.tables.keys() - {"binding", "overloads"}:
        assert apart.table(table).shape == whole.table(table).shape
    assert apart.details["skipped_outages"] == whole.details["skipped_outages"]


@every_way
def test_a_secure_dispatch_names_what_binds(way):
    result = dopf.solve(triangle(), **way, security=True)
    assert result.objective == pytest.approx(90 * 10 + 10 * 50)
    assert result.buses.lmp[[1, 3]].tolist() == pytest.approx([10, 50], abs=1e-3)
    binding = result.table("binding")
    assert set(binding.index) <= {1, 2} and set(binding.outage) == {3}
    assert binding.price.sum() == pytest.approx(40, abs=1e-3)
    assert binding.flow.tolist() == pytest.approx(binding.limit.tolist(), abs=1e-3)
    assert result.branches.loading_after_outage.tolist() == pytest.approx([1, 1, 9 / 11], abs=1e-5)
    assert dopf.solve(triangle(), **way, security=[1]).objective == pytest.approx(1000)


@every_way
def test_with_no_secure_dispatch_the_line_and_the_outage_are_named(way):
    net = grids.edit(triangle(), "generators", 1, pmax=0.0)
    result = dopf.solve(net, **way, security=True)
    assert result.status == "infeasible"
    assert "after the loss of branch 3 from bus 1 to bus 3" in result.message


@every_way
def test_a_line_pays_for_one_overload_whichever_outage_causes_it(way):
    net = grids.edit(triangle(120), "generators", 1, pmax=0.0)
    result = dopf.solve(net, **way, security=True, soft_limits=True)
    # Line 3 is 10 MW over after the loss of either other line.
    assert result.objective == pytest.approx(1200 + 2000 * (30 + 30 + 10))
    overloads = result.table("overloads").sort_index()
    assert overloads.overload.tolist() == pytest.approx([30, 30, 10], abs=1e-3)
    assert overloads.outage.tolist()[:2] == [3, 3]


def test_an_outage_that_splits_the_grid_is_skipped_and_listed():
    result = dopf.solve(grids.ODD["negative_load"], security=True, soft_limits=True)
    assert result.table("skipped_outages").index.tolist() == [7]
    assert (result.details["outages"], result.details["skipped_outages"]) == (6, 1)


@every_way
def test_a_limit_with_a_penalty_is_soft(way):
    net = grids.edit(grids.triangle(), "branches", 1, penalty=5.0)
    result = dopf.solve(net, **way)
    assert result.objective == pytest.approx(1500 + 20 * 5)
    assert result.branches.overload[2] == pytest.approx(20, abs=1e-3)


@every_way
def test_a_battery_moves_energy_to_the_peak(way):
    result = dopf.solve(with_battery(triangle()), **way, profile=[0.5, 1.6])
    assert result.objective == pytest.approx(100 * 10 + 120 * 10 + (40 - 36) * 50)
    assert result.table("storage").energy.tolist() == pytest.approx([45, 0], abs=1e-3)
    assert result.table("periods").lmp.tolist() == pytest.approx([10, 50], abs=1e-3)
    assert "simultaneous_storage" not in result.details


def test_short_periods_cost_and_store_in_proportion():
    net = grids.edit(with_battery(triangle()), "generators", 0, ramp_up=0.2)
    halves = replace(dopf.solve(net, profile=[0.5, 1.6]).network, period_hours=0.5)
    result = dopf.solve(halves, "ptdf")
    assert result.objective == pytest.approx((100 * 10 + 110 * 10 + (50 - 36) * 50) / 2)
    assert result.table("periods").lmp[2] == pytest.approx(50)


def test_a_store_that_burns_power_is_reported():
    net = grids.edit(with_battery(triangle(), energy=1.0), "generators", 0, pmin=1.05)
    with pytest.warns(UserWarning, match="storage 1 charges and discharges at once"):
        result = dopf.solve(net, "ptdf")
    assert result.solved and result.details["simultaneous_storage"] == 1


def test_a_lossless_store_is_not_said_to_do_both():
    result = dopf.solve(with_storage(triangle(), [2]), profile=[0.5, 0.6])
    assert "simultaneous_storage" not in result.details


def test_what_is_short_names_its_period():
    result = dopf.solve(triangle(), profile=[1, 4])
    assert result.status == "infeasible" and "in period 2" in result.message
    slow = replace(triangle().generators, ramp_up=[0.1, 0.1])
    result = dopf.solve(replace(triangle(), generators=slow), "ptdf", profile=[0.5, 1.5])
    assert result.status == "infeasible" and "the ramp of generator" in result.message


@pytest.mark.parametrize("method", ["ac", "d-lopf", "component-admm"])
@pytest.mark.parametrize("problem", [{"security": True}, {"profile": [1, 0.9]}])
def test_other_methods_refuse_what_they_do_not_model(method, problem):
    with pytest.raises(dopf.InputError, match="use a DC method"):
        dopf.solve(triangle(), method, **problem)


def test_admm_takes_all_three_and_least_squares_refuses_outages():
    problem = {"security": True, "profile": [0.5, 1.6]}
    wanted = dopf.solve(with_battery(triangle()), "ptdf", **problem)
    result = dopf.solve(with_battery(triangle()), step="admm", **problem)
    assert result.solved and result.objective == pytest.approx(wanted.objective, rel=1e-3)
    with pytest.raises(dopf.InputError, match="exact reductions"):
        dopf.solve(triangle(), reduction="least-squares", security=True)


def test_the_command_takes_outages_and_a_profile_in_two_processes(tmp_path, capsys):
    case, hours, outages = (tmp_path / name for name in ("case.m", "hours.csv", "outages.csv"))
    matpower_writer.write(with_battery(triangle()), case)
    hours.write_text("scale\n0.5\n1.6\n")
    outages.write_text("branch\n3\n")
    flags = ["--profile", str(hours), "--outages", str(outages), "--json"]
    assert main(["solve", str(case), "--method", "btheta", *flags]) == 0
    wanted = 90 * 10 + 90 * 10 + (70 - 40 * 0.72) * 50
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(wanted)
    dopf.split(case, tmp_path / "areas")
    done = mpi.dopf(2, "solve", tmp_path / "areas", *flags)
    assert json.loads(done.stdout)["objective"] == pytest.approx(wanted), done.stderr

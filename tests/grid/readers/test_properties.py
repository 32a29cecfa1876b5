import contextlib
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from pyomo_dopf import InputError, partition, read, solve, split
from pyomo_dopf.grid.areas.area import divide
from pyomo_dopf.grid.areas.split_files import read_split
from pyomo_dopf.grid.network import PolynomialCost
from pyomo_dopf.grid.readers.outage_list import with_outages
from pyomo_dopf.grid.readers.profile import with_profile
from pyomo_dopf.grid.summary import summarise
from pyomo_dopf.grid.writers.egret_writer import to_egret
from pyomo_dopf.grid.writers.matpower_writer import to_tables, write
from tests import grids
from tests.grid.readers.cases import CLEAN, assert_same, stocked

EVERY_ODD = [*grids.ODD.values(), *grids.INFEASIBLE.values(), *grids.BAD_COSTS.values()]
PIECES = [*"[]{}();,:='\"%\n-+*/^.~ 0é\0", "...", "%{\n", "NaN", "Inf", "1e999", "end", "mpc", "[]"]
CODE = "define_constants;\nif true, mpc.bus(2:end, [PD QD]) = mpc.bus(2:end, [PD QD]) / 2^1; end\n"
STRANGE = [None, "x", "1", -1, 0, 1e308, 10**400, np.nan, True, [], [[1]], {}, {"values": 1}]


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cases")


def round_trips(net, folder):
    write(net, folder / "a.m")
    assert_same(read(folder / "a.m"), net)
    (folder / "a.json").write_text(json.dumps(to_egret(net)))
    # Egret needs a reference bus, so one may have been added.
    assert_same(read(folder / "a.json").active, net.active, ignore=["name", "kind"])


@seeded(15)
@given(grids.random_grids(), st.text(st.characters(categories=["L", "P", "S", "N"])))
def test_writing_and_reading_gives_the_network_back(folder, net, name):
    round_trips(grids.edit(net, "buses", 1, name=name), folder)


def test_and_so_it_does_for_odd_grids(folder):
    for net in EVERY_ODD:
        round_trips(net, folder)


def with_everything(net, rng):
    """The network with all that only Egret's data and area files hold, at random."""
    net = with_outages(stocked(net), rng.choice(net.branches.id, 2))
    few = ("energy_min", "final_energy", "initial_charge", "initial_discharge", "charge_ramp_up")
    few += ("discharge_ramp_down", "retention", "charge_cost", "discharge_cost", "charge_min")
    net = grids.edit(net, "storage", 0, **{column: rng.uniform(0, 0.2) for column in few})
    net = grids.edit(net, "branches", 0, penalty=rng.uniform(0, 100))
    start = {"initial_power": rng.random(), "has_initial_power": True}
    net = grids.edit(net, "generators", 0, ramp_up=rng.random(), ramp_down=0, **start)
    net = with_profile(net, [1, *rng.random(2)])
    pmax, cost = net.horizon.pmax + np.array([0, 1, 2]), net.horizon.cost.copy()
    cost[0, 1] = PolynomialCost((1.0, rng.random()))
    return replace(net, horizon=replace(net.horizon, pmax=pmax, cost=cost), period_hours=0.25)


def through_egret(net):
    return read(json.loads(json.dumps(to_egret(net))))


@seeded(8)
@given(grids.random_grids(), st.floats(0.01, 5), st.sampled_from([1, 0.25, 1 / 3]))
def test_storage_and_ramps_come_back(folder, net, ramp, hours):
    net = grids.edit(stocked(net), "generators", 0, ramp_up=ramp, ramp_down=ramp)
    round_trips(replace(net, period_hours=hours), folder)


@seeded(8)
@given(grids.random_grids(), st.integers(0, 1000))
def test_periods_and_outages_come_back(tmp_path_factory, net, seed):
    net, folder = (
        with_everything(net, np.random.default_rng(seed)),
        tmp_path_factory.mktemp("split"),
    )
    again = through_egret(net)
    assert_same(again, net, ignore=["name"])
    changed = with_outages(again.scale_load(1.1), [1])
    assert_same(through_egret(changed), changed)
    split(net, folder, 2)
    for area, expected in zip(
        read_split(folder).held, divide(net, partition(net, 2)).held, strict=True
    ):
        assert_same(area.net, expected.net)


@pytest.mark.parametrize("profile", [[1, 0.5], {1: [0, 9], 3: [150, 0]}], ids=["scale", "MW"])
def test_a_profile_over_egret_data_is_written_into_it(profile):
    data = to_egret(grids.triangle())
    data["system"] |= {"time_keys": ["noon"], "time_period_length_minutes": 15}
    data["elements"]["generator"]["1"]["p_max"] = {"data_type": "time_series", "values": [190]}
    net = with_outages(with_profile(read(data), profile), True)
    assert_same(through_egret(net), net)


def test_what_matpower_cannot_hold_is_named():
    net = with_everything(grids.triangle(), np.random.default_rng(0))
    with pytest.raises(InputError, match=r"3 periods, its list of outages, .* of storage 1"):
        to_tables(net)
    with pytest.warns(UserWarning, match="generator 1: .* the lesser of the two ramps"):
        to_tables(grids.edit(grids.triangle(), "generators", 0, ramp_up=1))


@seeded(15)
@given(grids.random_grids(), st.integers(0, 1000))
def test_renumbering_and_reordering_keep_the_cost(net, seed):
    rng, case = np.random.default_rng(seed), to_tables(net)
    number = rng.choice(10**6, len(net.buses) + 1, replace=False)
    for key, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        case[key][:, columns] = number[case[key][:, columns].astype(int)]
    for keys in (["bus"], ["branch"], ["gen", "gencost"]):
        order = rng.permutation(len(case[keys[0]]))
        case |= {key: case[key][order] for key in keys}
    assert solve(case, "ptdf").objective == pytest.approx(solve(net, "btheta").objective, rel=1e-6)


def is_read_or_refused(case):
    with contextlib.suppress(InputError):
        assert summarise(read(case)).buses > 0


def mangled(whole, pieces):
    edit = st.tuples(st.integers(0, len(whole)), st.integers(0, 6), pieces)

    def apply(edits):
        content = whole
        for at, length, piece in edits:
            content = content[:at] + piece + content[at + length :]
        return content

    return st.lists(edit, min_size=1, max_size=3).map(apply)


@seeded(250)
@given(mangled(CLEAN + CODE, st.sampled_from(["", *PIECES])))
def test_a_mangled_case_file_gives_no_traceback(folder, content):
    (folder / "a.m").write_bytes(content.encode())
    is_read_or_refused(folder / "a.m")


@seeded(120)
@given(st.data())
def test_a_mangled_mat_file_gives_no_traceback(folder, data):
    stream = io.BytesIO()
    savemat(stream, {"mpc": to_tables(grids.triangle())}, do_compression=data.draw(st.booleans()))
    content = bytearray(stream.getvalue())
    content[data.draw(st.integers(116, len(content) - 1))] = data.draw(st.integers(0, 255))
    (folder / "a.mat").write_bytes(content)
    is_read_or_refused(folder / "a.mat")


@seeded(120)
@given(st.data())
def test_mangled_objects_give_no_traceback(data):
    net = grids.ODD[data.draw(st.sampled_from(["interface", "lossy_dc_line", "piecewise_cost"]))]
    case = owner = data.draw(st.sampled_from([to_egret, to_tables]))(net)
    while True:
        key = data.draw(st.sampled_from(list(owner)))
        if not isinstance(owner[key], dict) or data.draw(st.integers(0, 5)) == 5:
            break
        owner = owner[key]
    owner[key] = data.draw(st.sampled_from(STRANGE))
    is_read_or_refused(case)


@seeded(60)
@given(st.data())
def test_mangled_time_series_give_no_traceback(data):
    case = to_egret(with_everything(grids.triangle(), np.random.default_rng(0)))
    tables = [{"": case["system"]}, *case["elements"].values()]
    owner = next(iter(data.draw(st.sampled_from(tables)).values()))
    key, value = data.draw(st.sampled_from(list(owner))), data.draw(st.sampled_from(STRANGE))
    values = data.draw(st.sampled_from([value, [value] * 3, [owner[key], value, value]]))
    owner[key] = data.draw(st.sampled_from([value, {"data_type": "time_series", "values": values}]))
    is_read_or_refused(case)

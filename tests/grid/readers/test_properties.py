import contextlib
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from pyomo_dopf import InputError, read, solve
from pyomo_dopf.grid.summary import summarise
from pyomo_dopf.grid.writers.egret_writer import to_egret
from pyomo_dopf.grid.writers.matpower_writer import to_tables, write
from tests import grids
from tests.grid.readers.cases import CLEAN, assert_same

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

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_dopf import InputError
from pyomo_dopf.grid.readers.profile import with_profile
from tests import grids

NET = grids.edit(grids.edit(grids.triangle(), "buses", 2, name="Zürich"), "buses", 0, pd=0.1)


def over(tmp_path, content):
    path = tmp_path / "day.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return with_profile(NET, path)


@pytest.mark.parametrize(
    "content",
    [
        "scale\n1\n0.8\n1.125",
        "scale\n1\n0,8\n1,125\n",
        'Scale\n1\n"0,8"\n"1,125"\n',
        "hour,scale\n1,1\n2,.8\n3,1.125e0",
        "Load scale, 2026;\r\n;\r\nHour;Scale\r\n23;100 %\r\n\r\n0;80%\r\n1;112,5%\r\n;\r\n",
        "# a day\nhour scale\n1  1\n2 0.8\n3 1.125",
        ",timestamp,scale\n0,2026-01-01 23:00,1\n1,2026-01-02 00:00,0.8\n2,2026-01-02 01:00,1.125",
        "Date,2026\nscale,time\n1,a\n0.8,b\n1.125,c",
        "scale\tnote\n1\tx\n0.8\n1.125".encode("utf-16"),
    ],
    ids=range(9),
)
def test_scales_as_spreadsheets_save_them(tmp_path, content):
    net = over(tmp_path, content)
    np.testing.assert_allclose(net.horizon.pd, np.outer(NET.buses.pd, [1, 0.8, 1.125]))
    assert net.notes == ()


@pytest.mark.parametrize(
    "content",
    [
        "hour,2,3\n-,MW,MW\n1,5,1200.5\n2,-6,1234",
        "Loads\n3,2\n1200.5,5\n1234,-6",
        "My loads\n\nPeriod;Bus 2;bus_3 (MW)\n1;5;1.200,5\n2;\u22126;1.234",
        'time,2.0,Zürich\n0:00,5,"1,200.5"\n1:00,-6,"1,234"'.encode("latin-1"),
        "2\tZürich\n5\t1 200,5\n-6\t1\xa0234",
    ],
    ids=range(5),
)
def test_mw_by_bus_leaves_the_other_buses_their_load(tmp_path, content):
    demand = over(tmp_path, content).horizon.pd * 100
    np.testing.assert_allclose(demand, [[10, 10], [5, -6], [1200.5, 1234]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hour,3,4\n1,5,5", "line 1: the column '4' is neither"),
        ("hour,3,Zürich\n1,5,5", "line 1: two columns are of bus 3"),
        ("hour,scale,3\n1,1,5", "line 1: it has a scale and also MW"),
        ("hour,bus,mw\n1,3,5", "line 1: it has a column of buses"),
        ("hour,scale", "line 1: there are no hours"),
        ("hour,scale\n1,1\n2,\n3,1", "line 3: the scale is missing"),
        ("scale\n1\n#N/A\n1", "line 3: the scale is missing"),
        ('scale\n1\n""\n1', "line 3: its value is missing"),
        (",3\n10.5,5\n11,5", "line 2: it has a value under no heading"),
        ("scale\n1\nhigh", "line 3: the scale is 'high'"),
        ("scale\n1\n1e999", "line 3: .* not a finite number"),
        ("scale\n1\n-0.5", "hour 2 is negative"),
        ("hour,scale\n1,1\n2,0,8", "line 3: it has a value under no heading"),
        ("hour,3\n1,5\nTotal,5", "line 3: 'Total' is not an hour"),
        ('hour,3\n1,900\n2,"1,234"', "line 3: .* ambiguous; write 1234 or 1.2340"),
        ("hour;3\n1;900\n2;1.234", "line 3: .* ambiguous"),
        ("hour;3\n1;900,5\n2;1.234", "line 3: .* ambiguous"),
        ("1\n0.9\n0.8", "expected a heading"),
        ("1,3\n2,4\n3,5", "expected a heading"),
        ("load\n1,2\n1,1\n0,9", "expected a heading"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"day\.csv: .*{message}"):
        over(tmp_path, content)


@pytest.mark.parametrize("times", [("0:00", "0:15"), (2, 1), ("2026-01-01T00", "2026-01-01T02")])
def test_rows_that_are_not_an_hour_apart_get_a_note(tmp_path, times):
    (note,) = over(tmp_path, "time,scale\n{},1\n{},1".format(*times)).notes
    assert "line 3 is not an hour after" in note


@pytest.mark.parametrize(("step", "notes"), [("1h", 0), ("15min", 1)])
def test_so_do_those_of_a_data_frame(step, notes):
    table = pd.DataFrame({"time": pd.date_range("2026", periods=3, freq=step), "scale": 1.0})
    for profile in (table, table.set_index("time")):
        assert len(with_profile(NET, profile).notes) == notes


def test_a_blank_row_gets_a_note_where_it_may_be_an_hour(tmp_path):
    assert "line 3 is blank" in over(tmp_path, "scale\n1\n\n1\n\n").notes[0]


@pytest.mark.parametrize(
    "profile",
    [
        [1, 0.5],
        np.array([1, 0.5]),
        pd.Series([1, 0.5], index=[7, 3]),
        pd.DataFrame({"hour": ["a", "b"], "scale": [1, 0.5]}),
        pd.DataFrame({3: [150, 75], 1: [10, 5]}),
        {"bus 1": (10, 5), "Zürich": [150, 75]},
    ],
    ids=range(6),
)
def test_from_python(profile):
    np.testing.assert_allclose(
        with_profile(NET, profile).horizon.pd, [[0.1, 0.05], [0, 0], [1.5, 0.75]]
    )
    assert NET.horizon is None


@pytest.mark.parametrize(
    "profile",
    [1.1, [], [[1, 1]], ["1"], [True], [1, None], {1: 0.9}, {9: [1]}, {1: [1], 2: [1, 1]}, {}],
    ids=str,
)
def test_bad_objects_are_refused(profile):
    with pytest.raises(InputError, match=r"^profile: "):
        with_profile(NET, profile)


def test_a_case_s_own_periods():
    net = with_profile(replace(NET, period_hours=0.25), [1, 1])
    assert (net.period_hours, len(net.notes)) == (1, 1)
    with pytest.raises(InputError, match="2 periods of its own"):
        with_profile(net, [1])


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*',;\t \n\n\n"#.%1230²', "scale", "hour", "bus"]), max_size=14))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    try:
        net = over(tmp_path_factory.getbasetemp(), "".join(pieces))
    except InputError:
        return
    assert np.isfinite(net.horizon.pd).all()

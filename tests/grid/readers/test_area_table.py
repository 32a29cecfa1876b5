import pytest

from pyomo_dopf import InputError
from pyomo_dopf.grid.readers.area_table import read_area_table
from tests import grids

NET = grids.edit(grids.triangle(), "buses", 2, name="Zürich")


def areas(tmp_path, content, net=NET):
    path = tmp_path / "areas.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_area_table(path, net)


@pytest.mark.parametrize(
    "content",
    [
        "# pyomo-dopf partition, version 1\nbus,area\n1,1\n2,1\n3,2\n",
        "1,1\n2,1\n3.0E+00,2",
        "1 1\n2  1\n3 2",
        "sep=;\r\nMy areas, 2026;\r\n;\r\nBUS;Area\r\n1;1\r\n\r\n2;1,0\r\n3;2\r\n;\r\n",
        'Area,note,Bus Number\n"1","a, b", 1.0\n1,,2\n2,,3',
        ",bus,area\n0,1,1\n1,2,1\n2,3,2",
        "bus\tzone\n1\t1\n2\t1\nZürich\t2".encode("utf-16"),
        "bus,area\n1,1\n2,1\nZürich,2".encode("latin-1"),
    ],
    ids=range(8),
)
def test_as_spreadsheets_save_it(tmp_path, content):
    assert areas(tmp_path, content) == {1: 1, 2: 1, 3: 2}


def test_names_as_labels_lose_their_guard(tmp_path):
    found = areas(tmp_path, "bus;area\n1;North, upper\n2;'=A1\n3;2")
    assert found == {1: "North, upper", 2: "=A1", 3: "2"}


def test_one_label_in_two_spellings_is_one_area(tmp_path):
    content = "1,Sü d\n2,Su\u0308\xa0d\n".encode() + "3,Sü d".encode("latin-1")
    assert set(areas(tmp_path, b"bus,area\n" + content).values()) == {"Sü d"}


def test_names_that_look_like_other_buses_numbers(tmp_path):
    net = grids.edit(grids.edit(NET, "buses", 0, name="2"), "buses", 1, name="1")
    assert areas(tmp_path, "bus,area\n2,a\n1,b\nZürich,c", net) == {1: "a", 2: "b", 3: "c"}


def test_an_isolated_bus_needs_no_area(tmp_path):
    assert areas(tmp_path, "1,1\n3,2", grids.edit(NET, "buses", 1, kind=4)) == {1: 1, 3: 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bus,area\n1,1\n3,2", "the area of bus 2 is missing"),
        ("bus,area\n1,1\n2,\n3,2", "line 3: the area of bus 2 is missing"),
        ("bus,area\n1,1\n2,1\n3,2\n4,2", "line 5: unknown bus '4'"),
        ("bus,area\n1,1\n2,1\n3.000,2", "line 4: unknown bus '3.000'"),
        ("bus,area\n1,1\n2,1\n3,2\n1,2", "line 5: duplicate bus 1, already on line 2"),
        ("bus,area,area\n1,1,2", "two columns"),
        ("# pyomo-dopf partition, version 2\nbus,area", "version 2"),
        ("1,2,3\n4,5,6", "expected the columns"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"areas\.csv: .*{message}"):
        areas(tmp_path, content)

import numpy as np
import pandas as pd
import pytest

import pyomo_dopf as dopf
from pyomo_dopf import InputError
from pyomo_dopf.grid.readers.outage_list import with_outages
from tests import grids

NET = grids.edit(grids.triangle(), "branches", 2, name="Line 7")


def over(tmp_path, content):
    (tmp_path / "lost.csv").write_text(content)
    return with_outages(NET, tmp_path / "lost.csv")


def guarded(net):
    return net.branches.id[net.branches.guarded].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "1\n3\n",
        "# the worst\n3.0\n\n1\n3",
        "1, 3",
        "1 3",
        "1;\n3;\n",
        "1\nLine 7",
        "Branch\n1\nLine 7",
        "Lines to lose, 2026;\n;\nid;Line No.;why\n5;1;old\n6;3,0;",
        ",outage\n0,1\n1,3",
        "branch note\n1 a\n3 b",
    ],
    ids=range(10),
)
def test_as_people_write_it(tmp_path, content):
    net = over(tmp_path, content)
    assert (guarded(net), net.notes) == ([1, 3], ())


def test_a_result_s_own_table(tmp_path):
    dopf.solve(NET, "btheta").save(tmp_path)
    assert guarded(with_outages(NET, tmp_path / "branches.csv")) == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("branch\n1\n4", "line 3: unknown branch '4'"),
        ("branch,why\n1,a\n,b", "line 3: its branch is missing"),
        ("branch,branch\n1,2", "line 1: two columns"),
        ("1,2\n2,3", "line 1: a table needs a column headed 'branch'"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"lost\.csv: {message}"):
        over(tmp_path, content)


def test_notes(tmp_path):
    assert "lists no outages" in over(tmp_path, "branch\n").notes[0]
    assert "from 'branch', not 'outage'" in over(tmp_path, "outage,branch\n1,2").notes[0]
    open_line = grids.edit(NET, "branches", 0, in_service=False)
    assert "branch 1 is listed as an outage" in with_outages(open_line, [1]).notes[0]
    assert with_outages(open_line, True).notes == ()


def test_from_python():
    own = with_outages(NET, [2])
    assert guarded(with_outages(own, None)) == [2]
    assert guarded(with_outages(own, True)) == [1, 2, 3]
    assert guarded(with_outages(own, False)) == guarded(with_outages(own, [])) == []
    for listed in ({1, "Line 7"}, np.array([1.0, 3.0]), pd.Index([3, 1]), range(1, 4, 2)):
        assert guarded(with_outages(own, listed)) == [1, 3]


@pytest.mark.parametrize("security", [1, [4], [1.5], [np.nan], [True], [(1, 2)], {1: 2}], ids=str)
def test_bad_objects_are_refused(security):
    with pytest.raises(InputError, match=r"^security: "):
        with_outages(NET, security)

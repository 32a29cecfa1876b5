import copy
import gzip
import re

import numpy as np
import pytest
from pypower.api import case30pwl, case118
from scipy.io import loadmat, savemat

from pyomo_dopf import InputError, read
from pyomo_dopf.grid.readers import named, text
from pyomo_dopf.grid.readers.matlab.mat_file import variables_of
from pyomo_dopf.grid.writers.matpower_writer import to_tables
from tests import grids
from tests.grid.readers.cases import CLEAN, assert_same


@pytest.fixture
def read_text(tmp_path):
    def reader(content, name="three.m"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name)

    return reader


def test_all_of_matpower_s_cases_load():
    files = named.library_cases("matpower")
    assert len(files) == 78
    for name, file in files.items():
        # The three largest are of one family with case_ACTIVSg10k; the benchmark reads them.
        if file.stat().st_size < 5e6:
            assert len(read(f"matpower:{name}").buses) >= 4


def test_trailing_code_converts_units():
    net = read("matpower:case33bw")
    assert net.buses.pd.sum() * net.base_mva == pytest.approx(3.715)
    assert net.branches.r[0] == pytest.approx(0.0922 / (12.66**2 / 10))
    buses = read("matpower:case141").buses
    assert buses.pd.sum() / np.hypot(buses.pd.sum(), buses.qd.sum()) == pytest.approx(0.85)
    assert read("matpower:case533mt_hi").base_mva == 50 / 3


def test_an_if_block_runs_only_when_true(read_text):
    source = named.locate("matpower:case8387pegase")[1].read_text()
    assert np.isinf(read_text(source).generators.pmax).sum() == 615
    assert np.isfinite(read_text(source.replace("fixed = 0;", "fixed = 1;")).generators.pmax).all()


def test_rts_gmlc_keeps_its_dc_line():
    net = read("matpower:case_RTS_GMLC")
    assert net.buses.id[[*net.dc_lines.from_bus, *net.dc_lines.to_bus]].tolist() == [113, 316]
    assert net.dc_lines.pmax.tolist() == [1.0]


@pytest.mark.parametrize("case", [case30pwl, case118])
def test_pypower_s_copy_of_a_case_is_matpower_s_and_is_left_alone(case):
    given = case()
    before = copy.deepcopy(given)
    ours, theirs = read(f"matpower:{case.__name__}"), read(given)
    np.testing.assert_equal(given, before)
    np.testing.assert_allclose(theirs.buses.pd, ours.buses.pd)
    np.testing.assert_allclose(theirs.branches.x, ours.branches.x)


def test_the_clean_file(read_text):
    net = read_text(CLEAN)
    assert net.buses.name.tolist() == ["O'Hare", "50% tap; [a]", "Zürich"]
    assert net.buses.pd.tolist() == [0, 0, 1.5]
    assert net.branches.rate_a.tolist() == [np.inf, 0.8, np.inf]
    assert net.generators.cost[1].coefficients == (0, 3000)
    assert (net.name, net.notes) == ("three", ())


RESPELLINGS = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "commas": re.sub(r"(?<=\w)\t", ", ", CLEAN),
    "no-break spaces": CLEAN.replace("\t", "\xa0"),
    "one line": CLEAN.replace(";\n\t", "; "),
    "no semicolons": CLEAN.replace(";\n", "\n"),
    "comments": CLEAN.replace(";\n", "; % it's [1 2];\n"),
    "continuations": CLEAN.replace("\t230", " ... kV\n 230"),
    "block comment": CLEAN + "%{\nmpc.baseMVA = 1;\n%}\n",
    "exponents": CLEAN.replace("150", "1.5E+02").replace("0.01", "1d-2"),
    "expressions": CLEAN.replace("\t80", "\t240/3"),
    "result columns": CLEAN.replace("0.9;", "0.9 31.2 NaN 0 0;").replace("\t360;", " 360 1 2 3 4;"),
    "another struct": CLEAN.replace("mpc", "grid"),
    "script": CLEAN.partition("\n")[2].replace("mpc", "grid"),
    "bracketed output": CLEAN.replace("mpc = three", "[mpc] = my-case.v2()") + "end",
    "no version": CLEAN.replace("mpc.version = '2';", ""),
    "double quotes": CLEAN.replace("'2'", '"2"').replace("'Zürich'", '"Zürich"'),
    "zero angle limits": CLEAN.replace("-360\t360", "0\t0"),
    "names in a table": CLEAN.replace("';\n\t'", "' 1;\n\t'").replace("ich';", "ich' 2;"),
    "kW": CLEAN.replace("150\t30", "150e3\t30e3") + "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;",
}


@pytest.mark.parametrize("name", RESPELLINGS)
def test_a_respelling_gives_the_same_network(read_text, name):
    assert_same(read_text(RESPELLINGS[name]), read_text(CLEAN))


def test_version_1_has_results_where_angle_limits_would_be(read_text):
    old = CLEAN.replace("mpc = three", "[baseMVA, bus, gen, branch, areas, gencost] = three")
    old = old.replace("mpc.", "").replace("-360\t360", "12 3 -12 -3")
    assert_same(read_text(old), read_text(CLEAN), ignore=["name"])


def test_a_tap_of_zero_keeps_its_shift():
    net = grids.ring(branches=[grids.branch(1, 4, tap=0, shift=-3)])
    assert (net.branches.tap[-1], net.branches.shift[-1]) == (1, np.radians(-3))


def test_what_is_passed_over_is_noted(read_text):
    net = read_text(CLEAN.replace("-360\t360", "0\t30", 1) + "mpc.reserves.req = 5;")
    assert net.branches.angle_min[0] == -np.inf
    assert "'reserves'" in net.notes[0]
    assert "one side only" in net.notes[1]


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["interface", "lossy_dc_line", "piecewise_cost"])
def test_mat_files(tmp_path, name, compressed):
    net = grids.edit(grids.ODD[name], "buses", 0, name="Zürich")
    case = to_tables(net)
    case["bus_name"] = np.array(case["bus_name"], dtype=object)
    savemat(tmp_path / "a.mat", {"saved": case}, do_compression=compressed)
    assert_same(read(tmp_path / "a.mat"), net)


def test_files_that_matlab_saved_are_read_as_scipy_reads_them():
    files = list((named.locate("matpower:case9")[1].parents[1] / "lib" / "t").glob("soln9_*.mat"))
    assert files
    for file in files:
        ours, theirs = variables_of(file.read_bytes()), loadmat(file)
        for table in ("bus_soln", "gen_soln", "branch_soln"):
            np.testing.assert_array_equal(ours[table], theirs[table])


def test_a_mat_file_of_separate_variables(tmp_path):
    savemat(tmp_path / "a.mat", to_tables(grids.triangle()))
    assert_same(read(tmp_path / "a.mat"), grids.triangle())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t2\t2\t0", "\t1\t2\t0", "bus 1 appears twice"),
        ("\t2\t3\t0.01", "\t2\t9\t0.01", "branch 3: its to end is unknown bus 9"),
        ("\t2\t0\t0\t150", "\t7\t0\t0\t150", "generator 2: its bus is unknown bus 7"),
        ("\t150\t30", "\tNaN\t30", r"bus 3 \(Zürich\): its real demand Pd is NaN"),
        ("\t150\t30", "\tInf\t30", "bus 3 .* is infinite"),
        ("\t80", "\tNaN", "branch 2 from bus 1 to bus 3: its rate_a is NaN"),
        ("\t80", "\t-80", "branch 2 .* negative"),
        ("200\t0;\n]", "200\t250;\n]", r"generator 2 at bus 2: .*Pmin \(250 MW\) is above"),
        ("1.1\t0.9;\n]", "0.9\t1.1;\n]", "bus 3 .*Vmin"),
        ("\t3\t1\t150", "\t3\t5\t150", "bus 3 .* type"),
        ("\t3\t1\t150", "\t3.5\t1\t150", "bus row 3: its number is 3.5"),
        ("\t2\t30\t0", "\t2\tNaN\t0", "generator 2 .* cost holds NaN"),
        ("\t2\t30\t0", "\t3\t30\t0", "generator 2: it announces 3 numbers and has 2"),
        ("\t2\t0\t0\t2\t30\t0;\n", "", "generator 2 has no cost"),
        ("\t150\t30", "\t150,5\t30", "line 8: this row has 14 values"),
        ("\t1.1\t0.9", "", "bus table has 11 columns"),
        ("= 100;", "= 0;", "baseMVA is 0"),
        ("mpc.gen =", "mpc.gens =", "no gen"),
        ("'2'", "'3'", "version is '3'"),
        ("function mpc", "function out", "returns 'out'"),
        ("mpc.version", "mpc.A = [1 2]; mpc.version", "'A' holds linear constraints"),
        ("mpc.version", "mpc.storage = [1 2]; mpc.version", "storage"),
    ],
)
def test_bad_data_is_named_with_its_file_and_element(read_text, old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=rf"three\.m: .*{message}"):
        read_text(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.m", b"", "empty"),
        ("a.m", b"% nothing", "no MATPOWER case"),
        ("a.m", b"\x89PNG\0\0\0\rIHDR" * 9, "binary"),
        ("a.m", gzip.compress(CLEAN.encode())[:-20], "cannot read"),
        ("a.raw", b"0, 100.0", "no known format.*PSS/E"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("a.mat", b"not a MAT-file", "not a readable MAT-file"),
        ("a.json", b'{\n"elements": }', "line 2"),
        ("a.json", b'{"a": 1, "a": 2}', "duplicate name 'a'"),
        ("a.json", b"[" * 100_000, "nested too deeply"),
    ],
    ids=range(10),
)
def test_files_that_are_no_case(read_text, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_text(content, name)


def test_the_size_limit_holds_after_unpacking(read_text, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_FILE", 10_000)
    savemat(tmp_path / "a.mat", {"bus": np.zeros(10_000)}, do_compression=True)
    for content in (b" " * 20_000, gzip.compress(b" " * 20_000), (tmp_path / "a.mat").read_bytes()):
        with pytest.raises(InputError, match="larger than the limit"):
            read_text(content)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("pglib:case118", "did you mean 'case118_ieee'"),
        ("matpower:case33wb", "did you mean 'case33bw'"),
        ("case9", "did you mean 'matpower:case9'"),
        ("pgilb:case14_ieee", "did you mean 'pglib:case14_ieee'"),
        ("dmeo", "did you mean 'demo'"),
        ("nowhere/at/all.m", "no such file$"),
        (".", "cannot read"),
        (3, "cannot read a case from"),
    ],
)
def test_a_case_that_is_not_there(case, message):
    with pytest.raises(InputError, match=message):
        read(case)


def test_a_missing_extra_gets_its_install_line(monkeypatch):
    monkeypatch.setattr(named.importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install .*\[cases\]"):
        read("pglib:case14_ieee")

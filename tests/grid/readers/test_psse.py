"""PSS/E RAW, and the other formats that powerio parses."""

import gzip
import re
import sys

import formats_raw
import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.cli import main

ORDER = "bus load shunt gen branch transformer area dc vsc correction multi section zone transfer"
ORDER += " owner facts switched gne machine"
USUAL = {
    "bus": "1,'Zürich',230,3,1,1,1,1.0,0\n2,'B',138,2,1,1,1,1.05,0\n3,'C',138,1,2,1,1,1.0,0",
    "load": "3,'1',1,1,1,150,30",
    "gen": "1,'G1',0,0,99,-99,1,0,100,0,1,0,0,1,1,100,200,0\n"
    "2,'1 ',0,0,99,-99,1,0,100,0,1,0,0,1,1,100,200,0",
    "branch": "1,2,'1',0,0.1,0\n1,-3,'A',0,0.1,0,80\n2,3,'1',0,0.1,0",
}
THREE_WINDINGS = (
    "1,2,3,'1',1,2,1,0,0,2,'T',{}\n0,0.05,50,0,0.1,50,0,0.15,50,1,0\n"
    "1.05,0,10,90\n0.9,0,0,80\n1,0,0,70"
)
CONVERTERS = "1,2,20,5,0,6,230\n3,2,20,15,0,6,230"


def raw(**sections):
    """A file of revision 33 with no comments, which PSS/E has no need of."""
    given = USUAL | sections
    body = "".join(f"{given[key]}\n0\n" if key in given else "0\n" for key in ORDER.split())
    return f"0, 100.0, 33, 0, 1, 60\nA title\n\n{body}Q\n"


@pytest.fixture
def read(tmp_path):
    def of(text):
        (tmp_path / "grid.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
        return dopf.read(tmp_path / "grid.txt")

    return of


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace(",", " "),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: gzip.compress(text.encode("utf-16")),
        lambda text: text.replace("\n0\n", "\n 0 / the end\n"),
        lambda text: "@!IC,SBASE\n" + text.removesuffix("Q\n"),
    ],
)
def test_sections_are_told_by_their_order(read, change):
    net = dopf.read(read(change(raw())), costs={"bus": [1, 2], "id": ["G1", 1], "c1": [10, 30]})
    assert net.buses.name[0] == "Zürich"
    assert net.branches.name.tolist() == ["1_2_1", "1_3_A", "2_3_1"]
    assert dopf.solve(net, "ptdf").objective == pytest.approx(90 * 10 + 60 * 30)


def test_limits_that_are_left_out_are_wide(read):
    units = read(raw(gen="1,'1',50")).generators
    assert (units.pmin[0], units.pmax[0], units.qmax[0]) == pytest.approx((-99.99, 99.99, 99.99))


def test_loads_draw_what_they_do_at_the_stored_voltage(read):
    net = read(raw(load="2,'1',1,1,1,50,10,3,2,5,4\n2,'2',0,1,1,99,99"))
    assert net.buses.pd[1] * 100 == pytest.approx(50 + 3 * 1.05 + 5 * 1.05**2)
    assert net.buses.qd[1] * 100 == pytest.approx(10 + 2 * 1.05 - 4 * 1.05**2)
    assert "depends on the voltage" in net.notes[0]


@pytest.mark.parametrize(("code", "near", "far"), [(1, 1.05, 0.9), (2, 241.5, 124.2)])
def test_a_transformer_with_a_correction_table(read, code, near, far):
    unit = f"1,2,0,'T',{code},2,1,0.01,-0.02,2,'',1\n0,0.1,50\n"
    unit += f"{near},0,10,90,0,0,1,0,1.1,.9,1.1,.9,33,1\n{far}"
    net = read(raw(transformer=unit, correction="1,0.9,2,1.1,3"))
    lines = net.branches
    assert (lines.tap[3], lines.shift[3]) == pytest.approx((1.05 / 0.9, np.radians(10)))
    assert lines.x[3] == pytest.approx(0.2 * 0.9**2 * 2.75)
    assert net.buses.bs[0] == pytest.approx(-0.02)
    assert re.search("1_2_T: its ratio and angle are held.*about 1 MW", " ".join(net.notes))


@pytest.mark.parametrize(("status", "on"), [(1, "111"), (2, "101"), (3, "110"), (4, "011")])
def test_three_windings_make_a_star(read, status, on):
    net = read(raw(transformer=THREE_WINDINGS.format(status)))
    star = net.branches.take(np.arange(3, 6))
    assert star.x.tolist() == [0.1, 0, 0.2]
    assert star.rate_a == pytest.approx([0.9, 0.8, 0.7])
    assert star.in_service.tolist() == [digit == "1" for digit in on]
    assert net.buses.id[star.to_bus].tolist() == [11] * 3


def test_dc_lines_are_held_at_their_schedules(read):
    vsc = "'V',1,0\n1,1,1,200,1,100,2\n3,2,1,40,1,100,2"
    dc = read(raw(dc=f"'D',1,5,-100,500\n{CONVERTERS}", vsc=vsc)).dc_lines
    assert dc.pmin == pytest.approx([1.002, 0.41]) == dc.pmax
    assert dc.loss0 == pytest.approx([0.002, 0.01])
    assert dc.to_bus.tolist() == [2, 2]
    assert dc.qmax_to[0] == pytest.approx(-np.tan(np.radians(15)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw().replace(" 33,", " 30,"), "revision 30.*psse2mpc"),
        ("1" + raw()[1:], "changes to another case"),
        (raw().partition("2,3,'1'")[0], "branch data.*cut short"),
        (raw(transformer="1,2,0,'1'\n0,0.1"), "transformer"),
        (raw(facts="'F',1,2,1"), "series FACTS device F"),
        (raw(machine="3,'1',1"), "induction machine at bus 3"),
        (raw(multi="'M',0,0,0,1"), "multi-terminal DC line M"),
        (raw(dc=f"'D',1,20,500,1\n{CONVERTERS}"), "would lose"),
        (raw(load="9,'1',1,1,1,5"), "unknown bus 9"),
    ],
    ids=lambda given: given[:20],
)
def test_refusals(read, text, message):
    with pytest.raises(dopf.InputError, match=rf"grid\.txt: .*{message}"):
        read(text)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(dopf.InputError, match="'formats' extra"):
        read(raw())


@pytest.mark.parametrize("token", ["psse34", "psse35", "psse-rawx", "pslf", "powerworld"])
def test_the_same_grid_in_other_formats(read, token):
    import powerio

    first = read(raw())
    commented = raw().replace("1,-3", "1,3")
    for section in ("LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER"):
        commented = commented.replace("\n0\n", f"\n0 / END, BEGIN {section} DATA\n", 1)
    other = read(powerio.emit(powerio.parse(commented.encode(), format="psse"), token).text)
    assert other.fingerprint == first.fingerprint
    assert other.buses.pd.tolist() == first.buses.pd.tolist()
    assert other.branches.rate_a.tolist() == first.branches.rate_a.tolist()
    assert other.generators.pmax.tolist() == [2, 2]


def test_the_common_data_format(read):
    card = (
        "   {0} Bus {0}     HV  1  1  {1} 1.060    0.0     21.7     12.7     40.0    42.4   132.0"
    )
    buses = [
        f"{card.format(*each)}  1.060    50.0   -40.0   0.0    0.0" for each in ((1, 3), (2, 2))
    ]
    line = (
        "   1    2  1  1 1 0  0.02      0.06        0.05      70     0     0    0 0  0.0       0.0"
    )
    head = [" 01/01/30 A TEST               100.0  2030 W Two buses", "BUS DATA FOLLOWS"]
    net = read(
        "\n".join([*head, *buses, "-999", "BRANCH DATA FOLLOWS", line, "-999", "END OF DATA"])
    )
    assert (*net.branches.x, *net.buses.pd) == pytest.approx((0.06, 0.217, 0.217))
    assert "no active power limits" in " ".join(net.notes)


def test_commands_need_costs_and_take_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.raw").write_text(raw(transformer=THREE_WINDINGS.format(0)), "utf-8")
    (tmp_path / "costs.csv").write_text("generator,c1\n1_G1,10\n2_1,30\n")
    for command in (["solve"], ["commit", "--hours", "2", "--method", "central"]):
        assert main([*command, "grid.raw"]) == 2
        assert "has no cost" in capsys.readouterr().err
    for out in ("grid.m", "grid.json"):
        assert main(["convert", "grid.raw", out, "--costs", "costs.csv"]) == 0
        assert "note: bus 11: it is added" in capsys.readouterr().err
        assert dopf.solve(out, "ptdf").objective == pytest.approx(2700)
    assert main(["convert", "grid.raw", "grid.xlsx"]) == 2
    assert (
        main(["split", "grid.raw", "--costs", "costs.csv", "--areas", "2", "--out", "parts"]) == 0
    )
    assert main(["solve", "parts", "--costs", "costs.csv"]) == 2
    formats_raw.main(["."])
    assert "1 of 1 are read" in capsys.readouterr().out

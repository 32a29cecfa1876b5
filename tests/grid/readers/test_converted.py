"""PowerModels' data and PyPSA's folders, and telling formats apart."""

import copy
import json
import math
import sys

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.writers.conversion import convert
from tests.grid.readers.cases import CLEAN, assert_same


def powermodels(per_unit=True):
    mw, degree = (0.01, math.pi / 180) if per_unit else (1, 1)
    unit = {"pmin": 0, "pmax": 200 * mw, "qmin": None, "qmax": None, "model": 2}
    line = {"br_r": 0.01, "br_x": 0.1, "angmin": -30 * degree, "angmax": 30 * degree}
    ends = {
        f"q{bound}{end}": sign * mw for bound, sign in (("min", -1), ("max", 2)) for end in "ft"
    }
    store = dict.fromkeys(("energy", "qmin", "qmax", "p_loss", "q_loss", "r", "x"), 0)
    store |= dict.fromkeys(("energy_rating", "charge_rating", "discharge_rating"), 9 * mw)
    return {
        "baseMVA": 100,
        "per_unit": per_unit,
        "bus": {str(k): {"index": k, "bus_type": 3 if k == 1 else 1} for k in (10, 2, 1, 4)},
        "load": {
            "1": {"load_bus": 4, "pd": 150 * mw, "qd": 0},
            "2": {"load_bus": 4, "pd": 1, "qd": 0, "status": 0},
        },
        "gen": {
            "7": unit | {"gen_bus": 1, "cost": [0, 10 / mw, 5]},
            "12": unit | {"gen_bus": 2, "model": 1, "cost": [0, 0, 200 * mw, 6000]},
        },
        "branch": {
            "1": line | {"f_bus": 1, "t_bus": 2, "b_fr": 0.1, "b_to": 0.1},
            "2": line | {"f_bus": 1, "t_bus": 10, "rate_a": 80 * mw},
            "3": line | {"f_bus": 2, "t_bus": 10, "b_fr": 0.2, "g_fr": 0.01},
        },
        "switch": {
            "1": {"f_bus": 10, "t_bus": 4, "state": 1},
            "2": {"f_bus": 1, "t_bus": 4, "state": 0},
        },
        "dcline": {
            "1": {"f_bus": 1, "t_bus": 10, "loss0": mw, "loss1": 0.1, **ends}
            | {"pminf": 0, "pmaxf": 50 * mw, "pmint": -8 * mw, "pmaxt": 0}
        },
        "storage": {
            "1": store | {"storage_bus": 2, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
        },
        "ne_branch": {"1": line},
    }


def test_powermodels_data_per_unit_or_not(tmp_path):
    data = powermodels()
    (tmp_path / "grid.dat").write_text(json.dumps(powermodels(per_unit=False)))
    net = dopf.read(data)
    assert data == powermodels()
    assert_same(net, dopf.read(tmp_path / "grid.dat"))
    assert net.generators.id.tolist() == [7, 12]
    assert (net.branches.charging[0], net.buses.bs[1]) == pytest.approx((0.2, 0.2))
    assert (net.dc_lines.qmin_to[0], net.dc_lines.qmax_to[0]) == pytest.approx((-0.02, 0.01))
    for text in ("ne_branch", "switch 1: it is closed", "about 1 MW"):
        assert text in " ".join(net.notes)
    # The DC line delivers 8 MW of 10. Of the other 142, the rated line lets 98 come from bus 1.
    with pytest.warns(UserWarning):
        assert dopf.solve(net, "ptdf").objective == pytest.approx(5 + 10 * 108 + 30 * 44)
    assert "its generators are numbered anew, from 1" in convert(net, tmp_path / "grid.m")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("multinetwork", True, "several networks"),
        ("per_unit", None, "per_unit"),
        ("gen 7 pmax", "2", "gen 7: its pmax is '2'"),
        ("gen 7 cost", 5, "gen 7"),
        ("gen 7 index", 12, "also that of"),
        ("load 1 load_bus", 5, "load 1: it is on unknown bus 5"),
        ("branch 1 br_x", None, "branch 1: it has no br_x"),
        ("branch 1", [], "branch 1"),
    ],
)
def test_powermodels_refusals(path, value, message):
    data = place = copy.deepcopy(powermodels())
    *keys, last = path.split()
    for key in keys:
        place = place[key]
    place[last] = value
    with pytest.raises(dopf.InputError, match=message):
        dopf.read(data)


FOLDER = {
    "snapshots": ",snapshot,objective,stores\n0,2030-01-01 00:00,2,2\n1,2030-01-01 02:00,2,2",
    "buses": "name,v_nom\n007,200\nNA,200\nlow,20",
    "line_types": "name,r_per_length,x_per_length\nown,0.1,0.4",
    "lines": "name,bus0,bus1,type,length,num_parallel,s_nom,s_max_pu\nl,007,NA,own,200,2,100,0.5",
    "transformers": "name,bus0,bus1,x,s_nom,tap_ratio,tap_side\nt,NA,low,0.2,200,1.25,1",
    "links": "efficiency,name,bus0,bus1,p_nom\n0.9,k,007,NA,10",
    "generators": "name,bus,p_nom,marginal_cost,active\n"
    "wind,007,100,,True\ngas,NA,200,50,True\nold,NA,200,1,False",
    "generators-p_max_pu": ",wind\n1,0.2\n0,1",
    "loads": "name,bus\ntown,low",
    "loads-p_set": ",town\n0,40\n1,100",
    "storage_units": "name,bus,p_nom,max_hours,efficiency_store\ns,NA,10,4,0.8",
}


@pytest.fixture
def folder(tmp_path):
    def of(**changes):
        for name, text in (FOLDER | changes).items():
            (tmp_path / f"{name}.csv").write_text(text + "\n")
        return tmp_path

    return of


def test_a_pypsa_folder(folder):
    result = dopf.solve(folder(), "btheta")
    lines = result.network.branches
    assert (*lines.x, *lines.tap) == pytest.approx((0.1, 0.1 * 1.25**2, 1, 0.8))
    assert result.network.dc_lines.loss1 == pytest.approx([0.1])
    # In the second snapshot the wind gives 20 MW and the store 8.
    assert result.objective == pytest.approx(2 * 50 * 72)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("links", "name,bus0,bus1,p_nom_extendable\nk,007,NA,True", "links 'k': an extendable"),
        ("links", "name,bus0,bus1,bus2\nk,007,NA,low", "more than two buses"),
        ("links", "name,bus0,bus1\nk,7,NA", "its bus0 is unknown '7'"),
        ("links", "name;bus0;bus1\nk;007;NA", "parted by commas"),
        ("links", "name,bus0,bus1,P nom\nk,007,NA,5", "write 'p_nom'"),
        ("links", "name,bus0,bus1,p_nom\nk,007,NA,5 MW", "not a number"),
        ("generators", "name,bus,committable\nwind,007,True", "committable"),
        ("generators", "name,bus,e_sum_max\nwind,007,5", "energy over all snapshots"),
        ("storage_units", "name,bus,cyclic_state_of_charge\ns,NA,True", "cyclic"),
        ("storage_units-inflow", ",s\n0,0\n1,1", "inflow"),
        ("lines-s_max_pu", ",l\n0,1\n1,0.5", "s_max_pu that changes"),
        ("loads-p_set", ",town\n0,40", "not the 2 of snapshots"),
        ("loads-p_set", ",town\n0,40\n1,", "a gap"),
        ("generators-marginal_cost-pw", "name,gas", "piecewise curves"),
        ("global_constraints", "name,constant\nco2,5", "global_constraints 'co2'"),
        ("snapshots", ",period,timestep\n0,2030,a\n1,2040,a", "investment periods"),
        ("line_types", "name\nother", "'pypsa' extra|unknown type"),
    ],
)
def test_pypsa_refusals(folder, name, text, message):
    with pytest.raises(dopf.InputError, match=message):
        dopf.read(folder(**{name: text}))


def test_foreign_json_gets_the_list_of_formats(tmp_path, monkeypatch):
    file = tmp_path / "map.json"
    file.write_text('{"type": "FeatureCollection", "features": []}')
    with pytest.raises(dopf.InputError, match=r"no known format.*PowerModels and pandapower"):
        dopf.read(file)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    file.write_text('{"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}')
    with pytest.raises(dopf.InputError, match="'pandapower' extra"):
        dopf.read(file)


@pytest.mark.parametrize("name", ["grid.raw", "grid.json", "grid.mat", "grid"])
def test_the_suffix_does_not_decide(tmp_path, name):
    (tmp_path / name).write_text(CLEAN, "utf-8")
    assert len(dopf.read(tmp_path / name).buses) == 3


def test_notes_on_matpower_fields_and_references(tmp_path):
    more = "mpc.user_constraints = [1 3 40];\nmpc.branch_currents.max = 1;\n"
    more += (
        "mpc.author = 'me';\nmpc.year = 2030;\nmpc.genfuel = {'coal'; 'ng'};\nmpc.areas = [1 1];\n"
    )
    (tmp_path / "grid.m").write_text(CLEAN.replace("\t2\t2\t0", "\t2\t3\t0") + more, "utf-8")
    assert dopf.read(tmp_path / "grid.m").notes == (
        "its field 'user_constraints' is not used",
        "its field 'branch_currents' is not used",
        "further reference buses in an island: bus 2 (50% tap; [a]); "
        "only the first one's angle is held",
    )

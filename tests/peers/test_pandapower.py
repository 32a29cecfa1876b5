"""Against pandapower itself. `make peers` installs it."""

import copy

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.costs import evaluate

pp = pytest.importorskip("pandapower")
peer = pytest.importorskip("formats_pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")


def pair():
    net = pp.create_empty_network(sn_mva=10)
    a, b = pp.create_bus(net, 110, index=4), pp.create_bus(net, 110, index=0)
    pp.create_line(net, a, b, 10, "149-AL1/24-ST1A 110.0", max_loading_percent=100)
    pp.create_ext_grid(net, a, index=3)
    pp.create_load(net, b, 20)
    return net


@pytest.mark.parametrize("seed", range(4))
def test_flows_costs_and_voltages_agree(seed):
    assert peer.compared(peer.random_network(seed)) == pytest.approx([0, 0, 0], abs=1e-7)


def test_a_file_keeps_its_costs_and_the_network_is_not_changed(tmp_path):
    net = peer.networks.case300()
    pp.to_json(net, str(tmp_path / "grid.json"))
    before = copy.deepcopy(net)
    costs = [dopf.solve(case, "ptdf").objective for case in (net, tmp_path / "grid.json")]
    assert pp.toolbox.nets_equal(net, before)
    pp.rundcopp(net)
    assert costs == pytest.approx([net.res_cost] * 2, rel=1e-7)


def test_no_costs_are_not_made_up():
    with pytest.raises(dopf.InputError, match=r"ext_grid 3.*no cost"):
        dopf.solve(pair(), "ptdf")
    priced = dopf.read(pair(), costs={"generator": ["ext_grid 3"], "c1": [7]})
    assert dopf.solve(priced, "ptdf").objective == pytest.approx(140)


def test_a_load_pays_for_what_it_draws():
    net = pair()
    load = pp.create_load(net, 0, 1, controllable=True, min_p_mw=0, max_p_mw=10)
    pp.create_pwl_cost(net, load, "load", [[0, 4, -50], [4, 10, -20]])
    pp.create_poly_cost(net, 0, "load", 5)
    ours = dopf.read(net)
    assert evaluate(ours.generators.cost[1], -6 / 10) == pytest.approx(-4 * 50 - 2 * 20)
    notes = " ".join(ours.notes)
    for text in ("ext_grid 3: it has no cost", "load 0: it is not dispatched", "taken as stated"):
        assert text in notes


@pytest.mark.parametrize("mw", [8, -8])
def test_a_dc_line_loses_what_it_does_in_a_power_flow(mw):
    net = pair()
    pp.create_dcline(net, 4, 0, mw, 3, 0.5, 1, 1)
    assert peer.dc_flow_error(dopf.read(net), net) < 1e-9


def test_what_is_not_modelled_is_named():
    net = pair()
    pp.create_impedance(net, 4, 0, 0.01, 0.1, 10, xtf_pu=0.2)
    with pytest.raises(dopf.InputError, match=r"impedance 0.*differs by direction"):
        dopf.read(net)
    pp.create_svc(net, 0, 1, -10, 1, 90)
    with pytest.raises(dopf.InputError, match="svc 0"):
        dopf.read(net)

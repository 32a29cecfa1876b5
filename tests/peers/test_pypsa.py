"""Against PyPSA itself. `make peers` installs it."""

import pytest

import pyomo_dopf as dopf

pypsa = pytest.importorskip("pypsa")
peer = pytest.importorskip("formats_pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("seed", range(4))
def test_costs_and_voltages_agree(seed):
    assert peer.cost_error(peer.random_network(seed)) < 1e-7
    assert peer.ac_voltage_error(peer.random_network(seed)) < 1e-5


def test_netcdf_is_read_and_the_network_is_not_changed(tmp_path):
    n = peer.random_network(1)
    before = n.copy()
    live = dopf.solve(n, "btheta").objective
    assert n.equals(before)
    n.export_to_netcdf(tmp_path / "grid.nc")
    assert dopf.solve(tmp_path / "grid.nc", "btheta").objective == pytest.approx(live)


def test_other_problems_are_refused(tmp_path):
    curved, uncertain = peer.random_network(1), peer.random_network(1)
    curved.add("Generator", "g", bus="a", p_nom=9, marginal_cost={0.0: 0, 0.5: 10, 1.0: 20})
    uncertain.set_scenarios({"low": 0.5, "high": 0.5})
    curved.export_to_csv_folder(tmp_path)
    for word, case in (("piecewise", curved), ("piecewise", tmp_path), ("scenarios", uncertain)):
        with pytest.raises(dopf.InputError, match=f"its {word}"):
            dopf.read(case)

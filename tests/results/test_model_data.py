import pytest
from egret.models.dcopf import solve_dcopf

import pyomo_dopf as dopf
from pyomo_dopf.grid.writers.egret_writer import to_egret
from tests import grids


@pytest.mark.parametrize("name", ["tap_and_shift", "piecewise_cost", "shunts", "isolated_bus"])
def test_egret_solves_what_we_write_to_the_same_cost(name):
    ours = dopf.solve(grids.ODD[name], "btheta").to_model_data()
    again = solve_dcopf(ours, "highs", solver_tee=False)
    assert again.data["system"]["total_cost"] == pytest.approx(ours.data["system"]["total_cost"])


def test_scaled_load_is_written_back():
    data = to_egret(grids.triangle())
    elements = dopf.solve(data, "btheta", load_scale=0.5).to_model_data().data["elements"]
    assert elements["load"]["load_3"]["p_load"] == elements["bus"]["3"]["pl"] == 75
    assert data["elements"]["load"]["load_3"]["p_load"] == 150


def test_ac_fields_have_the_signs_of_physics():
    elements = dopf.solve(grids.triangle(), "ac").to_model_data().data["elements"]
    line, bus = elements["branch"]["2"], elements["bus"]["3"]
    assert line["pf"] > -line["pt"] > 0 > bus["va"]
    assert bus["ql"] == pytest.approx(30)
    assert {"vm", "lmp", "qlmp"} <= bus.keys()
    assert "qg" in elements["generator"]["1"]


def test_a_result_with_no_point_or_of_another_network_is_refused():
    with pytest.raises(dopf.InputError, match="infeasible"):
        dopf.solve(grids.INFEASIBLE["load_above_capacity"], "btheta").to_model_data()
    with pytest.raises(dopf.InputError, match="another network"):
        dopf.solve(grids.triangle(), "btheta").to_model_data(grids.ring())

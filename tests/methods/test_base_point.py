from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.writers import matpower_writer
from pyomo_dopf.methods.base_point import base_point
from tests import grids


@cache
def optimum():
    return dopf.solve("pglib:case30_ieee", "ac")


def solved_case(digits=15):
    net, point = optimum().network, base_point(optimum().network, optimum())
    vm, va, pg, qg = (np.round(x, digits) for x in (point.vm, point.va, point.pg, point.qg))
    units = replace(net.generators, pg=pg, qg=qg, vg=vm[net.generators.bus])
    return replace(net, buses=replace(net.buses, vm=vm, va=va), generators=units)


def test_every_form_of_a_base_point_gives_the_same_answer(tmp_path):
    net = optimum().network
    default = dopf.solve(net, "d-lopf")
    assert default.details["base"] == "ac"
    assert default.details["base_seconds"] + default.details["model_seconds"] < default.seconds
    optimum().save(tmp_path / "out")
    (tmp_path / "renamed.json").write_bytes((tmp_path / "out" / "result.json").read_bytes())
    matpower_writer.write(solved_case(), tmp_path / "solved.m")
    data = optimum().to_model_data()
    data.write(str(tmp_path / "egret.json"))
    files = ("out", "out/result.json", "renamed.json", "solved.m", "egret.json")
    for base in (optimum(), data, *(str(tmp_path / name) for name in files)):
        assert dopf.solve(net, "d-lopf", base=base).objective == pytest.approx(default.objective)


def test_a_rounded_case_is_settled_by_a_power_flow():
    result = dopf.solve(optimum().network, "d-lopf", base=solved_case(3))
    assert "settled by a power flow" in result.details["base"]
    assert result.objective == pytest.approx(optimum().objective, rel=1e-3)


@pytest.mark.parametrize("method", ["d-lopf", "lossy-btheta"])
def test_a_base_point_may_be_for_another_demand(method):
    net = optimum().network
    scaled = dopf.solve(net, method, base=optimum(), load_scale=0.97)
    for base in (optimum(), solved_case()):
        result = dopf.solve(net.scale_load(0.97), method, base=base)
        assert result.objective == pytest.approx(scaled.objective)


@pytest.mark.parametrize(
    ("base", "words"),
    [
        (lambda: dopf.solve(grids.ring(), "ac"), "another network"),
        (lambda: "pglib:case14_ieee", "has 14 buses in service, not 30"),
        (
            lambda: grids.edit(solved_case(), "branches", 4, x=0.3),
            "branches differ in x, first at 5",
        ),
        (lambda: optimum().network, "not an AC solution"),
        (lambda: dopf.solve(optimum().network, "btheta"), "has no voltages"),
        (lambda: dopf.solve(optimum().network, "ac", max_iterations=2), "not solved"),
        (lambda: dopf.solve(optimum().network, "ac", load_scale=9), "no dispatch"),
        (lambda: "nowhere.m", "nowhere"),
    ],
)
def test_a_bad_base_point_is_refused(base, words):
    with pytest.raises(dopf.InputError, match=words):
        dopf.solve(optimum().network, "c-lopf", base=base())


def test_a_result_from_before_a_shunt_was_switched_is_refused():
    net = grids.edit(optimum().network, "buses", 9, bs=0.2)
    with pytest.raises(dopf.InputError, match="bus 10 is out of balance"):
        dopf.solve(net, "d-lopf", base=optimum())


@pytest.mark.parametrize("method", ["p-lopf", "lossy-ptdf"])
def test_a_failed_base_solve_is_never_used(method):
    result = dopf.solve(grids.INFEASIBLE["line_too_weak"], method)
    assert result.status == "infeasible" and "no base point" in result.message
    heavy = dopf.solve(grids.ring().scale_load(30), method, base="power-flow")
    assert heavy.status == "failed" and "does not converge" in heavy.message

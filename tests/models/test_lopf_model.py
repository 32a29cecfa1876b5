from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.methods.base_point import base_point
from pyomo_dopf.models import lopf
from pyomo_dopf.results.verify_linear import verify_linear

NET = dopf.read("pglib:case30_ieee")


@pytest.fixture(scope="module")
def base():
    return base_point(NET)


def capped(base, form):
    model = lopf.build(NET, base, form)
    model.cap = pyo.Constraint(expr=lopf.quantity(model, "pf", 1) <= 1.3)
    pyo.SolverFactory("dopf.lazy").solve(model)
    return model


def test_a_users_limit_holds_and_is_priced_in_either_form(base):
    sparse, dense = capped(base, "s"), capped(base, "d")
    linear = dense.parts.response.linear
    assert linear.end_flows(lopf.point(dense)[1])[0][0].real == pytest.approx(1.3)
    assert dense.cost() == pytest.approx(sparse.cost())
    assert lopf.prices(dense).real == pytest.approx(lopf.prices(sparse).real)


@pytest.mark.parametrize("form", ["s", "d"])
def test_a_users_limit_follows_the_demand(base, form):
    model = capped(base, form)
    lopf.set_demand(model, NET.scale_load(1.01))
    pyo.SolverFactory("dopf.lazy").solve(model)
    point, quantities = lopf.point(model)
    assert model.parts.response.linear.end_flows(quantities)[0][0].real == pytest.approx(1.3)
    assert verify_linear(NET.scale_load(1.01), base, point).size < 1e-6


def test_any_pyomo_solver_solves_the_written_rows(base):
    model = lopf.build(NET, base, "c")
    dopf.write_all_rows(model)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert model.cost() == pytest.approx(dopf.solve(NET, "c-lopf", base=base).objective)


def test_two_hours_are_blocks_of_one_model(base):
    model = pyo.ConcreteModel()
    model.hour = pyo.Block([0, 1])
    for hour, scale in enumerate([0.95, 1.0]):
        lopf.add_network(model.hour[hour], NET.scale_load(scale), base, lopf.Options("p"))
    model.ramp = pyo.Constraint(expr=model.hour[1].pg[2] - model.hour[0].pg[2] <= 0.01)
    model.objective = pyo.Objective(expr=sum(b.cost + b.move_cost for b in model.hour.values()))
    pyo.SolverFactory("dopf.lazy").solve(model)
    assert model.ramp.body() == pytest.approx(0.01)


def test_verification_sees_a_wrong_answer(base):
    assert verify_linear(NET, base, base).size < 1e-6
    turned = replace(base, va=base.va + 1e-3 * (NET.buses.id == 7))
    assert verify_linear(NET, base, turned).where == "real balance at bus 7"
    tight = replace(NET, branches=replace(NET.branches, rate_a=0.9 * NET.branches.rate_a))
    for reactive in (True, False):
        found = verify_linear(tight, base, base, reactive=reactive, own_losses=np.zeros(41, bool))
        assert found.where.startswith("rating of branch 1 ") and found.size > 0.1

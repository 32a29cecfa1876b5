"""Edits to what a builder declared, each against the same grid changed by hand."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.methods.dc_answer import changes_in
from pyomo_dopf.models import ac, btheta, component, kron_ptdf, ptdf
from tests import grids
from tests.plain_opf import with_storage

CURVED = grids.ring(gens=[grids.gen(3, 60, points=[(0, 0), (20, 240), (40, 700), (60, 1900)])])
RAMPED = grids.edit(grids.ring(), "generators", 0, ramp_up=0.1, ramp_down=0.3)
STORED = with_storage(grids.ring(), [2], charge_efficiency=0.9)
HOURS = {"profile": [0.5, 1.2, 0.8]}
whole_and_apart = pytest.mark.parametrize("build", [ptdf.build, kron_ptdf.build])


def first(m):
    return m.area[1] if hasattr(m, "area") else m


def same(m, net, **problem):
    result = dopf.solve(m)
    assert result.solved, result.message
    assert result.objective == pytest.approx(dopf.solve(net, **problem).objective, rel=1e-6)
    return result


@whole_and_apart
def test_a_user_may_take_the_names_that_the_model_does_not_use(build):
    m = build(grids.triangle())
    for block in {m, first(m)}:
        for name in ("ramp", "storage_state", "outage_limit"):
            block.add_component(name, pyo.Constraint(expr=first(m).pg[1] <= 9))
        block.injected, block.flow_of = pyo.Var(bounds=(0, 0.1)), pyo.Var()
    dopf.inject(m, 2, first(m).injected)
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 1) <= 9)
    assert dopf.solve(m).objective == pytest.approx(2700 - 10 * 30)


@whole_and_apart
def test_another_objective_is_verified_beside_a_piecewise_cost(build):
    m = build(CURVED)
    for goal in m.component_objects(pyo.Objective):
        goal.deactivate()
    first(m).pg[3].fix(0.3)
    m.goal = pyo.Objective(expr=first(m).pg[3] + 1)
    assert dopf.solve(m).objective == pytest.approx(1.3)


@whole_and_apart
def test_a_piecewise_cost_follows_a_wider_bound(build):
    m = build(CURVED)
    first(m).pg[3].bounds = 0.9, 2
    same(m, grids.edit(CURVED, "generators", 2, pmin=0.9, pmax=2))


@whole_and_apart
@pytest.mark.parametrize("rise", [0.05, 0.3])
def test_a_ramp_can_be_edited(build, rise):
    m = build(RAMPED, **HOURS)
    for row in first(m).ramp.values():
        row.set_value((-0.3, row.body, rise))
    same(m, grids.edit(RAMPED, "generators", 0, ramp_up=rise), **HOURS)


@pytest.mark.filterwarnings("ignore:.*charges and discharges at once")
@whole_and_apart
def test_a_store_follows_its_bounds(build):
    full = grids.edit(STORED, "storage", 0, energy=0.4)
    m = build(full)
    first(m).discharge[1].setub(0.3)
    same(m, grids.edit(full, "storage", 0, discharge_max=0.3))
    m = build(full)
    first(m).ps[1].fix(0)
    same(m, grids.ring())


@whole_and_apart
def test_a_store_may_start_from_another_energy_but_not_gain_any_later(build):
    m = build(STORED, **HOURS)
    state = first(m).storage_state
    state[1, 0].set_value(state[1, 0].body == 0.05)
    result = same(m, grids.edit(STORED, "storage", 0, energy=0.05), **HOURS)
    held = [100 * each.value for each in first(m).energy.values()]
    assert result.table("storage").energy.tolist() == pytest.approx(held, abs=1e-4)
    state[1, 1].set_value(state[1, 1].body == -0.05)
    assert "energy balance of storage 1" in dopf.solve(m).message


def test_a_store_may_start_from_another_energy_in_ac():
    m = ac.build(STORED)
    m.storage_state[1].set_value(m.storage_state[1].body == 0.05)
    (store,) = dopf.solve(m).table("storage").itertuples()
    assert (store.ps, store.energy) == pytest.approx((5, 0), abs=1e-3)


def test_prices_are_checked_while_only_the_demand_has_changed():
    m = btheta.build(with_storage(CURVED, [2]), soft_limits=True)
    m.pd[2] = 0.5
    assert dopf.solve(m).solved
    assert all(changes_in(each)[1] for each in (m, m.clone(), pickle.loads(pickle.dumps(m))))
    m.over.setub(0)
    assert not changes_in(m)[1]


def test_a_conflict_is_named_with_links_on_the_boundary():
    m = kron_ptdf.build(grids.INFEASIBLE["line_too_weak"], links="boundary")
    m.area[2].pd[4] = 9
    assert dopf.solve(m).status == "infeasible"


def test_injections_by_period_come_back_as_egrets_loads():
    m = ptdf.build(grids.triangle(), profile=[0.5, 1.0])
    dopf.inject(m, 3, pd.Series([0.1, 0.2]))
    dopf.inject(m, 2, {0: 0.0, 1: -0.1})
    same(m, dopf.solve(m).to_model_data())


def test_slips_are_refused_in_words():
    for build in (ptdf.build, kron_ptdf.build, ac.build, component.build):
        with pytest.raises(dopf.InputError, match="expected a Network"):
            build("demo")
    m = ptdf.build(grids.triangle())
    m.cost = m.cost + m.pg[1]
    with pytest.raises(dopf.InputError, match="cost contains itself"):
        dopf.solve(m)


def test_the_first_solve_of_a_model_warns_of_the_readers_notes(recwarn):
    halves = pd.date_range("2026", periods=2, freq="30min", tz="UTC")
    m = ptdf.build(grids.triangle(), profile=pd.Series([1, 0.5], halves))
    assert dopf.solve(m).solved and dopf.solve(m).solved
    (warning,) = (each for each in recwarn if each.category is UserWarning)
    assert "profile: row 2 is not an hour after" in str(warning.message)


def test_soft_limits_are_not_advised_where_they_are_on():
    net = grids.edit(STORED, "storage", 0, energy=0.0, final_energy=0.4)
    message = dopf.solve(net, "ptdf", soft_limits=True).message
    assert message.endswith("the energy of storage 1")

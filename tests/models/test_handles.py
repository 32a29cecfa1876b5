"""The handles of the DC models, each against the same grid changed by hand."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.models import angle_areas, btheta, kron_ptdf, ptdf
from tests import grids, mpi

NET = grids.ring(
    branches=[grids.branch(1, 4, 0.3, 60, tap=0.97, shift=-3)],
    dc_lines=[grids.dc_line(2, 5, 0, 10, loss1=0.02)],
    **{"if": {"map": [[1, 1], [1, -6]], "lims": [[1, -120, 120]]}},
)
BUILDERS = {
    "btheta": btheta.build,
    "ptdf": ptdf.build,
    "lines": kron_ptdf.build,
    "boundary": lambda net, **options: kron_ptdf.build(net, links="boundary", **options),
    "angles": angle_areas.build,
}
every_form = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
SECURE = {"security": True, "soft_limits": True}


def home(m, bus):
    return m.area[1 + (bus > 3)] if hasattr(m, "area") else m


def same(result, wanted):
    assert result.solved, result.message
    assert result.objective == pytest.approx(wanted.objective, rel=1e-6)
    for table, column in (("buses", "lmp"), ("branches", "pf")):
        ours, theirs = (each.table(table)[column].to_numpy() for each in (result, wanted))
        np.testing.assert_allclose(ours, theirs, atol=2e-2)


@every_form
@pytest.mark.parametrize("problem", [{}, SECURE], ids=["plain", "secure"])
def test_a_load_is_a_parameter(build, problem):
    m = build(NET, **problem)
    dopf.solve(m)
    for bus, load in ((4, 0.8), (1, 0.3)):
        home(m, bus).pd[bus] = load
        result = dopf.solve(m)
        assert result.buses.pd[bus] == pytest.approx(100 * load)
        same(result, dopf.solve(result.network, "btheta", **problem))
    assert NET.buses.pd[3] == 0.6


@every_form
def test_a_bus_that_had_no_load_can_shed_its_new_one(build):
    m = build(NET, soft_limits=True)
    home(m, 1).pd[1] = 9.0
    result = dopf.solve(m)
    assert result.solved and result.buses.shed[1] > 300
    wanted = dopf.solve(result.network, "btheta", soft_limits=True)
    assert result.objective == pytest.approx(wanted.objective, rel=1e-6)


@every_form
def test_pyomos_own_solver_sees_a_changed_load(build):
    linear = grids.triangle()
    m, solver = build(linear, security=[1]), pyo.SolverFactory("appsi_highs")
    for load in (0.5, 0.7):
        (m.area[2] if hasattr(m, "area") else m).pd[3] = load
        solver.solve(m)
        assert pyo.value(m.objective) == pytest.approx(1000 * load)


@every_form
def test_a_corridor_limit_is_an_interface_and_is_priced_as_one(build):
    m = build(NET)
    m.corridor = pyo.Constraint(expr=2 * dopf.flow(m, 3) + 2 * dopf.flow(m, 7) <= 0.4)
    cuts = NET.interfaces.with_rows(
        id=[2], name=[""], members=[((3, 1.0), (7, 1.0))], lower=[-np.inf], upper=[0.2]
    )
    wanted = dopf.solve(replace(NET, interfaces=cuts), "btheta")
    assert wanted.table("interfaces").price[2] > 1
    same(dopf.solve(m), wanted)
    same(dopf.solve(m, "central"), wanted)
    assert 100 * pyo.value(dopf.flow(m, 2)) == pytest.approx(wanted.branches.pf[2], abs=1e-3)
    crossing = 100 * pyo.value(dopf.flow(m, ("interface", 1)))
    assert crossing == pytest.approx(wanted.table("interfaces").pf[1], abs=1e-3)


@every_form
def test_a_flow_in_the_cost_is_in_the_prices(build):
    m = build(NET)
    m.toll = pyo.Objective(expr=900 * dopf.flow(m, 3) ** 2)
    before = dopf.solve(m, tol=1e-8)
    home(m, 4).pd[4] = 0.6001
    slope = (dopf.solve(m, tol=1e-8).objective - before.objective) / 0.01
    assert before.buses.lmp[4] == pytest.approx(slope, abs=0.02)


@every_form
@pytest.mark.parametrize("problem", [{}, SECURE], ids=["plain", "secure"])
def test_a_device_enters_the_balance_and_every_flow(build, problem):
    m = build(NET, **problem)
    flow = dopf.flow(m, 2)
    dopf.solve(m)
    block = home(m, 3)
    block.relief = pyo.Var(bounds=(0, 0.2))
    block.relief_cost = pyo.Objective(expr=100 * 12 * block.relief)
    dopf.inject(m, 3, block.relief)
    dopf.inject(m, 3, -0.05)
    by_hand = grids.edit(NET.with_generator(3, 0, 20, price=12), "buses", 2, pd=0.55)
    result, wanted = dopf.solve(m), dopf.solve(by_hand, "btheta", **problem)
    same(result, wanted)
    assert result.buses.injected[3] == pytest.approx(15, abs=1e-3)
    assert 100 * pyo.value(flow) == pytest.approx(wanted.branches.pf[2], abs=1e-3)


@every_form
def test_the_handles_go_by_period(build):
    m = build(NET, profile=[0.8, 1.0])
    home(m, 4).pd[4, 1] = 0.7
    dopf.inject(m, 2, [0.1, -0.1])
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 7, period=0) <= 0.3)
    result = dopf.solve(m)
    first = btheta.build(grids.edit(NET.scale_load(0.8), "buses", 1, pd=0.22))
    first.corridor = pyo.Constraint(expr=dopf.flow(first, 7) <= 0.3)
    second = grids.edit(grids.edit(NET, "buses", 1, pd=0.5), "buses", 3, pd=0.7)
    wanted = dopf.solve(first).objective + dopf.solve(second, "btheta").objective
    assert result.solved and result.objective == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("build", [btheta.build, ptdf.build, kron_ptdf.build])
def test_what_a_user_lifts_or_widens_is_not_held_against_the_answer(build):
    m = build(grids.triangle())
    m.limit[2 if build is btheta.build else ("branch", 2)].deactivate()
    assert dopf.solve(m).objective == pytest.approx(1500)
    block = m.area[1] if hasattr(m, "area") else m
    block.pg[2].setlb(-0.2)
    result = dopf.solve(m)
    assert result.solved and result.objective == pytest.approx(1700 - 600)


def test_limits_after_outages_can_be_read_and_lifted():
    m = ptdf.build(grids.triangle(rate=100), security=[3])
    m.pd[3] = 0.9
    m.limit.deactivate()
    assert dopf.solve(m).solved
    m.pd[3] = 1.5
    assert dopf.solve(m).status == "infeasible"
    m.outage_limit[2, 3, 1].deactivate()
    assert dopf.solve(m).objective == pytest.approx(1500)


def test_a_broken_balance_is_not_called_solved():
    m = btheta.build(NET)
    m.balance[4].deactivate()
    result = dopf.solve(m)
    assert result.status == "failed" and "balance at bus 4" in result.message


def test_a_users_own_constraint_is_verified_and_named_in_a_conflict(monkeypatch):
    m = ptdf.build(grids.triangle())
    m.cap = pyo.Constraint(expr=m.pg[1] + m.pg[2] <= 1.0)
    result = dopf.solve(m)
    assert result.status == "infeasible" and "cap" in result.message
    monkeypatch.setattr(
        "pyomo_dopf.algorithms.problem.agent.stated_constraints", lambda _: [m.balance[1]]
    )
    result = dopf.solve(m)
    assert result.status == "failed" and "constraint cap" in result.message


@pytest.mark.parametrize("build", [ptdf.build, kron_ptdf.build])
def test_a_network_inside_a_users_model_is_found(build):
    m = pyo.ConcreteModel()
    m.grid = pyo.Block(rule=lambda _: build(grids.triangle()))
    m.relief = pyo.Var(bounds=(0, 0.3))
    m.profit = pyo.Objective(expr=-2000 * m.relief, sense=pyo.maximize)
    dopf.inject(m, 3, m.relief)
    result = dopf.solve(m)
    assert result.solved and result.objective == pytest.approx(1200 + 600)
    assert m.component("dual") is None


def test_an_integer_and_a_nonlinear_device_are_solved_and_verified():
    m = ptdf.build(grids.triangle())
    m.on = pyo.Var(within=pyo.Binary)
    m.start_cost = pyo.Objective(expr=500 * m.on)
    dopf.inject(m, 3, 0.3 * m.on)
    assert dopf.solve(m).objective == pytest.approx(1700)
    m = ptdf.build(grids.triangle())
    m.current = pyo.Var(bounds=(0, 0.1), initialize=0.05)
    dopf.inject(m, 3, m.current - m.current**2)
    result = dopf.solve(m)
    assert result.solved and result.objective == pytest.approx(2700 - 9 * 50, rel=1e-5)


@every_form
def test_a_copy_has_handles_of_its_own(build):
    m = build(NET, **SECURE)
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 7) <= 0.5)
    cost = dopf.solve(m).objective
    for other in (m.clone(), copy.deepcopy(m), pickle.loads(pickle.dumps(m))):
        home(other, 4).pd[4] = 0.2
        assert dopf.solve(other).objective < cost - 1
    assert dopf.solve(m).objective == pytest.approx(cost)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: dopf.flow(m, 99), "no branch 99"),
        (lambda m: dopf.flow(m, 7), "branch 7 is out of service"),
        (lambda m: dopf.flow(m, 1, period=1), "period must be from 0 to 0"),
        (lambda m: dopf.inject(m, 9, 0.1), "no bus 9"),
        (lambda m: dopf.inject(m, 1, "much"), "not a number or a Pyomo expression"),
        (lambda m: dopf.inject(m, 1, [0.1, 0.2]), "one for each period"),
        (lambda m: dopf.flow(pyo.ConcreteModel(), 1), "has no network"),
        (lambda m: dopf.solve(m, "kron-admm"), "solved by ptdf"),
        (lambda m: dopf.solve(m, security=True), "give it to the model's build"),
        (lambda m: (m.pd[1].set_value(np.inf), dopf.solve(m)), "pd.1. is inf"),
        (lambda m: (m.pd[1].set_value("5"), dopf.solve(m)), "pd.1. is '5'"),
    ],
)
def test_a_wrong_call_is_refused(call, words):
    with pytest.raises(dopf.InputError, match=words):
        call(ptdf.build(grids.ODD["out_of_service"]))


SPREAD = """
import pyomo.environ as pyo, pyomo_dopf as dopf
from mpi4py import MPI
from pyomo_dopf.models import kron_ptdf

m = kron_ptdf.build(dopf.read("demo"), 2, security=True, soft_limits=True, comm=MPI.COMM_WORLD)
m.corridor = pyo.Constraint(expr=dopf.flow(m, 5) <= -0.05)
dopf.inject(m, 10, -0.2)
dopf.solve(m)
for block in m.area.values():
    if 20 in block.pd:
        block.pd[20] = 0.7
result = dopf.solve(m)
if not MPI.COMM_WORLD.rank:
    print(result.status, result.objective, result.buses.lmp.sum())
"""


def test_the_handles_work_across_processes():
    printed = mpi.printed(SPREAD)
    m = btheta.build(dopf.read("demo"), **SECURE)
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 5) <= -0.05)
    dopf.inject(m, 10, -0.2)
    m.pd[20] = 0.7
    wanted = dopf.solve(m)
    assert printed.startswith("solved")
    cost, prices = map(float, printed.split()[1:])
    assert cost == pytest.approx(wanted.objective, rel=1e-6)
    assert prices == pytest.approx(wanted.buses.lmp.sum(), rel=1e-3)


@every_form
def test_prices_are_those_of_a_cost_when_a_profit_is_maximised(build):
    m = build(NET)
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 7) <= 0.3)
    wanted = dopf.solve(m)
    m.objective.expr, m.objective.sense = -m.objective.expr, pyo.maximize
    result = dopf.solve(m)
    same(replace(result, objective=-result.objective), wanted)

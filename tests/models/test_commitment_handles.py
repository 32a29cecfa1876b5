"""Each handle of a commitment, against the same instance changed by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.unit import Unit
from pyomo_dopf.grid.network import Interfaces
from pyomo_dopf.models import commitment
from tests import commitments

CASE = commitments.secure(commitments.small(8, hours=2))
ZONES = commitments.halves(CASE)
IDS = CASE.net.buses.id.tolist()
# Zones, the form, and how it is solved.
WAYS = [
    (None, "shift-factors", "central"),
    (ZONES, "shift-factors", "zonal-admm"),
    (ZONES, "angles", "central"),
]


def cut(case, branch, upper):
    """The instance with an interface of one branch."""
    cuts = Interfaces([1], [""], members=[((branch, 1.0),)], lower=[-np.inf], upper=[upper])
    return replace(case, net=replace(case.net, interfaces=cuts), case=None)


def loaded(case, bus, amounts):
    return replace(case, demand=case.demand + np.outer(np.equal(IDS, bus), amounts))


def exact(case, form="shift-factors", **options):
    return dopf.commit(case, "central", mip_gap=0, security=form != "angles", **options)


@cache
def plain(form="shift-factors"):
    return exact(CASE, form)


def built(case, zones, form, **options):
    return commitment.build(case, zones, form=form, security=form != "angles", **options)


def assert_same(m, method, expected):
    """The model with the expected states has the expected cost and prices."""
    for block in m.zone.values() if method != "central" else ():
        for (unit, t), on in block.on.items():
            on.fix(expected.commitment.loc[unit, t + 1])
    result = dopf.solve(m, method, mip_gap=0) if method == "central" else dopf.solve(m)
    assert (result.status, result.method) == ("solved", method), result.message
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    np.testing.assert_allclose(result.prices, expected.prices, atol=0.02)
    return result


@pytest.mark.parametrize(("zones", "form", "method"), WAYS)
def test_demand_flow_and_injection_together(zones, form, method):
    by_hand = loaded(loaded(CASE, IDS[-1], [0.0, 0.1]), IDS[1], [0.05, -0.1])
    free = exact(by_hand, form)
    branch, limit = 2, 0.97 * free.table("flows").pf[2].max() / 100
    by_hand = cut(by_hand, branch, limit)
    expected = exact(by_hand, form)
    assert expected.table("interface_flows").price.max() > 0.1

    m = built(cut(CASE, branch, 9.0), zones, form)
    # Asked for first, a flow must follow the later changes.
    m.corridor = pyo.Constraint(range(2), rule=lambda m, t: dopf.flow(m, branch, t) <= limit)
    m.zone[len(m.zone)].pd[IDS[-1], 1] += 0.1
    dopf.inject(m, IDS[1], [-0.05, 0.1])
    result = assert_same(m, method, expected)
    np.testing.assert_allclose(result.instance.demand, loaded(CASE, IDS[-1], [0.0, 0.1]).demand)
    assert result.table("prices").injected[IDS[1]].tolist() == pytest.approx([-5, 10])
    for row in result.table("flows").itertuples():
        flow = pyo.value(dopf.flow(m, row.Index, row.period - 1))
        assert 100 * flow == pytest.approx(row.pf, abs=1e-2)
    crossing = pyo.value(dopf.flow(m, ("interface", 1), 0))
    assert crossing == pytest.approx(pyo.value(dopf.flow(m, branch, 0)))
    again = exact(result.to_model_data(), form)
    assert again.objective == pytest.approx(free.objective)


@pytest.mark.parametrize(("zones", "form", "method"), WAYS[:2])
def test_a_users_priced_device_is_a_unit(zones, form, method):
    bus = int(plain().prices.mean(axis=1).idxmax())
    unit = Unit(
        np.tile([0, 0.3], (2, 1)), np.tile([0, 150.0], (2, 1)), np.ones(2, int), thermal=False
    )
    net = CASE.net.with_generator(bus, 0, 30)
    expected = exact(replace(CASE, net=net, case=net, units=(*CASE.units, unit)))
    assert expected.objective < plain().objective - 100

    m = built(CASE, zones, form)
    block = m.zone[ZONES[bus] if zones else 1]
    block.turbine = pyo.Var(range(2), bounds=(0, 0.3))
    block.fuel = pyo.Objective(expr=500 * sum(block.turbine.values()))
    dopf.inject(m, bus, block.turbine)
    assert_same(m, method, expected)


def test_a_model_is_solved_again_at_another_demand_and_sheds_where_it_had_none():
    case = replace(CASE, demand=CASE.demand * np.not_equal(IDS, IDS[2])[:, None])
    m = commitment.build(case, soft_limits=True)
    assert_same(m, "central", exact(case, soft_limits=True))
    m.zone[1].pd[IDS[2], 0] = 50.0
    result = assert_same(m, "central", exact(loaded(case, IDS[2], [50, 0]), soft_limits=True))
    assert result.table("prices").shed[IDS[2]].iloc[0] > 3000


def test_a_lifted_limit_is_not_verified():
    m = commitment.build(CASE, ZONES)
    for rows in (m.external_outages, *(block.internal_outages for block in m.zone.values())):
        rows.deactivate()
    assert plain("angles").objective < plain().objective
    assert_same(m, "central", plain("angles"))


def test_a_conflict_names_the_users_constraint_and_too_much_demand_its_period():
    m = commitment.build(CASE)
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 1, 1) >= 50)
    assert "corridor" in dopf.solve(m).message
    m.zone[1].pd[IDS[0], 1] = 1e3
    assert "in period 2, the grid has" in dopf.solve(m).message


def test_a_commitment_inside_a_users_model():
    outer = pyo.ConcreteModel()
    outer.grid = commitment.build(CASE, ZONES)
    for block in outer.grid.zone.values():
        for (unit, t), on in block.on.items():
            on.fix(plain().commitment.loc[unit, t + 1])
    result = dopf.solve(outer)
    assert result.solved
    assert result.objective == pytest.approx(plain().objective, rel=1e-6)


def test_outages_by_list():
    lost = plain().table("binding").query("outage > 0").outage.unique().tolist()
    result = dopf.solve(commitment.build(CASE, security=lost[:1]))
    assert result.details["outages"] == 1
    assert set(result.table("binding").outage) <= {0, lost[0]}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: commitment.build(CASE, form="angle"), "did you mean 'angles'"),
        (lambda: commitment.build(CASE, security=[999]), "unknown branch 999"),
        (lambda: dopf.flow(commitment.build(CASE), 1), "period must be from 0 to 1"),
        (lambda: dopf.solve(commitment.build(CASE), rho=1.0), "rho"),
        (lambda: dopf.solve(commitment.build(CASE, ZONES, external="lagged"), "central"), "lagged"),
    ],
)
def test_bad_calls(call, words):
    with pytest.raises(dopf.InputError, match=words):
        call()

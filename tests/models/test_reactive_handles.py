"""The handles on the models with reactive power, against grids that were changed by hand."""

import functools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.methods.base_point import base_point
from pyomo_dopf.models import ac, component, lopf, lossy, nodal
from pyomo_dopf.models.parts import reactive
from tests import grids


def grid(**more):
    """The congested ring with a dead bus, an empty one with a shunt, and a lossy DC line."""
    return grids.ring(
        buses=[grids.bus(7, 500, kind=4), grids.bus(8, gs=2, bs=5)],
        branches=[grids.branch(3, 8, rate=30)],
        dc_lines=[grids.dc_line(1, 4, 0, 10, loss0=0.5, loss1=0.03, q=5)],
        **more,
    )


NET = grid()


@functools.cache
def base():
    return base_point(NET)


def linearised(form, **options):
    def build(net, soft_limits=False):
        return lopf.build(net, base(), form, soft_limits=soft_limits, **options)

    return build


def with_losses(build):
    return lambda net, soft_limits=False: build(net, base(), soft_limits)


LINEAR = {form: linearised(form) for form in "sdcp"}
LINEAR |= {"sparse c": linearised("c", keep_state=True), "cut d": linearised("d", truncation=0.1)}
LOSSY = {"btheta": with_losses(lossy.build_btheta), "ptdf": with_losses(lossy.build_ptdf)}
EXACT = {"ac": ac.build, "component": component.build, "nodal": nodal.build}
BUILDERS = EXACT | LINEAR
MAIN = [*EXACT, "s", "d"]


def home(m, bus):
    return m.bus[bus] if hasattr(m, "bus") else m.node[bus] if hasattr(m, "node") else m


def solved(m, method="central", **options):
    result = dopf.solve(m, method, **options)
    assert result.solved, result.message
    return result


@functools.cache
def _by_hand(form, net, soft_limits):
    if form is None:
        return dopf.solve(net, "ac", soft_limits=soft_limits)
    return solved(LINEAR[form](net, soft_limits))


def by_hand(name, net, soft_limits=False):
    return _by_hand(None if name in EXACT else name, net, soft_limits)


def assert_alike(result, expected, extra=0.0, rel=1e-6, price=1e-2):
    assert result.objective == pytest.approx(expected.objective + extra, rel=rel)
    assert result.buses.lmp.tolist() == pytest.approx(
        expected.buses.lmp.tolist(), abs=price, nan_ok=True
    )


LOADED = grids.edit(grids.edit(NET, "buses", 2, pd=0.56), "buses", 3, qd=0.2)


@pytest.mark.parametrize("name", MAIN)
def test_demand_is_a_parameter_under_either_solver(name):
    m, expected = BUILDERS[name](NET), by_hand(name, LOADED)
    home(m, 3).pd[3], home(m, 4).qd[4] = 0.56, 0.2
    pyo.SolverFactory("dopf.lazy").solve(m)
    assert m.objective() == pytest.approx(expected.objective, abs=0.1)
    home(m, 3).pd[3], home(m, 4).qd[4] = 0.5, 0.12
    result = solved(m)
    assert_alike(result, by_hand(name, NET))
    assert "injected" not in result.buses


def composed(build, net=NET):
    """A limit on a flow, and a device that is declared after it and runs inside its range."""
    m = build(net)
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 6) >= -0.3)
    bus = home(m, 3)
    bus.relief = pyo.Var(bounds=(0, 0.5))
    bus.relief_cost = pyo.Objective(expr=2000 * bus.relief + 5000 * bus.relief**2)
    dopf.inject(m, 3, bus.relief)
    return m


@pytest.mark.parametrize("name", ["ac", *LINEAR])
def test_a_flow_and_a_device_are_an_interface_and_less_demand(name):
    m = composed(BUILDERS[name])
    result, relief = solved(m), home(m, 3).relief.value
    assert 0.01 < relief < 0.49 and result.buses.injected[3] == pytest.approx(100 * relief)
    assert result.branches.pf[6] == pytest.approx(-30, abs=1e-3)
    assert result.branches.pf[2] == pytest.approx(100 * pyo.value(dopf.flow(m, 2)), abs=1e-3)
    assert result.buses.lmp[3] == pytest.approx(20 + 100 * relief, abs=1e-2)
    limited = grid(**{"if": {"map": [[1, 6]], "lims": [[1, -30, 999]]}})
    expected = by_hand(name, grids.edit(limited, "buses", 2, pd=0.5 - relief))
    assert result.objective == pytest.approx(
        expected.objective + home(m, 3).relief_cost(), rel=1e-6
    )
    assert dopf.ac_error(result).slack_mw == pytest.approx(
        dopf.ac_error(expected).slack_mw, abs=0.05
    )


@pytest.mark.parametrize("name", ["ac", "s", "c", "p"])
def test_prices_are_finite_differences_through_the_parameters(name):
    m = composed(BUILDERS[name])
    buses = solved(m).buses
    for demand, prices in (("pd", "lmp"), ("qd", "lmp_q"))[: 1 + (name != "p")]:
        param, costs = m.component(demand)[6], []
        for step in (1e-3, -2e-3):
            param.value += step
            solved(m)
            costs.append(m.objective() + m.relief_cost())
        param.value += 1e-3
        assert buses[prices][6] == pytest.approx((costs[0] - costs[1]) / 0.2, abs=0.01)


@functools.cache
def central(demand):
    m = composed(ac.build)
    m.pd[4] = demand
    return solved(m)


@pytest.mark.parametrize("name", ["component", "nodal"])
def test_a_composed_model_is_solved_centrally_and_apart(name):
    m = composed(EXACT[name])
    home(m, 4).pd[4] = 0.61
    assert_alike(first := solved(m), central(0.61))
    apart = solved(m, m.form.method, **({"warm_start": first} if name == "component" else {}))
    assert_alike(apart, central(0.61), rel=1e-3, price=0.2)
    assert apart.buses.pd[4] == pytest.approx(61) and apart.network.buses.pd[3] == 0.61
    assert apart.buses.injected[3] == pytest.approx(central(0.61).buses.injected[3], abs=0.2)
    assert solved(m, m.form.method).iterations <= min(apart.iterations, 20)


def test_prices_are_of_the_cost_when_its_negative_is_maximised():
    for name in ("ac", "d"):
        m = BUILDERS[name](NET)
        m.objective.set_value(-m.objective.expr)
        m.objective.sense = pyo.maximize
        expected = by_hand(name, NET)
        assert_alike(solved(m), expected, extra=-2 * expected.objective)


@pytest.mark.parametrize("name", ["nodal", "d"])
def test_an_interface_is_the_sum_of_its_flows(name):
    m = BUILDERS[name](grid(**{"if": {"map": [[1, 1], [1, -6]], "lims": [[1, -999, 999]]}}))
    m.corridor = pyo.Constraint(expr=dopf.flow(m, ("interface", 1)) <= 0.75)
    assert solved(m).table("interfaces").pf[1] == pytest.approx(75, abs=1e-3)


SHORT = grids.edit(NET, "buses", 7, pd=4.0)
UNRATED = grids.edit(NET, "branches", 0, rate_a=np.inf)


@pytest.mark.parametrize("name", MAIN)
def test_a_bus_that_had_no_demand_can_shed(name):
    m = BUILDERS[name](NET, soft_limits=True)
    home(m, 8).pd[8] = 4.0
    result = solved(m)
    expected = by_hand(name, SHORT, soft_limits=True)
    assert result.buses.shed[8] > 50
    assert result.objective == pytest.approx(expected.objective, rel=1e-5)


def lift_first_rating(m):
    if hasattr(m, "line"):
        rows = m.line[1].limit_from, m.line[1].limit_to
    elif hasattr(m, "node"):
        rows = m.node[1].limit[1, "from"], m.node[2].limit[1, "to"]
    else:
        rows = (m.limit_from[1], m.limit_to[1]) if hasattr(m, "limit_to") else (m.limit,)
    for row in rows:
        row.deactivate()


@pytest.mark.parametrize("name", ["ac", "component", "nodal", "d"])
def test_a_lifted_limit_and_a_wider_bound_are_verified_as_restated(name):
    m = BUILDERS[name](grids.edit(NET, "generators", 0, pmax=1.5))
    lift_first_rating(m)
    (m.generator[1].pg if name == "component" else home(m, 1).pg[1]).setub(2.5)
    result = solved(m)
    expected = by_hand(name, UNRATED)
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert result.generators.pg[1] > 160 and result.branches.pf[1] > 80


def test_a_second_ac_solve_starts_from_the_first_and_fixed_values_stay():
    m = ac.build(dopf.read("pglib:case14_ieee"))
    m.pg[2].fix(0.25)
    first = solved(m)
    m.pd[5] = 1.01 * m.pd[5].value
    again = solved(m)
    assert (first.details["start"], again.details["start"]) == ("level", "last point")
    assert again.iterations < first.iterations and again.generators.pg[2] == pytest.approx(25)


def test_the_ac_model_takes_a_users_lazy_rows():
    m = ac.build(NET)
    m.caps = dopf.LazyConstraint(dopf.MatrixFamily(m.pg.values(), np.eye(2), upper=[0.9, 9]))
    assert solved(m).generators.pg[1] == pytest.approx(90, abs=1e-3)


@pytest.mark.parametrize(
    "method", ["ac", "s-lopf", "d-lopf", "p-lopf", "lossy-ptdf", "component-admm", "nodal-sdp"]
)
def test_a_limit_with_a_penalty_is_passed_at_that_price(method):
    net = grid(**{"if": {"map": [[1, 6]], "lims": [[1, -30, 30]]}})
    net = grids.edit(grids.edit(net, "branches", 0, penalty=4.0), "interfaces", 0, penalty=3.0)
    is_linear = method.endswith(("lopf", "ptdf"))
    result = dopf.solve(net, method, base=base() if is_linear else None)
    line, cut = result.branches.overload[1], result.table("interfaces").overload[1]
    assert result.solved and line > 10 and cut > 10 and result.buses.shed.sum() == 0
    assert result.branches.price[1] == pytest.approx(4, abs=0.05)
    assert result.objective == pytest.approx(result.generators.cost.sum() + 4 * line + 3 * cut)
    assert result.branches.overload.sum() == line


@pytest.mark.parametrize("method", ["ac", "d-lopf"])
def test_a_cost_that_the_dispatch_does_not_have_is_not_solved(method, monkeypatch):
    given, priced = base(), reactive.add_cost
    monkeypatch.setattr(reactive, "add_cost", lambda *terms: priced(*terms) + 1.0)
    result = dopf.solve(NET, method, **({} if method == "ac" else {"base": given}))
    assert result.status == "failed" and "its dispatch costs" in result.message


STORE = {"id": [1], "name": [""], "bus": [2], "energy": [0.2], "energy_max": [1.0]}
STORE |= {"charge_max": [0.5], "discharge_max": [0.5]}
UNMODELLED = {
    "storage 1": replace(NET, storage=NET.storage.with_rows(**STORE)),
    "one period": replace(NET, horizon=NET.series),
    "contingency": grids.edit(NET, "branches", 1, guarded=True),
}


@pytest.mark.parametrize("words", UNMODELLED)
def test_what_is_not_modelled_is_refused(words):
    takers = {"ac"} if words == "storage 1" else set()
    for name in (BUILDERS | LOSSY).keys() - takers:
        with pytest.raises(dopf.InputError, match=words):
            (BUILDERS | LOSSY)[name](UNMODELLED[words])
    for method in {"ac", "c-lopf", "lossy-btheta", "component-admm", "nodal-sdp"} - takers:
        with pytest.raises(dopf.InputError, match=words):
            dopf.solve(UNMODELLED[words], method)


@pytest.mark.parametrize("name", LOSSY)
def test_the_lossy_models_hold_the_true_demand(name):
    m = composed(LOSSY[name])
    assert m.pd[4].value == 0.6
    m.pd[4] = 0.7
    result, relief = solved(m), m.relief.value
    buses, factor = result.buses, 1 + result.buses.losses[4] / 70
    assert buses.pd[4] == pytest.approx(70) and result.network.buses.pd[3] == 0.7 and factor > 1.005
    limited = grid(**{"if": {"map": [[1, 6]], "lims": [[1, -30, 999]]}})
    changed = grids.edit(
        grids.edit(limited, "buses", 3, pd=0.7), "buses", 2, pd=0.5 - relief / factor
    )
    expected = dopf.solve(changed, f"lossy-{name}", base=by_hand("ac", NET))
    assert result.objective == pytest.approx(expected.objective + m.relief_cost())
    m.pd[4] = 0.7001
    assert (solved(m).objective - result.objective) / 0.01 == pytest.approx(
        factor * buses.lmp[4], abs=0.01
    )

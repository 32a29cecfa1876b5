"""Analytical target cascading and the auxiliary problem principle."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.run.apart import solve_apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from tests import grids

each_step = pytest.mark.parametrize("step", ["atc", "app"])
CASE14_AREAS = {bus: 1 + (bus > 5) for bus in range(1, 15)}


def chain(wishes, slopes):
    """Blocks in a row, each of which must agree with the next."""
    m = pyo.ConcreteModel()
    m.part = pyo.Block(range(len(wishes)))
    for part, wish, slope in zip(m.part.values(), wishes, slopes, strict=True):
        part.x = pyo.Var(initialize=0.0)
        part.cost = pyo.Objective(expr=slope * (part.x - wish) ** 2)
    m.link = pyo.Constraint(
        range(len(wishes) - 1), rule=lambda m, k: m.part[k].x == m.part[k + 1].x
    )
    return m


def after(iterations, m, **options):
    solve_apart(m, Monitor(iterations), Options(**options))
    return [part.x.value for part in m.part.values()]


@each_step
def test_the_iterates_are_those_of_the_formulas(step):
    wish, slope, rho = np.array([1.0, 5.0]), np.array([1.0, 3.0]), 4.0
    x, dual = np.zeros(2), np.zeros(2)
    for _ in range(6):
        if step == "atc":
            squared = rho / 2
            x = (2 * slope * wish - dual + 2 * squared * x.mean()) / (2 * slope + 2 * squared)
            dual += 2 * squared * (x - x.mean())
        else:
            alpha, beta, gamma = rho / 2, rho, rho / 2
            x = (2 * slope * wish - dual + beta * x - gamma * (x - x[::-1])) / (2 * slope + beta)
            dual += alpha * (x - x[::-1])
    found = after(6, chain(wish.tolist(), slope.tolist()), step=step, rho=rho)
    assert found == pytest.approx(x, rel=1e-6)


@each_step
def test_news_travels_one_link_an_iteration(step):
    ends = [after(6, chain([*range(7), last], [1] * 8), step=step, price=10.0) for last in (7, 70)]
    assert (np.array(ends[0]) == ends[1]).tolist() == [True] * 2 + [False] * 6


@each_step
def test_case14_has_the_dc_cost_in_powermodelsada_s_tests(step):
    result = dopf.solve("matpower:case14", "angle-admm", areas=CASE14_AREAS, step=step)
    assert (result.status, result.details["step"]) == ("solved", step)
    assert result.objective == pytest.approx(7642.59, rel=1e-4)


def test_case14_has_the_ac_cost_in_powermodelsada_s_tests():
    result = dopf.solve("matpower:case14", "ac-areas", areas=CASE14_AREAS, step="app", workers=2)
    assert result.solved
    assert result.objective == pytest.approx(8081.52, rel=1e-4)


@each_step
@pytest.mark.parametrize("method", ["angle-admm", "kron-admm"])
def test_inequality_links_and_lazy_ones_hold(step, method):
    net = grids.ODD["interface"]
    result = dopf.solve(net, method, step=step)
    assert result.solved
    assert result.objective == pytest.approx(dopf.solve(net, "btheta").objective, rel=1e-4)


def test_a_frozen_point_is_not_solved():
    result = dopf.solve(grids.ring(), "angle-admm", step="atc", rho=1e9, max_iterations=200)
    assert result.progress[-1].primal < 1e-3
    assert result.status == "iteration_limit"


@each_step
def test_a_checkpoint_and_a_warm_start_go_on(step, tmp_path):
    def solve(**options):
        return dopf.solve(grids.ring(), "angle-admm", **{"step": step, **options})

    whole = solve()
    assert solve(checkpoint=tmp_path / "run", max_iterations=22).status == "iteration_limit"
    resumed = solve(checkpoint=tmp_path / "run")
    # The iteration that was cut short is taken again.
    expected = [each.primal for each in whole.progress[21:41]]
    assert [each.primal for each in resumed.progress[:20]] == pytest.approx(expected, rel=1e-3)
    whole.save(tmp_path / "out")
    assert solve(warm_start=tmp_path / "out").iterations == 1
    assert solve(warm_start=whole, step="admm").iterations == 1


@pytest.mark.parametrize("step", ["admm", "atc"])
def test_rho_holds_from_a_warm_start_too(step):
    first = dopf.solve(grids.ring(), "angle-admm", step="atc", max_iterations=20)
    options = {"step": step, "rho": 500.0, "max_iterations": 8}
    second = dopf.solve(grids.ring(), "angle-admm", warm_start=first, **options)
    assert second.history.penalty.tolist() == pytest.approx([500.0] * 8)


@pytest.mark.parametrize(
    "options", [{"penalty": dopf.FixedPenalty()}, {"acceleration": dopf.Anderson()}]
)
def test_the_plug_ins_of_admm_are_refused(options):
    with pytest.raises(dopf.InputError, match="the atc step does not take the option"):
        dopf.solve(grids.ring(), "angle-admm", step="atc", **options)

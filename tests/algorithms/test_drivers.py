"""Both drivers through Pyomo's SolverFactory, mostly on models that are no power systems."""

import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import LinearExpression, NumericExpression
from scipy.optimize import linprog

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.problem.split import split
from pyomo_dopf.models import angle_areas, kron_ptdf

STEPS = ["newton", "admm", "metric"]


def admm(model, **options):
    return pyo.SolverFactory("dopf.admm").solve(model, **options)


def factories(hours=10.0):
    """Three factories share machine hours; each earns `margin * q - q²`."""
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.factory = pyo.Block([8, 10, 12])
    for margin, block in m.factory.items():
        block.q = pyo.Var(bounds=(0, 20))
        block.profit = pyo.Objective(expr=margin * block.q - block.q**2, sense=pyo.maximize)
    m.hours = pyo.Constraint(expr=sum(block.q for block in m.factory.values()) <= hours)
    return m


@pytest.mark.parametrize("step", STEPS)
def test_an_exchange_finds_its_price(step):
    m = factories(hours=9)
    results = admm(m, step=step)
    assert pyo.check_optimal_termination(results)
    assert [block.q.value for block in m.factory.values()] == pytest.approx([2, 3, 4], abs=1e-2)
    assert m.dual[m.hours] == pytest.approx(4, abs=1e-2)
    assert results.outcome.objective == pytest.approx(65, abs=1e-2)


@pytest.mark.parametrize("step", STEPS)
def test_blocks_that_share_a_variable_reach_consensus(step):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(3, 8, 2)), rng.normal(size=(3, 8))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.site = pyo.Block(range(3))
    for k, site in m.site.items():
        errors = (row[0] * m.x[0] + row[1] * m.x[1] - y for row, y in zip(a[k], b[k], strict=True))
        site.loss = pyo.Expression(expr=sum(error**2 for error in errors))
    m.fit = pyo.Objective(expr=0.5 * sum(site.loss for site in m.site.values()))
    assert pyo.check_optimal_termination(admm(m, step=step))
    expected = np.linalg.lstsq(a.reshape(-1, 2), b.ravel())[0]
    assert [m.x[0].value, m.x[1].value] == pytest.approx(expected, abs=2e-3)


def random_lp(seed):
    rng = np.random.default_rng(seed)
    cost, lazy = rng.normal(size=6), rng.normal(size=(40, 6))
    m = pyo.ConcreteModel()
    m.part = pyo.Block(range(3))
    for part in m.part.values():
        part.x = pyo.Var(range(2), bounds=(-5, 5))
    x = [part.x[k] for part in m.part.values() for k in range(2)]
    m.cuts = dopf.LazyConstraint(dopf.MatrixFamily(x, lazy, upper=1.0))
    m.part[0].cuts = dopf.LazyConstraint(dopf.MatrixFamily(x[:2], lazy[:, :2], lower=-0.5))
    m.total = pyo.Constraint(expr=sum(x) == 0)
    m.cost = pyo.Objective(expr=sum(c * v for c, v in zip(cost, x, strict=True)))
    rows = np.vstack([lazy, -lazy * [1, 1, 0, 0, 0, 0]])
    return m, linprog(cost, rows, [1] * 40 + [0.5] * 40, np.ones((1, 6)), [0], (-5, 5)).fun


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["lazy", *STEPS]))
def test_lazy_rows_and_links_give_scipys_optimum(seed, driver):
    m, optimum = random_lp(seed)
    if driver == "lazy":
        results = pyo.SolverFactory("dopf.lazy").solve(m)
    else:
        results = admm(m, step=driver, tol=1e-5)
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.cost) == pytest.approx(optimum, abs=1e-3)
    assert len(m.cuts) == len(m.cuts.added) > 0


def test_with_all_rows_written_any_pyomo_solver_agrees():
    m = kron_ptdf.build(dopf.read("pglib:case30_ieee"), 3)
    dopf.write_all_rows(m)
    pyo.SolverFactory("highs").solve(m)
    expected = dopf.solve("pglib:case30_ieee", "btheta").objective
    assert pyo.value(m.objective) == pytest.approx(expected)


@pytest.mark.parametrize(
    "build", [kron_ptdf.build, angle_areas.build, lambda *a: kron_ptdf.build(*a, links="boundary")]
)
def test_a_users_constraint_holds_apart_and_centrally(build):
    net = dopf.read("pglib:case118_ieee")
    costs = []
    for solver in (pyo.SolverFactory("dopf.admm"), pyo.SolverFactory("dopf.lazy", solver="highs")):
        m = build(net, dopf.partition(net, 5))
        area = m.area[dopf.partition(net, 5).to_dict()[100]]
        area.cap = pyo.Constraint(expr=sum(area.pg.values()) <= 5.0)
        assert pyo.check_optimal_termination(solver.solve(m))
        assert pyo.value(area.cap.body) == pytest.approx(5.0, abs=1e-5)
        costs.append(pyo.value(m.objective))
    assert costs[0] == pytest.approx(costs[1], rel=1e-7)
    assert costs[0] > dopf.solve(net).objective + 1


def test_a_model_can_be_changed_cloned_and_solved_again():
    m = kron_ptdf.build(dopf.read("pglib:case30_ieee"), 2)
    first = admm(m).outcome.objective
    twin = m.clone()
    dearest = max((v for area in twin.area.values() for v in area.pg.values()), key=pyo.value)
    dearest.fix(dearest.value - 0.1)
    assert admm(twin).outcome.objective > first + 1
    assert admm(m).outcome.objective == pytest.approx(first)


@pytest.mark.parametrize("options", [{}, {"step": "admm"}, {"links": "boundary", "step": "admm"}])
def test_no_expression_is_built_while_iterating(options, monkeypatch):
    built = []
    for kind in (NumericExpression, LinearExpression):
        make = kind.__init__
        monkeypatch.setattr(
            kind, "__init__", lambda *a, make=make, **k: built.append(1) or make(*a, **k)
        )
    counts = []
    dopf.solve("pglib:case118_ieee", callback=lambda _: counts.append(len(built)), **options)
    assert len(counts) > 5
    assert counts[0] > 0
    assert counts[-1] == counts[0]


def test_a_block_with_a_kink_goes_to_admm():
    m = factories()
    m.factory[12].wear = pyo.Constraint(expr=abs(m.factory[12].q + 1) <= 4)
    assert pyo.check_optimal_termination(admm(m))
    assert [block.q.value for block in m.factory.values()] == pytest.approx([3, 4, 3], abs=1e-2)
    with pytest.raises(dopf.InputError, match="smooth"):
        admm(m, step="newton")


def test_named_agents_may_span_blocks():
    m = factories(hours=9)
    assert pyo.check_optimal_termination(admm(m, agents=[[m.factory[8], m.factory[10]]]))
    assert m.factory[12].q.value == pytest.approx(4, abs=1e-4)
    with pytest.raises(dopf.InputError, match="named twice"):
        admm(m, agents=[m.factory[8], m.factory[8]])


def test_a_users_penalty_rule_is_obeyed_and_left_unchanged():
    class Doubling(dopf.PenaltyRule):
        calls = 0

        def update(self, iterate, residuals):
            self.calls += 1
            return 2 * iterate.weight if self.calls <= 3 else None

    rule = Doubling()
    results = admm(factories(), rho=0.25, penalty=rule)
    assert [row.penalty for row in results.outcome.history[:5]] == pytest.approx(
        [0.25, 0.5, 1, 2, 2]
    )
    assert rule.calls == 0


@pytest.mark.parametrize("step", STEPS)
def test_links_that_cannot_hold_are_named(step):
    results = admm(factories(hours=-1), step=step)
    assert results.solver.termination_condition == "infeasible"
    assert "hours" in results.solver.message


@pytest.mark.parametrize("driver", ["dopf.admm", "dopf.lazy"])
def test_an_unbounded_model_is_reported(driver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.cost = pyo.Objective(expr=-m.x)
    assert pyo.SolverFactory(driver).solve(m).solver.termination_condition == "unbounded"


@pytest.mark.parametrize("step", ["newton", "admm"])
def test_ctrl_c_returns_the_last_iterate(step):
    def press(progress):
        if progress.iteration == 3:
            signal.raise_signal(signal.SIGINT)

    before = signal.getsignal(signal.SIGINT)
    result = dopf.solve("pglib:case118_ieee", step=step, callback=press)
    assert (result.status, result.iterations) == ("interrupted", 3)
    assert result.generators.pg.sum() > 0
    assert signal.getsignal(signal.SIGINT) is before


def test_unknown_options_are_refused():
    with pytest.raises(dopf.InputError, match="did you mean 'max_iterations'"):
        admm(factories(), max_iteration=3)


@pytest.mark.parametrize("links", [60, 0], ids=["the short ones", "a long horizon's too"])
def test_a_model_with_no_blocks_keeps_many_rows_out_of_the_links(links, monkeypatch):
    for module in () if links else ("problem.split", "interior.block"):
        monkeypatch.setattr(f"pyomo_dopf.algorithms.{module}.MANY_LONG_ROWS", 60)
    rng, hours, m = np.random.default_rng(0), range(60), pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.x = pyo.Var(range(45), hours, bounds=(0, 2))
    m.ramp = pyo.Constraint(
        range(5), hours[1:], rule=lambda m, k, t: (-0.05, m.x[k, t] - m.x[k, t - 1], 0.05)
    )
    m.meet = pyo.Constraint(hours, rule=lambda m, t: sum(m.x[:, t]) == rng.uniform(30, 60))
    m.cost = pyo.Objective(expr=sum((1 + k / 45) * x**2 for (k, _), x in m.x.items()))
    m.cap = dopf.LazyConstraint(dopf.MatrixFamily(m.x[9, :], np.eye(60), upper=1.3))
    assert len(split(m).links) == links
    duals = []
    for name in ("dopf.lazy", "dopf.admm"):
        pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m))
        duals.append([m.dual[row] for row in (*m.meet.values(), *m.ramp.values())])
    assert len(m.cap.added) and duals[1] == pytest.approx(duals[0], abs=0.05)

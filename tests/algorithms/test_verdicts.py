"""Models in their users' own units get the right answer, and no verdict comes without proof."""

import json
import math
from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.algorithms.interior.newton import Newton
from pyomo_dopf.algorithms.problem.certificates import Tolerance, check_point
from pyomo_dopf.algorithms.problem.split import whole
from pyomo_dopf.algorithms.problem.units import Units, units_of
from pyomo_dopf.algorithms.run.coordinator import Stop
from pyomo_dopf.algorithms.run.options import MIP_GAP
from pyomo_dopf.methods import central_dc
from pyomo_dopf.models import kron_ptdf
from pyomo_dopf.solvers.backends.highs import HighsSolver
from pyomo_dopf.solvers.base import Solution
from tests import mpi

DRIVERS = {
    "lazy": ("dopf.lazy", {}),
    "newton": ("dopf.admm", {}),
    "admm": ("dopf.admm", {"step": "admm"}),
    "metric": ("dopf.admm", {"step": "metric"}),
}
every_driver = pytest.mark.parametrize("driver", DRIVERS)


def solve(m, driver, **more):
    name, options = DRIVERS[driver]
    return pyo.SolverFactory(name).solve(m, **options, **more)


def two_plants(x=(0, 10), y=(0, 10), costs=(1, 2), domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.x, m.b.y = pyo.Var(bounds=x, domain=domain), pyo.Var(bounds=y, domain=domain)
    m.cost = pyo.Objective(expr=costs[0] * m.a.x + costs[1] * m.b.y)
    return m


def assert_optimum(m, results, cost):
    assert results.solver.termination_condition == "optimal", results.solver.message
    assert pyo.value(m.cost) == pytest.approx(cost, rel=2e-4)
    assert results.problem.lower_bound <= cost + 1e-7 * abs(cost)
    assert results.problem.lower_bound == pytest.approx(cost, rel=2e-4)


@every_driver
@pytest.mark.parametrize("unit", [1e-9, 1e5, 1e12])
@pytest.mark.parametrize("upper", [10, 1e8, 1e25])
def test_a_link_in_any_unit_has_its_price_in_that_unit(driver, unit, upper):
    m = two_plants(x=(0, upper), y=(0, upper))
    m.need = pyo.Constraint(expr=unit * m.a.x + unit * m.b.y >= 3 * unit)
    assert_optimum(m, solve(m, driver), 3)
    assert m.dual[m.need] * unit == pytest.approx(1, rel=1e-3)
    assert m.rc[m.b.y] == pytest.approx(1, rel=1e-3)


@every_driver
def test_a_small_coefficient_takes_a_large_value(driver):
    m = two_plants(x=(0, None), y=(0, 1), costs=(1, 1))
    m.need = pyo.Constraint(expr=0.001 * m.a.x + m.b.y >= 2)
    assert_optimum(m, solve(m, driver), 1001)


@every_driver
@pytest.mark.parametrize("coefficient", [1e-7, 1e-12])
def test_a_minor_coefficient_may_be_the_only_way_to_meet_a_row(driver, coefficient):
    m = two_plants(x=(None, None), y=(0, 1), costs=(0, -1))
    m.need = pyo.Constraint(expr=coefficient * m.a.x + m.b.y >= 3)
    assert_optimum(m, solve(m, driver), -1)
    assert coefficient * m.a.x.value >= 1.99


@pytest.mark.parametrize("driver", ["lazy", "newton"])
@pytest.mark.parametrize("curvature", [1e-5, 1e-12])
def test_a_faint_curvature_may_be_all_that_bounds_the_cost(driver, curvature):
    m = two_plants(x=(None, None), y=(0, None))
    m.cost.expr += curvature * (m.a.x**2 + m.b.y**2)
    m.most = pyo.Constraint(expr=m.a.x + m.b.y <= 1)
    assert_optimum(m, solve(m, driver), -0.25 / curvature)


@every_driver
@pytest.mark.parametrize("cap", [1e5, 1e8])
def test_an_idle_variable_with_a_loose_cap_excuses_no_violation(driver, cap):
    m = two_plants(x=(0, 10), y=(None, None), costs=(1, 5))
    m.b.cap = pyo.Constraint(expr=(0, m.b.y, cap))
    m.need = dopf.LazyConstraint(dopf.MatrixFamily([m.a.x, m.b.y], [[1e-4, 1e-4]], 2e-4, np.inf))
    assert_optimum(m, solve(m, driver), 2)


@pytest.mark.parametrize("size", [1e6, 1e12, 1e17])
def test_rounding_at_a_runaway_point_hides_no_falling_cost(size):
    m = two_plants(x=(0, None), y=(0, None), costs=(-1, 0))
    m.cost.expr += (m.a.x - m.b.y) ** 2
    structure = whole(m)
    structure.restart([np.full(2, size)])
    assert not check_point(structure, units_of(structure), Tolerance(1e-6, 1e-6)).optimal


def test_a_unit_that_is_far_too_small_hides_no_falling_cost():
    m = two_plants(x=(None, None), costs=(0, 1))
    m.need = pyo.Constraint(expr=m.a.x + m.b.y >= 3)
    structure = whole(m)
    structure.restart([np.array([0.0, 3.0])])
    structure.agents[0].duals = np.ones(1)
    sizes = [np.where(np.isinf(structure.agents[0].program.upper), 1e-15, 3.0)]
    check = check_point(structure, Units(sizes, sizes), Tolerance(1e-6, 1e-6))
    assert (check.feasible, check.optimal) == (True, False)


@pytest.mark.parametrize("driver", ["lazy", "newton"])
@pytest.mark.parametrize(("periods", "step"), [(24, 0.05), (600, 1e-4)])
def test_a_regulator_over_many_short_steps_costs_what_riccati_says(driver, periods, step):
    carry, push, start = np.array([[1, step], [-step, 1]]), np.array([0, step]), np.array([15, 5])
    m = pyo.ConcreteModel()
    m.half, m.motion = pyo.Block([0, 1]), pyo.ConstraintList()
    for half in m.half.values():
        half.x, half.u = pyo.Var(range(periods // 2), [0, 1]), pyo.Var(range(periods // 2))
    state, terms, to_go = start.tolist(), [], np.zeros((2, 2))
    for half, t in product(m.half.values(), range(periods // 2)):
        for i in (0, 1):
            drift = sum(float(a) * x for a, x in zip(carry[i], state, strict=True))
            m.motion.add(half.x[t, i] == drift + float(push[i]) * half.u[t])
        state = [half.x[t, 0], half.x[t, 1]]
        terms += [each**2 for each in (*state, half.u[t])]
        ahead = to_go + np.eye(2)
        gain = carry.T @ ahead @ push
        to_go = carry.T @ ahead @ carry - np.outer(gain, gain) / (1 + push @ ahead @ push)
    m.cost = pyo.Objective(expr=sum(terms))
    assert_optimum(m, solve(m, driver), start @ to_go @ start)


@every_driver
def test_a_huge_coefficient_loses_no_row(driver):
    m = two_plants()
    m.need, m.cap = (
        pyo.Constraint(expr=m.a.x + m.b.y >= 3),
        pyo.Constraint(expr=1e15 * m.a.x <= 2e15),
    )
    assert_optimum(m, solve(m, driver), 4)


@every_driver
def test_a_constant_in_the_cost_hides_no_gap(driver):
    m = two_plants()
    m.need = pyo.Constraint(expr=m.a.x + m.b.y >= 3)
    m.cost.expr += 1e9
    assert pyo.check_optimal_termination(solve(m, driver))
    assert [m.a.x.value, m.b.y.value] == pytest.approx([3, 0], abs=1e-3)


@every_driver
def test_rounding_in_the_data_is_no_conflict(driver):
    m = two_plants()
    m.a.x.fix(0.1)
    m.exact = pyo.Constraint(expr=3 * m.a.x == 0.3)
    m.room = pyo.Constraint(expr=3 * m.a.x + m.b.y <= 0.3)
    assert_optimum(m, solve(m, driver), 0.1)


def test_an_emissions_cap_costs_the_same_in_kilograms_as_in_tonnes():
    net, costs = dopf.read("pglib:case118_ieee"), []
    draws = np.random.default_rng(1).uniform(0.3, 1, len(net.generators))
    tonnes = dict(zip(net.generators.id.tolist(), net.base_mva * draws, strict=True))
    for driver, unit in (("lazy", 1), ("newton", 1), ("newton", 1000), ("admm", 1000)):
        m = kron_ptdf.build(net, 3)
        emitted = sum(unit * tonnes[k] * area.pg[k] for area in m.area.values() for k in area.pg)
        solve(m, "lazy")
        m.cap = pyo.Constraint(expr=emitted <= 0.97 * pyo.value(emitted))
        assert pyo.check_optimal_termination(solve(m, driver))
        costs.append(pyo.value(m.objective))
    assert costs[1:3] == pytest.approx([costs[0]] * 2, rel=1e-7)
    assert costs[3] == pytest.approx(costs[0], rel=1e-4)


@every_driver
def test_a_cost_that_falls_for_ever_is_unbounded_only_if_there_is_a_point(driver):
    m = two_plants(x=(0, None), y=(0, None), costs=(-1, -1))
    m.together = pyo.Constraint(expr=m.a.x == m.b.y)
    results = solve(m, driver)
    assert results.solver.termination_condition == "unbounded"
    assert math.isnan(results.outcome.objective) and m.a.x.value is None
    m.apart = pyo.Constraint(expr=m.a.x - m.b.y >= 1)
    results = solve(m, driver)
    assert results.solver.termination_condition == "infeasible"
    assert {row.name for row, _ in results.outcome.conflict} == {"together", "apart"}


@every_driver
@pytest.mark.parametrize("unit", [1e-10, 1.0, 1e7])
def test_lazy_rows_in_any_unit_may_be_all_that_bounds_a_model(driver, unit):
    m = two_plants(x=(0, None), y=(0, None), costs=(-1, -2))
    family = dopf.MatrixFamily([m.a.x, m.b.y], np.array([[unit, unit]]), -5 * unit, 5 * unit)
    m.room = dopf.LazyConstraint(family)
    assert_optimum(m, solve(m, driver), -10)


@every_driver
def test_a_tolerance_that_is_given_holds_in_the_rows_own_units(driver):
    m = two_plants()
    m.cost.expr += m.a.x**2 + m.b.y**2
    m.need = pyo.Constraint(expr=1e4 * m.a.x + 1e4 * m.b.y == 3e4)
    assert pyo.check_optimal_termination(solve(m, driver, tol=1e-3))
    assert pyo.value(m.need.body) == pytest.approx(3e4, abs=1e-3)


@every_driver
def test_a_model_with_nothing_to_decide_is_solved(driver):
    m = pyo.ConcreteModel()
    assert pyo.check_optimal_termination(solve(m, driver))
    m.cost = pyo.Objective(expr=7)
    assert_optimum(m, solve(m, driver), 7)


@every_driver
def test_duals_of_an_earlier_solve_do_not_linger(driver):
    m = two_plants()
    m.need, m.cap = pyo.Constraint(expr=m.a.x + m.b.y >= 3), pyo.Constraint(expr=m.a.x <= 2)
    solve(m, driver)
    m.cap.deactivate()
    solve(m, driver)
    assert list(m.dual) == [m.need]
    m.need.set_value(m.a.x + m.b.y >= 30)
    assert solve(m, driver).solver.termination_condition == "infeasible"
    assert not m.dual and not m.rc


@pytest.mark.parametrize(
    "lie",
    [
        lambda found: Solution(dopf.Status.INFEASIBLE),
        lambda found: Solution(dopf.Status.UNBOUNDED),
        lambda found: replace(found, x=found.x / 2),
        lambda found: replace(found, x=found.x + 0.01),
        lambda found: replace(found, duals=found.duals * 1.01),
    ],
    ids=["infeasible", "unbounded", "a row is out", "not the cheapest", "wrong duals"],
)
def test_a_back_ends_word_is_not_enough(lie, monkeypatch):
    honest = HighsSolver._solve
    monkeypatch.setattr(HighsSolver, "_solve", lambda *arguments: lie(honest(*arguments)))
    m = two_plants()
    m.need = pyo.Constraint(expr=m.a.x + m.b.y >= 3)
    results = solve(m, "lazy", solver="highs")
    assert results.solver.termination_condition == "error"
    assert results.problem.lower_bound == -math.inf and m.a.x.value is None
    results = solve(m, "lazy")
    assert_optimum(m, results, 3)
    assert results.outcome.fallbacks[-1] == "the solver to Newton"


def test_a_stopped_or_local_solve_claims_no_bound():
    m = two_plants()
    m.need = pyo.Constraint(expr=m.a.x + m.b.y >= 3)
    assert solve(m, "newton", max_iterations=2).problem.lower_bound == -math.inf
    m.a.curved = pyo.Constraint(expr=pyo.sin(m.a.x) * m.a.x <= 1)
    for driver in ("lazy", "admm"):
        results = solve(m, driver)
        assert pyo.check_optimal_termination(results)
        assert results.problem.lower_bound == -math.inf
        assert results.problem.upper_bound == pytest.approx(pyo.value(m.cost))


def test_a_local_solver_proves_infeasibility_only_of_the_linear_rows():
    m = two_plants()
    m.curved = pyo.Constraint(expr=m.a.x * m.b.y >= 200)
    results = solve(m, "lazy")
    assert results.solver.termination_condition == "error"
    assert "local infeasibility" in results.solver.message
    m.need = pyo.Constraint(expr=m.a.x + m.b.y >= 30)
    assert solve(m, "lazy").outcome.conflict == ((m.need, None),)


@pytest.mark.parametrize("worth", [1e-9, 1.0, 1e9])
def test_an_integer_program_is_solved_in_any_unit_of_cost(worth):
    m = two_plants(costs=(3 * worth, 4 * worth), domain=pyo.Integers)
    m.need = pyo.Constraint(expr=2 * m.a.x + 3 * m.b.y >= 7)
    assert_optimum(m, solve(m, "lazy"), 10 * worth)
    m.need.set_value(2 * m.a.x + 4 * m.b.y == 7)
    assert solve(m, "lazy").solver.termination_condition == "infeasible"
    m.gain = pyo.Var()
    m.cost.expr -= worth * m.gain
    assert solve(m, "lazy").solver.termination_condition == "infeasible"


def test_admm_on_integers_is_optimal_only_with_a_bound_to_show():
    m = two_plants(costs=(3, 4), domain=pyo.Integers)
    m.need = pyo.Constraint(expr=m.a.x + m.b.y >= 12)
    results = solve(m, "admm")
    assert pyo.check_optimal_termination(results) and pyo.value(m.cost) == pytest.approx(38)
    assert 38 * (1 - MIP_GAP) <= results.problem.lower_bound <= 38
    m.need.set_value(m.a.x + m.b.y >= 12.5)
    results = solve(m, "admm", rho=50.0)
    assert results.solver.termination_condition == "feasible"
    assert pyo.value(m.need.body) >= 12.5 and results.problem.lower_bound == -math.inf


@pytest.mark.parametrize("case", ["case2737sop_k", "case3022_goc"])
def test_areas_that_turn_freely_are_solved_at_the_first_attempt(case):
    net = dopf.read(f"pglib:{case}")
    result = dopf.solve(net, "angle-admm")
    assert result.solved and "fallbacks" not in result.details
    assert result.objective == pytest.approx(dopf.solve(net, "ptdf").objective, rel=1e-7)


@pytest.mark.parametrize("method", ["btheta", "ptdf", "kron-admm", "angle-admm"])
@pytest.mark.parametrize(("case", "scale"), [("1951_rte", 1.0), ("2869_pegase", 1.1)])
def test_a_large_grid_that_is_barely_infeasible_is_proved_so(method, case, scale):
    result = dopf.solve(f"pglib:case{case}__api", method, load_scale=scale)
    assert result.status == "infeasible" and "within the limits of branch" in result.message


def test_every_fall_back_is_told(monkeypatch):
    m = two_plants()
    m.need = pyo.Constraint(expr=m.a.x + m.b.y >= 3)
    m.cost.expr += m.a.x**2
    results = solve(m, "lazy", solver="daqp", solver_options={"iter_limit": 1})
    assert results.outcome.fallbacks == ("DAQP to Clarabel",)

    with monkeypatch.context() as patch:
        patch.setattr(central_dc, "_PATIENCE", 1)
        assert dopf.solve("demo", "ptdf").details["fallbacks"] == ["ptdf to Newton"]
    assert "fallbacks" not in dopf.solve("demo", "ptdf").details

    def break_down(self):
        raise Stop(dopf.Status.FAILED, "the Newton step broke down")

    monkeypatch.setattr(Newton, "step", break_down)
    results = solve(m, "newton")
    assert_optimum(m, results, 5.75)
    assert "Newton to ADMM" in results.solver.message
    assert dopf.solve("demo").details["step"] == "admm"


def test_a_limit_within_a_round_keeps_the_round_before(monkeypatch):
    honest, calls = HighsSolver._solve, []

    def late_the_second_time(*arguments):
        calls.append(1)
        return honest(*arguments) if len(calls) == 1 else Solution(dopf.Status.TIME_LIMIT)

    monkeypatch.setattr(HighsSolver, "_solve", late_the_second_time)
    result = dopf.solve("pglib:case118_ieee", "ptdf", solver="highs")
    assert result.status == "time_limit" and result.max_violation > lazy.TOL
    assert result.generators.pg.sum() == pytest.approx(result.buses.pd.sum())


ON_RANKS = """
import json
import pyomo.environ as pyo
import pyomo_dopf
from mpi4py import MPI

comm, endings = MPI.COMM_WORLD, []
for step in ("newton", "admm"):
    for worth, least in ((1, 0), (-1, 0), (-1, 2e-5)):
        m = pyo.ConcreteModel()
        m.own = pyo.Block([comm.rank])
        own, unit = m.own[comm.rank], [1e6, -1e-3][comm.rank]
        own.x = pyo.Var(bounds=(3 / abs(unit), None))
        own.cost = pyo.Objective(expr=worth * abs(unit) * own.x)
        m.together = pyo.Constraint(expr=unit * own.x == 0)
        m.apart = pyo.Constraint(expr=1e-5 * unit * own.x >= least)
        outcome = pyo.SolverFactory("dopf.admm").solve(m, comm=comm, step=step).outcome
        endings.append(round(outcome.objective, 2) if outcome.feasible else outcome.status)
if comm.rank:
    print(json.dumps(endings))
"""


def test_ranks_prove_every_verdict_together():
    printed = mpi.printed(ON_RANKS)
    assert json.loads(printed) == [6, "unbounded", "infeasible"] * 2

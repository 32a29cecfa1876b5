"""The released Pyomo solvers, what they hand to a plug-in, and the drivers that scripts call."""

import pyomo.environ as pyo
import pytest
from mpi4py import MPI
from pyomo_dopf.algorithms.lazy_integer import solve_integer_lazily
from pyomo_dopf.algorithms.monitor import Monitor
from pyomo_dopf.algorithms.release_and_fix import release_and_fix
from pyomo_dopf.algorithms.splitting import Iterate, Residuals

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.zones import make_zones
from pyomo_dopf.methods.nodal_sdp import solve_model
from pyomo_dopf.models import nodal, zonal_isf
from tests import commitments
from tests.released.promises import NET, lacking

OUTCOME = "status message objective history state conflict model iterations"
SHARED = {
    "solver": "clarabel",
    "solver_options": {},
    "tol": 1e-5,
    "max_iterations": 500,
    "time_limit": 60,
    "callback": lambda progress: None,
    "tee": True,
}
OPTIONS = {
    "dopf.lazy": SHARED,
    "dopf.admm": {
        **SHARED,
        "step": "admm",
        "rho": 1.0,
        "penalty": dopf.ResidualBalancing(),
        "acceleration": dopf.Anderson(),
        "workers": 2,
        "checkpoint": "run.checkpoint",
        "comm": MPI.COMM_SELF,
    },
}


def factories(hours=9):
    """The manual's model: its optimum is -65 at outputs of 2, 3 and 4, and an hour is worth 4."""
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.factory = pyo.Block([8, 10, 12])
    for margin, factory in m.factory.items():
        factory.q = pyo.Var(bounds=(0, 20))
        factory.loss = pyo.Objective(expr=factory.q**2 - margin * factory.q)
    m.hours = pyo.Constraint(expr=sum(f.q for f in m.factory.values()) <= hours)
    return m


@pytest.mark.parametrize("given_to", ["factory", "solve"])
@pytest.mark.parametrize("driver", OPTIONS)
def test_a_driver_keeps_its_options_and_its_results(driver, given_to, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    m, options = factories(), OPTIONS[driver]
    if given_to == "factory":
        results = pyo.SolverFactory(driver, **options).solve(m)
    else:
        results = pyo.SolverFactory(driver).solve(m, **options)
    outcome = results.outcome
    assert pyo.check_optimal_termination(results)
    assert not lacking(outcome, OUTCOME)
    assert outcome.status == "solved"
    assert isinstance(outcome.history[-1], dopf.Progress)
    assert results.solver.iterations == outcome.iterations
    assert (outcome.objective, m.dual[m.hours]) == pytest.approx((-65, -4), rel=1e-3)


@pytest.mark.parametrize("driver", OPTIONS)
def test_a_driver_starts_from_its_results(driver):
    m, solver = factories(), pyo.SolverFactory(driver)
    assert solver.solve(m, warm_start=solver.solve(m)).outcome.objective == pytest.approx(-65)


@pytest.mark.parametrize("driver", OPTIONS)
def test_a_driver_names_the_rows_in_conflict(driver):
    m = factories(hours=-1)
    outcome = pyo.SolverFactory(driver).solve(m).outcome
    assert outcome.status == "infeasible"
    assert [(row.name, key) for row, key in outcome.conflict] == [("hours", None)]


@pytest.mark.parametrize("step", ["newton", "admm", "metric"])
def test_a_step_takes_agents_of_one_block_or_several(step):
    m = factories()
    agents = [m.factory[8], [m.factory[10], m.factory[12]]]
    outcome = pyo.SolverFactory("dopf.admm").solve(m, step=step, agents=agents).outcome
    assert outcome.objective == pytest.approx(-65, rel=1e-3)


def test_plug_ins_get_the_released_classes():
    seen = set()

    class Rule(dopf.PenaltyRule):
        def update(self, iterate, residuals):
            assert isinstance(iterate, Iterate) and isinstance(residuals, Residuals)
            seen.add("update")
            return 2 * iterate.weight if iterate.number == 1 else None

    class Plain(dopf.Acceleration):
        def next(self, iterate):
            seen.add("next")
            return iterate.s + iterate.step

    solver = pyo.SolverFactory("dopf.admm", rho=1.0, penalty=Rule(), acceleration=Plain())
    assert solver.solve(factories()).outcome.objective == pytest.approx(-65, rel=1e-3)
    assert seen == {"update", "next"}


@pytest.mark.parametrize("driver", OPTIONS)
def test_a_lazy_constraint_reports_its_rows(driver):
    m = factories()
    family = dopf.MatrixFamily([m.factory[12].q], [[-1.0], [1.0]], upper=[50.0, 3.0])
    m.cap = dopf.LazyConstraint(family)
    pyo.SolverFactory(driver).solve(m)
    assert not lacking(family, "variables lower upper matrix")
    assert m.cap.family is family
    assert m.cap.added.tolist() == list(m.cap) == [1]
    assert m.cap.duals == pytest.approx([-3], rel=1e-3)


@pytest.mark.parametrize("driver", [solve_integer_lazily, release_and_fix])
def test_an_integer_driver_returns_an_outcome_and_a_bound(driver):
    instance = commitments.small(8, hours=2)
    zones = make_zones(instance, dopf.partition(instance.net, 2).index)
    m = zonal_isf.build(zones)
    outcome, bound = driver(m, Monitor())
    unit = int(zones[0].instance.net.generators.id[0])
    assert outcome.status == "solved"
    assert 0 < bound <= outcome.objective * (1 + 1e-6)
    assert all(m.zone[1].pg[unit, t].value is not None for t in range(2))


def test_a_nodal_model_gets_a_verdict():
    outcome = solve_model(NET, nodal.build(NET)).verdict()
    assert outcome.status == "solved"
    assert not lacking(outcome, "objective iterations")

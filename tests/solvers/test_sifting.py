"""Sifting gives the whole program's answer, however the penalty moves."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.solvers import sifting
from pyomo_dopf.solvers.registry import make_solver


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_it_agrees_with_a_solve_of_the_whole(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(40), bounds=(0, 1))
    m.pairs = pyo.Constraint(
        range(39), rule=lambda m, k: m.x[k] + m.x[k + 1] <= rng.uniform(0.5, 3)
    )
    m.cost = pyo.Objective(expr=sum(rng.uniform(1, 9) * x for x in m.x.values()))
    program = Agent.of(m).program
    solvers = sifting.Sifting(program, sifting.LastSolve()), make_solver(program, "clarabel")
    for solver in solvers:
        solver.add_outputs(np.ones((1, 40)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sifting, "_FEW", 0)
        for target in (15.0, 15.1, 30.0, 5.0):
            for solver in solvers:
                solver.set_penalty(np.ones(1), np.array([target]))
            sifted, whole = (solver.solve() for solver in solvers)
            assert sifted.x == pytest.approx(whole.x, abs=1e-3)
            assert sifted.duals == pytest.approx(whole.duals, abs=1e-3)

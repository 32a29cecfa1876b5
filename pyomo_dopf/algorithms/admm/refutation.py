"""A proof that links cannot hold, which each agent helps to check with one linear program."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.row_set import conflict_of
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import Solution
from pyomo_dopf.solvers.registry import make_solver

# A variable with no bound is searched this many times further out than it has been.
_REACH = 100.0


def _least(agent: Agent, slope: Floats, time_limit: float) -> Solution:
    """The least of `slope · x` under the agent's linear rows so far, integers relaxed."""
    program, far = agent.program, _REACH * (1 + largest(np.abs(agent.x)))
    relaxation = replace(
        program.relaxed(),
        lower=np.where(np.isfinite(program.lower), program.lower, -far),
        upper=np.where(np.isfinite(program.upper), program.upper, far),
        constant=0.0,
        linear=slope,
        quadratic=sparse.csr_array(program.quadratic.shape),
        matrix=agent.matrix,
        row_lower=agent.rows.lower,
        row_upper=agent.rows.upper,
        nonlinear_constraints=[],
        nonlinear_cost=None,
    )
    return make_solver(relaxation, "highs").solve(time_limit)


def refutation(
    structure: Structure, weights: Floats, time_limit: float
) -> tuple[tuple[Any, Any], ...] | None:
    """The rows in conflict, if the weighted links ask for more than the agents can ever give.

    This is Farkas's lemma, so a proof is sound whatever the weights are. A positive weight leans
    on a link's lower bound. All processes must call it together.
    """
    links = structure.links
    bound = np.where(weights > 0, links.lower, links.upper)
    weights = np.where(np.isfinite(bound), weights, 0.0)
    if not weights.any():
        return None
    weights = weights / np.abs(weights).max()
    pairs = zip(structure.agents, structure.matrices, strict=True)
    found = [_least(agent, -(matrix.T @ weights), time_limit) for agent, matrix in pairs]
    most = structure.comm.total(
        sum(-each.objective if each.status is Status.SOLVED else np.inf for each in found)
    )
    asked = float(weights @ np.where(weights != 0, bound, 0.0))
    if asked <= most + 1e-6 * (1 + abs(asked)):
        return None
    weighted = links.weighted(weights)
    for agent, solution in zip(structure.agents, found, strict=True):
        weighted += [] if solution.duals is None else agent.rows.weighted(solution.duals)
    return conflict_of(weighted, structure.comm)

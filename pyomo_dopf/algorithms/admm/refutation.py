"""From weights on the links to a Farkas ray: each agent adds its own by one linear program."""

import numpy as np

from pyomo_dopf.algorithms.problem.auxiliary import linear_agent
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Multipliers
from pyomo_dopf.base.arrays import Floats, largest
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.equilibrated import Equilibrated
from pyomo_dopf.solvers.registry import make_solver

# A variable with no bound is searched this many times further out than it has been.
_REACH = 100.0
_MEANING = "the most that the agents can give along a drift of the prices"


def completed(
    structure: Structure, units: Units, weights: Floats, time_limit: float
) -> Multipliers | None:
    """Weights on all rows, if the weighted links ask for more than the agents can give nearby.

    A positive weight leans on a link's lower bound. All processes must call it together.
    """
    links = structure.links
    bound = np.where(weights > 0, links.lower, links.upper)
    weights = np.where(np.isfinite(bound), weights, 0.0)
    if not structure.sums.maxima(_MEANING, np.abs(weights))[0]:
        return None
    most, local = 0.0, []
    for number, (agent, matrix) in enumerate(
        zip(structure.agents, structure.matrices, strict=True)
    ):
        program, rows, unit = agent.program, agent.rows, units.columns[number]
        far = _REACH * (units.generous[number] + np.abs(agent.x))
        bounds = np.maximum(program.lower, -far), np.minimum(program.upper, far)
        slope = -(matrix.T @ weights)
        least = linear_agent("", slope, bounds, agent.matrix, (rows.lower, rows.upper)).program
        found = Equilibrated(least, unit, largest(np.abs(slope) * unit), make_solver).solve(
            time_limit
        )
        most -= found.objective if found.status is Status.SOLVED else -np.inf
        local.append(np.zeros(len(rows)) if found.duals is None else found.duals)
    asked = weights * np.where(weights != 0, bound, 0.0)
    total, size = structure.sums.totals(_MEANING, asked, np.abs(asked))
    is_short = total > structure.comm.about(_MEANING).total(most) + 1e-6 * size
    return (weights, local) if is_short else None

"""The gap of an integer point that ADMM has settled on, which need not be the optimum."""

from dataclasses import replace

import numpy as np

from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.equilibrated import Equilibrated
from pyomo_dopf.solvers.registry import make_solver


def with_proved_gap(
    outcome: Outcome, structure: Structure, units: Units, monitor: Monitor, options: Options
) -> Outcome:
    """The outcome, `solved` only if its cost is within `mip_gap` of the Lagrangian bound."""
    cost, bound = structure.sign * outcome.objective, _bound(structure, units, monitor)
    if cost - bound <= options.mip_gap * max(abs(cost), 1e-2 * units.least_cost):
        return replace(outcome, bound=structure.sign * min(bound, cost))
    message = "the point is feasible, but ADMM is a heuristic on integers and it is not proved best"
    return replace(outcome, status=Status.FAILED, message=message)


def _bound(structure: Structure, units: Units, monitor: Monitor) -> float:
    """The least cost when the links are priced instead of enforced. Each agent finds its part."""
    links, prices = structure.links, structure.multipliers()[0]
    ends = np.where(prices > 0, links.lower, links.upper)
    prices, total = np.where(np.isfinite(ends), prices, 0.0), 0.0
    for agent, matrix, unit in zip(
        structure.agents, structure.matrices, units.columns, strict=True
    ):
        if agent.program.is_nonlinear:
            total = -np.inf
            continue
        program = replace(
            agent.with_rows(agent.program), linear=agent.program.linear - matrix.T @ prices
        )
        found = Equilibrated(program, unit, units.cost, make_solver).solve(monitor.remaining)
        exact = found.objective if found.status is Status.SOLVED else -np.inf
        total += found.bound if program.integer.any() else exact
    return structure.comm.total(total) + float(prices[prices != 0] @ ends[prices != 0])

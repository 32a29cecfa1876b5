"""The gap of an integer point that ADMM has settled on, which need not be the optimum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_dopf.algorithms.problem.auxiliary import relaxation
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.diagnosis import Diagnosis
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.equilibrated import Equilibrated
from pyomo_dopf.solvers.registry import make_solver

_FOR_BOUNDS = Tolerance(1e-4, 1e-5)


def with_proved_gap(outcome: Outcome, diagnosis: Diagnosis, mip_gap: float) -> Outcome:
    """The outcome, `solved` only if its cost is within `mip_gap` of a bound."""
    sign = diagnosis.structure.sign
    cost = sign * outcome.objective
    for bound in _bounds(diagnosis):
        if cost - bound <= mip_gap * max(abs(cost), 1e-2 * diagnosis.units.least_cost):
            return replace(outcome, bound=sign * min(bound, cost))
    message = "the point is feasible, but ADMM is a heuristic on integers and it is not proved best"
    return replace(outcome, status=Status.FAILED, message=message)


def _bounds(diagnosis: Diagnosis) -> Iterator[float]:
    """Bounds on the cost, the quickest first. Many prices hold an integer point; few prove it."""
    structure, units, monitor = diagnosis.structure, diagnosis.units, diagnosis.monitor
    if structure.anywhere(lambda agent: agent.program.is_nonlinear):
        return
    yield _lagrangian(structure, structure.multipliers()[0], units, monitor)
    relaxed = relaxation(structure)
    if (bound := diagnosis.solve(relaxed, units, _FOR_BOUNDS).bound) is not None:
        yield bound
        yield _lagrangian(structure, relaxed.multipliers()[0], units, monitor)


def _lagrangian(structure: Structure, prices: Floats, units: Units, monitor: Monitor) -> float:
    """The least cost when the links are priced instead of enforced. Each agent finds its part."""
    links = structure.links
    ends = np.where(prices > 0, links.lower, links.upper)
    prices, total = np.where(np.isfinite(ends), prices, 0.0), 0.0
    for agent, matrix, unit in zip(
        structure.agents, structure.matrices, units.columns, strict=True
    ):
        program = replace(
            agent.with_rows(agent.program), linear=agent.program.linear - matrix.T @ prices
        )
        found = Equilibrated(program, unit, units.cost, make_solver).solve(monitor.remaining)
        exact = found.objective if found.status is Status.SOLVED else -np.inf
        total += found.bound if program.integer.any() else exact
    return structure.comm.about("the bound").total(total) + float(
        prices[prices != 0] @ ends[prices != 0]
    )

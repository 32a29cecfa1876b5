"""The Newton step's attempts on smooth nonlinear blocks: where each starts, and in what units."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_dopf.algorithms.interior import newton
from pyomo_dopf.algorithms.interior.nonlinear.newton import COLD, FAR, WARM, SmoothNewton
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.attempts import Attempt
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.prover import Prover, Verifying
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.smooth.derivatives import Derivatives

FROM_AFAR = "started again with a larger barrier"


def smooth_attempts(
    structure: Structure,
    tol: float | None,
    price: float | None,
    verified: Callable[[], float] | None,
) -> list[Attempt]:
    """From the model's values and duals; the arguments are as in `Options`."""
    wanted = tol or newton.TOL
    tolerance = Tolerance(wanted, wanted / 10, wanted if tol or price else np.inf)
    leniency, prover = 1.0 if tol or price else newton.LENIENCY, Verifying if price else Prover
    first = Attempt(
        partial(_make, price, COLD), tolerance, leniency, FROM_AFAR, False, verified, prover
    )
    # A dual for every row is what an earlier solve leaves.
    weights = (WARM, COLD, FAR) if structure.take_duals() else (COLD, FAR)
    return [replace(first, make=partial(_make, price, mu)) for mu in weights]


def per_unit(structure: Structure, price: float) -> Units:
    """The units of a model in per unit. The price is held to the range of the cost's own terms."""
    programs = [agent.program for agent in structure.agents]
    terms = np.concatenate([np.abs(p.linear) + np.abs(p.quadratic.diagonal()) for p in programs])
    terms = terms[terms > 0]
    most, inverse = structure.comm.max(
        np.array([terms.max(initial=0.0), (1 / terms).max(initial=0.0)])
    )
    price = float(np.clip(price, 1 / inverse, most)) if most else price
    ones = [np.ones(agent.size) for agent in structure.agents]
    return Units(ones, ones, price, price)


def _make(
    price: float | None,
    mu: float,
    structure: Structure,
    units: Units,
    tolerance: Tolerance,
    monitor: Monitor,
) -> SmoothNewton:
    structure.take_duals()
    units = per_unit(structure, price) if price else _with_curved_cost(structure, units)
    return SmoothNewton(structure, units, tolerance, monitor, mu)


def _with_curved_cost(structure: Structure, units: Units) -> Units:
    """The units, with a typical term of the nonlinear cost at the start if that is the larger."""
    terms = np.concatenate(list(map(_cost_terms, structure.agents, units.columns)))
    logs = np.log(terms[(terms > 0) & (terms < np.inf)])
    total, count = structure.comm.sum(np.array([logs.sum(), len(logs)]))
    if not count:
        return units
    has_other = structure.anywhere(
        lambda a: bool(a.program.linear.any()) or a.program.quadratic.nnz > 0
    )
    return replace(units, cost=max(float(np.exp(total / count)), has_other * units.cost))


def _cost_terms(agent: Agent, unit: Floats) -> Floats:
    """What a unit of each variable changes in the nonlinear cost, to second order."""
    if agent.program.smooth is None:
        return np.zeros(0)
    cost, terms = Derivatives(agent.program.smooth.cost, agent.size), np.zeros(agent.size)
    with np.errstate(all="ignore"):
        cost.values(agent.x)
        terms[cost.column] = np.abs(cost.jacobian())
        bends, own = np.concatenate([[], *cost.hessian(np.ones(1))]), cost.bent[0] == cost.bent[1]
        return unit * (
            terms + unit * np.abs(np.bincount(cost.bent[0, own], bends[own], agent.size))
        )

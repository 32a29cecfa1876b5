"""The sizes that the Newton step works in, where the linear rows do not tell them."""

import numpy as np

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.solvers.smooth.derivatives import Derivatives


def per_unit(structure: Structure, price: float) -> Units:
    """The units of a model in per unit. The price is held to the range of the cost's own terms."""
    programs = [agent.program for agent in structure.agents]
    terms = np.concatenate([np.abs(p.linear) + np.abs(p.quadratic.diagonal()) for p in programs])
    terms = terms[terms > 0]
    # Each end of that range is one generator's cost.
    if not structure.comm.private:
        ends = np.array([terms.max(initial=0.0), (1 / terms).max(initial=0.0)])
        most, inverse = structure.comm.about("the largest and least cost coefficient").max(ends)
        price = float(np.clip(price, 1 / inverse, most)) if most else price
    ones = [np.ones(agent.size) for agent in structure.agents]
    return Units(ones, ones, price, price)


def at_start(structure: Structure, units: Units) -> Units:
    """Sizes by the start: of each variable of a nonlinear block, and of the cost's terms there."""
    columns = [
        np.maximum(np.abs(agent.x), np.minimum(unit, 1.0)) if agent.program.is_nonlinear else unit
        for agent, unit in zip(structure.agents, units.columns, strict=True)
    ]
    terms = np.concatenate(list(map(_cost_terms, structure.agents, columns)))
    terms = terms[(terms > 0) & (terms < np.inf)]
    own = np.array([np.log(terms).sum(), len(terms)])
    total, count = structure.comm.about("the mean size of the cost's terms").sum(own)
    cost = float(np.exp(total / count)) if count else 1.0
    generous = list(map(np.maximum, columns, units.generous))
    return Units(columns, generous, cost, min(cost, units.least_cost))


def _cost_terms(agent: Agent, unit: Floats) -> Floats:
    """What a unit of each variable changes in the cost, to second order."""
    program = agent.program
    slopes, bends = np.abs(program.linear), np.abs(program.quadratic.diagonal())
    if program.smooth is not None:
        cost = Derivatives(program.smooth.cost, agent.size)
        with np.errstate(all="ignore"):
            cost.values(agent.x)
            slopes[cost.column] += np.abs(cost.jacobian())
            entries = np.concatenate([np.zeros(0), *cost.hessian(np.ones(1))])
        is_own = cost.bent[0] == cost.bent[1]
        bends = bends + np.abs(np.bincount(cost.bent[0, is_own], entries[is_own], agent.size))
    return unit * (slopes + unit * bends)

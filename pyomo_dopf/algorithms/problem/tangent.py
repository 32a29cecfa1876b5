"""An agent's cost and rows to first order at its point, nonlinear ones too."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.solvers.bounds import as_bounds


@dataclass(frozen=True, eq=False)
class Tangent:
    """The cost and its gradient, and rows `lower <= matrix @ x <= upper` with their duals.

    `slope_size` adds up the magnitudes of the gradient's terms, but for the quadratic ones.
    """

    cost: float
    gradient: Floats
    slope_size: Floats
    matrix: Matrix
    lower: Floats
    upper: Floats
    duals: Floats


def tangent_of(agent: Agent) -> Tangent:
    """The agent at its point. What is nonlinear is evaluated by Pyomo, not by a back end."""
    program, x, rows = agent.program, agent.x, agent.rows
    cost, gradient, size = program.cost(x), program.linear.copy(), np.abs(program.linear)
    if program.quadratic.nnz:
        gradient += program.quadratic @ x
    duals = agent.all_duals()
    curved = program.nonlinear_constraints
    if not curved and program.nonlinear_cost is None:
        return Tangent(cost, gradient, size, agent.matrix, rows.lower, rows.upper, duals)

    bodies = [0.0 if program.nonlinear_cost is None else program.nonlinear_cost]
    values, slopes = _linearised(agent, bodies + [row.body for row in curved])
    on_cost, slopes = slopes[:1].toarray()[0], slopes[1:]
    lower, upper = as_bounds([(row.lb, row.ub) for row in curved])
    shift = slopes @ x - values[1:]
    return Tangent(
        cost + values[0],
        gradient + on_cost,
        size + np.abs(on_cost),
        sparse.vstack([sparse.csr_array(agent.matrix), slopes], format="csr"),
        np.append(rows.lower, lower + shift),
        np.append(rows.upper, upper + shift),
        duals,
    )


def _linearised(agent: Agent, bodies: list[Any]) -> tuple[Floats, Matrix]:
    """The expressions' values and Jacobian at the agent's point; the variables stay as they are."""
    variables = agent.program.variables
    held = [variable.value for variable in variables]
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    agent.program.load(agent.x)
    try:
        values, columns, slopes = zip(*(_expanded(b, column_of) for b in bodies), strict=True)
    finally:
        for variable, number in zip(variables, held, strict=True):
            variable.set_value(number, skip_validation=True)
    starts = np.cumsum([0, *map(len, columns)])
    entries = np.concatenate(slopes), np.concatenate(columns), starts
    return np.array(values), sparse.csr_array(entries, shape=(len(bodies), agent.size))


def _expanded(body: Any, column_of: dict[int, int]) -> tuple[float, Ints, Floats]:
    """An expression's value, the columns in it, and its derivatives by them."""
    variables = [v for v in identify_variables(body, include_fixed=False) if id(v) in column_of]
    try:
        worth = float(value(body))
        try:
            slopes = differentiate(body, wrt_list=variables, mode=Modes.reverse_numeric)
        except (DifferentiationException, ArithmeticError, ValueError, TypeError):
            slopes = [_difference(body, variable) for variable in variables]
    except (ArithmeticError, ValueError, TypeError):
        worth, slopes = np.nan, [0.0] * len(variables)
    columns = np.array([column_of[id(variable)] for variable in variables], dtype=np.int64)
    return worth, columns, np.array(slopes, dtype=float)


def _difference(body: Any, variable: Any) -> float:
    """A derivative for which Pyomo has no rule, from two points within the variable's bounds."""
    here, (lower, upper) = variable.value, as_bounds([variable.bounds])
    step = 1e-6 * (abs(here) or 1.0)
    ends, values = (max(here - step, lower[0]), min(here + step, upper[0])), []
    for end in ends:
        variable.set_value(float(end), skip_validation=True)
        values.append(value(body))
    variable.set_value(here, skip_validation=True)
    return float((values[1] - values[0]) / (ends[1] - ends[0])) if ends[0] < ends[1] else 0.0

"""An agent's smooth program, without the variables that its own equalities define.

A row `a y + g(x) = b` with a free y, such as Ohm's law for a flow, makes y a function of x. With
that put in its place, an AC grid's Newton system is a quarter of the size.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.solvers.smooth.derivatives import Derivatives
from pyomo_dopf.solvers.smooth.functions import PRODUCT, SQUARE
from pyomo_dopf.solvers.smooth.sums import Calls, Sums

# A longer definition would fill each row that uses it.
_LONGEST_DEFINITION = 12


class Reduction:
    """The rows and the cost, as `functions` of the variables that are `kept`.

    An agent's rows are its linear ones and then the nonlinear. Those that are `held` have a bound
    and define nothing. The last row of `functions` is the cost, less the program's constant.
    """

    def __init__(self, agent: Agent, is_linked: Bools) -> None:
        program, sums = agent.program, _stated(agent)
        ends = [[agent.rows.lower, agent.rows.upper]]
        ends += [[program.smooth.lower, program.smooth.upper]] if program.smooth else []
        bounds = np.hstack([*ends, [[-np.inf], [np.inf]]])
        reach = _radii(sums, bounds[1], agent.size)
        is_free = (program.lower <= -reach) & (program.upper >= reach) & ~is_linked
        term = _defining_terms(sums, bounds[0] == bounds[1], is_free)
        self._defining, self._defined, self._slope = (
            sums.row[term],
            sums.column[term],
            sums.weight[term],
        )
        is_defining = np.zeros(len(sums), dtype=bool)
        is_defining[self._defining] = True
        is_held = np.isfinite(bounds).any(axis=0) & ~is_defining
        self.held, self.bounds = np.flatnonzero(is_held), bounds[:, is_held]
        self.kept = np.setdiff1d(np.arange(agent.size), self._defined, assume_unique=True)
        self._sizes = agent.size, len(agent.rows), len(sums) - 1

        is_held[-1] = True
        column = np.argsort(np.concatenate([self.kept, self._defined]))
        definitions = _solved_for(sums.take(is_defining), bounds[0, is_defining])
        rows = sums.take(is_held).renumbered(column)
        self._linear = Sums(rows.constant, rows.row, np.argsort(column)[rows.column], rows.weight)
        self.functions = Derivatives(rows, len(self.kept), definitions.renumbered(column))

    def largest_linear_terms(self, unit: Floats) -> Floats:
        """Of each held row, at the agent's variables of these sizes; 0 if it has none."""
        terms, found = self._linear, np.zeros(len(self._linear))
        np.maximum.at(found, terms.row, np.abs(terms.weight) * unit[terms.column])
        return found[:-1]

    def whole_point(self, x: Floats) -> Floats:
        """All the agent's variables, at the point that `functions` had last."""
        whole = np.zeros(self._sizes[0])
        whole[self.kept], whole[self._defined] = x, self.functions.defined
        return whole

    def whole_duals(self, duals: Floats) -> list[Floats]:
        """Those of the agent's linear and nonlinear rows, after the Lagrangian's Hessian."""
        whole = np.zeros(self._sizes[2])
        whole[self.held] = duals
        whole[self._defining] = self.functions.through_definitions / self._slope
        return np.split(whole, [self._sizes[1]])


def _stated(agent: Agent) -> Sums:
    """The agent's linear rows, its nonlinear rows and its cost."""
    program, first = agent.program, len(agent.rows)
    last = first + len(program.nonlinear_constraints)
    cost = Sums.of_matrix(program.linear[None])
    if (half := sparse.triu(program.quadratic, format="coo")).nnz:
        weight = np.where(half.row == half.col, 0.5, 1.0) * half.data
        factors = tuple(map(Sums.of_columns, half.coords))
        cost = replace(cost, calls=(Calls(PRODUCT, np.zeros(half.nnz, np.int64), weight, factors),))
    parts = [(Sums.of_matrix(agent.matrix), 0), (cost, last)]
    if program.smooth:
        parts += [(program.smooth.rows, first), (program.smooth.cost, last)]
    return Sums.placed(last + 1, parts)


def _radii(sums: Sums, upper: Floats, size: int) -> Floats:
    """How far from 0 the rows `Σ a x² <= b` let each variable go. A wider bound is idle."""
    reach, is_ball, squares = np.full(size, np.inf), np.isfinite(upper), []
    is_ball[sums.row] = False
    for each in sums.calls:
        if each.function != SQUARE:
            is_ball[each.row] = False
            continue
        is_ball[each.row[each.weight < 0]] = False
        inner = each.arguments[0]
        is_plain = (np.bincount(inner.row, minlength=len(inner)) == 1) & (inner.constant == 0)
        for call in inner.calls:
            is_plain[call.row] = False
        own = is_plain[inner.row]
        weight = each.weight[inner.row[own]] * inner.weight[own] ** 2
        squares.append((each.row[inner.row[own]], inner.column[own], weight))
    room = np.maximum(upper - sums.constant, 0.0)
    for row, column, weight in squares:
        own = is_ball[row]
        np.minimum.at(reach, column[own], np.sqrt(room[row[own]] / weight[own]))
    return reach


def _defining_terms(sums: Sums, is_equality: Bools, is_free: Bools) -> Ints:
    """By row, the only linear term of each short equality whose variable can be substituted."""
    inner_row, inner_column = sums.inner_terms()
    mentions = np.bincount(inner_row, minlength=len(sums))
    can_define = is_equality & (mentions > 0) & (mentions <= _LONGEST_DEFINITION)
    can_define &= np.bincount(sums.row, minlength=len(sums)) == 1
    term = np.flatnonzero(can_define[sums.row] & is_free[sums.column] & (sums.weight != 0))
    term = term[np.argsort(sums.row[term])]
    term = term[np.sort(np.unique(sums.column[term], return_index=True)[1])]
    # No definition may rest on another.
    is_inside = np.zeros(len(is_free), dtype=bool)
    is_inside[inner_column[np.isin(inner_row, sums.row[term], kind="table")]] = True
    return term[~is_inside[sums.column[term]]]


def _solved_for(rows: Sums, right_side: Floats) -> Sums:
    """What the one linear term's variable is worth in each of these equalities."""
    factor = np.zeros(len(rows))
    factor[rows.row] = -1 / rows.weight
    calls = tuple(replace(each, weight=each.weight * factor[each.row]) for each in rows.calls)
    return replace(Sums.zeros(0), constant=factor * (rows.constant - right_side), calls=calls)

"""An agent's smooth program, without the variables that its own equalities define.

A row `a y + g(x) = b` with a free y, such as Ohm's law for a flow, makes y a function of x. With
that put in its place, an AC grid's Newton system is a quarter of the size.
"""

from dataclasses import replace
from itertools import accumulate

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.interior.nonlinear.lifting import Lifting
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.solvers.smooth.derivatives import Derivatives
from pyomo_dopf.solvers.smooth.functions import PRODUCT, SQUARE
from pyomo_dopf.solvers.smooth.sums import Calls, Sums

# A longer definition would fill each row that uses it.
_LONGEST_DEFINITION = 12


class Reduction:
    """The rows and the cost, as `functions` of the variables that are kept and the lifted sums.

    `column` is the place of each of the agent's variables among those and then the defined ones.
    An agent's rows are its linear ones and then the nonlinear. Those that have a bound and define
    nothing are held, with the lifted sums' rows after them. The last row of `functions` is the
    cost, less the program's constant.
    """

    def __init__(self, agent: Agent, is_linked: Bools) -> None:
        program, stated = agent.program, _stated(agent)
        self._size, self._linear_rows, self._rows = agent.size, len(agent.rows), len(stated) - 1
        sums, self._batches = _lifted(stated, agent.size)
        self._lifts = lifts = sum(self._batches)
        ends = [np.array([agent.rows.lower, agent.rows.upper])]
        ends += [np.array([program.smooth.lower, program.smooth.upper])] if program.smooth else []
        bounds = np.hstack([*ends, np.zeros((2, lifts)), [[-np.inf], [np.inf]]])

        reach = _radii(sums, bounds[1], agent.size + lifts)[: agent.size]
        is_free = (program.lower <= -reach) & (program.upper >= reach) & ~is_linked
        term = _defining_terms(sums, bounds[0] == bounds[1], np.pad(is_free, (0, lifts)))
        self._defining, self._defined = sums.row[term], sums.column[term]
        self._slope, is_defining = sums.weight[term], np.zeros(len(sums), dtype=bool)
        is_defining[self._defining] = True
        is_held = np.isfinite(bounds).any(axis=0) & ~is_defining
        self._held, self.bounds = np.flatnonzero(is_held), bounds[:, is_held]
        self._kept = np.setdiff1d(np.arange(agent.size + lifts), self._defined, assume_unique=True)
        self.size, self.height = len(self._kept), len(self._held)

        is_held[-1] = True
        rows = sums.take(is_held)
        definitions = _solved_for(sums.take(is_defining), bounds[0, is_defining])
        self._linear = replace(rows, calls=())
        self.column = column = np.argsort(np.concatenate([self._kept, self._defined]))
        self.functions = Derivatives(
            rows.renumbered(column), self.size, definitions.renumbered(column)
        )

    def of_columns(self, figures: Floats, of_lifted: float = 0.0) -> Floats:
        """A figure for each of the agent's variables as one for each of its own."""
        return np.append(figures, np.full(self._lifts, of_lifted))[self._kept]

    def of_rows(self, figures: Floats) -> Floats:
        """A figure for each of the agent's rows as one for each that is held."""
        return np.pad(figures, (0, self._lifts))[self._held]

    def start_lifted(self, x: Floats) -> None:
        """Give the lifted sums, which are 0 in x, their values."""
        left = self._lifts
        for count in self._batches:
            x[self.size - left :][:count] = self.functions.values(x)[self.height - left :][:count]
            left -= count

    def largest_linear_terms(self, unit: Floats) -> Floats:
        """Of each held row, at the agent's variables of these sizes; 0 if it has none."""
        terms, found = self._linear, np.zeros(len(self._linear))
        sizes = np.append(unit, np.ones(self._lifts))[terms.column]
        np.maximum.at(found, terms.row, np.abs(terms.weight) * sizes)
        return found[:-1]

    def whole_point(self, x: Floats) -> Floats:
        """The agent's variables, at the point that `functions` had last."""
        return np.append(x, self.functions.defined)[self.column[: self._size]]

    def whole_duals(self, duals: Floats) -> list[Floats]:
        """Those of the agent's linear and nonlinear rows, after the Lagrangian's Hessian."""
        whole = np.zeros(self._rows + self._lifts)
        whole[self._held] = duals
        whole[self._defining] = self.functions.through_definitions / self._slope
        return np.split(whole[: self._rows], [self._linear_rows])


def _lifted(stated: Sums, size: int) -> tuple[Sums, list[int]]:
    """The rows with those of the lifted sums before the last, and the size of each batch."""
    lifting, last = Lifting(stated, size), len(stated) - 1
    counts = [len(batch) for batch in lifting.batches]
    *firsts, cost = accumulate(counts, initial=last)
    parts: list[tuple[Sums, Ints | int]] = [
        (lifting.lifted, np.append(np.arange(last), cost)),
        *zip(lifting.batches, firsts, strict=True),
    ]
    return Sums.placed(cost + 1, parts), counts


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

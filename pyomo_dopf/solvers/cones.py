"""Convex quadratic constraints as second-order cones.

With w the variables and then 1, a row is `w·M·w <= 0`. If M has one negative eigenvalue, that is
|y|² <= t² for some linear y and t, and it is the cone |y| <= t if t cannot be negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.qcqp import Qcqp, compile_qcqp
from pyomo_dopf.solvers.refusals import refusal

_NOISE = 1e-13
_NOT_CONVEX = "is neither convex quadratic nor a second-order cone, which this solver cannot take"


@dataclass(frozen=True, eq=False)
class Cones:
    """`matrix @ x + offset`, cut into runs of `sizes` entries, has each run (t, y) in |y| <= t.

    `source` is each cone's place in `Program.nonlinear_constraints`, and `sign` is -1 where the
    cone states that constraint's lower bound.
    """

    matrix: Matrix
    offset: Floats
    sizes: Ints
    source: Ints
    sign: Floats

    @cached_property
    def heads(self) -> Ints:
        """Where each cone's t stands."""
        return np.cumsum(self.sizes) - self.sizes

    def inside(self, entries: Floats) -> Floats:
        """The entries, with each t raised to its |y| if it is below."""
        squares, raised = entries**2, entries.copy()
        squares[self.heads] = 0.0
        lengths = np.sqrt(np.add.reduceat(squares, self.heads))
        raised[self.heads] = np.maximum(entries[self.heads], lengths)
        return raised

    def duals(self, x: Floats, multipliers: Floats) -> Floats:
        """Each cone's dual as Pyomo has it for the quadratic constraint; NaN at an apex."""
        t = (self.matrix @ x + self.offset)[self.heads]
        return -self.sign * multipliers[self.heads] / np.where(t > 0, 2 * t, np.nan)


def cones_of(program: Program) -> Cones:
    """The program's nonlinear constraints as cones. Any other is refused by name."""
    stated, size = program.nonlinear_constraints, len(program.linear)
    rows = compile_qcqp(stated, variables=program.variables, bounds=False)
    place = {id(constraint): k for k, constraint in enumerate(stated)}
    if rows.equalities:
        raise refusal(rows.sources[1], _NOT_CONVEX)
    lower, upper = np.append(program.lower, 1.0), np.append(program.upper, 1.0)
    none = np.zeros(0, dtype=np.int64)
    blocks, sizes, order = [sparse.csr_array((0, size + 1))], [none], [none]
    for members, columns, forms in _forms(rows):
        check_alone()
        factors, is_cone = _factors(forms, lower[columns], upper[columns])
        if not is_cone.all():
            raise refusal(rows.sources[members[np.argmin(is_cone)]], _NOT_CONVEX)
        kept = np.asarray(factors.any(axis=2))
        kept[:, 0] = True
        cone, entry, column = np.nonzero(factors)
        number = np.cumsum(kept).reshape(kept.shape) - 1
        places = number[cone, entry], columns[cone, column]
        shape = int(kept.sum()), size + 1
        blocks.append(sparse.csr_array((factors[cone, entry, column], places), shape=shape))
        sizes.append(kept.sum(axis=1))
        order.append(members)
    whole, members = sparse.vstack(blocks, "csr"), np.concatenate(order)
    return Cones(
        matrix=whole[:, :size],
        offset=whole[:, [size]].toarray().ravel(),
        sizes=np.concatenate(sizes),
        source=np.array([place[id(rows.sources[row])] for row in members], dtype=np.int64),
        sign=rows.signs[members],
    )


def _forms(rows: Qcqp) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For the rows of each number of variables: the rows, their columns with 1 last, and each M."""
    width, count = rows.size + 1, len(rows.sources)
    keys = [rows.row * width + column % width for column in (rows.first, rows.second)]
    used = np.unique(np.concatenate([*keys, np.arange(count) * width + rows.size]))
    starts = np.searchsorted(used, np.arange(count + 1) * width)
    first, second = (np.searchsorted(used, each) - starts[rows.row] for each in keys)
    orders = np.diff(starts)
    orders[0] = 0  # The cost.
    for order in np.unique(orders[1:]).tolist():
        members, terms = np.flatnonzero(orders == order), orders[rows.row] == order
        half = np.zeros((len(members), order, order))
        places = np.searchsorted(members, rows.row[terms]), first[terms], second[terms]
        np.add.at(half, places, rows.coefficient[terms] / 2)
        yield members, used[starts[members, None] + np.arange(order)] % width, half + half.mT


def _factors(forms: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Bools]:
    """For each M, the rows t and y of its cone, and whether it is one within these bounds."""
    # Balanced first, so that no choice of units makes an eigenvalue look like rounding.
    unit = np.ones(forms.shape[:2])
    for _ in range(8):
        largest = np.abs(forms * unit[:, :, None] * unit[:, None, :]).max(axis=2)
        unit /= np.sqrt(np.where(largest > 0, largest, 1.0))
    balanced = forms * unit[:, :, None] * unit[:, None, :]
    values, vectors = np.linalg.eigh(balanced)
    noise = _NOISE * forms.shape[1]
    values[np.abs(values) < noise], vectors[np.abs(vectors) < _NOISE] = 0.0, 0.0
    factors = np.sqrt(np.abs(values))[:, :, None] * vectors.mT / unit[:, None, :]
    has_axis = values[:, :1] < 0
    axis, others = factors[:, 0] * has_axis, factors * (values > 0)[:, :, None]

    ends = np.where(axis != 0, [lower, upper], 0.0) * axis
    rises, falls = ends.min(axis=0).sum(axis=1) >= 0, ends.max(axis=0).sum(axis=1) <= 0
    # A convex row has points in one half of the double cone only: that in which 1 is positive.
    is_convex = np.linalg.eigvalsh(balanced[:, :-1, :-1]).min(axis=1, initial=0.0) > -noise
    axis[np.where(is_convex, axis[:, -1] < 0, falls)] *= -1
    is_cone = ((values < 0).sum(axis=1) <= 1) & (is_convex | rises | falls)
    return np.concatenate([axis[:, None], others], axis=1), is_cone

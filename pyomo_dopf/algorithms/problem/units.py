"""The natural size of each variable and of the cost, read from the data.

Every estimate is a ratio of the model's own numbers, so it follows any change of units. A row with
a right side b says that its variables are about |b / a|, and a row with none passes sizes on from
one variable to another. An agent looks at its own columns only; a link's size is a sum over agents.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.solvers.base import FAR, BlockSolver
from pyomo_dopf.solvers.equilibrated import Equilibrated
from pyomo_dopf.solvers.program import Program

# A smaller right side or bound is what rounding left of a zero.
_NOISE = 1e-13
# So is one below these shares of its row's terms: as the demands size them, or as the caps do.
_BESIDE_DEMANDS, _BESIDE_CAPS = np.log(1e-5), np.log(1e-12)
_MOST_SWEEPS, _EVENING_SWEEPS = 30, 4
# Dense lazy rows are alike, so this many of an agent's entries tell as much as all.
_MOST_LAZY_ENTRIES = 50_000


@dataclass(frozen=True, eq=False)
class Units:
    """Sizes of each agent's variables, and of one term of the cost.

    Where bounds and right sides disagree, as when 10⁸ stands for no bound, `columns` has the
    smaller size and `generous` the larger. `cost` is a typical term, and `least_cost` the smallest.
    """

    columns: list[Floats]
    generous: list[Floats]
    cost: float = 1.0
    least_cost: float = 1.0

    def widened(self, structure: Structure) -> "Units":
        """The generous sizes throughout."""
        return Units(self.generous, self.generous, *_cost_units(structure, self.generous))


def units_of(structure: Structure, cost: float | None = None) -> Units:
    """Estimate the sizes. `cost` is that of the cost's terms, if the caller knows it."""
    programs = [agent.program for agent in structure.agents]
    lower, upper, slope, curvature = map(
        np.concatenate,
        zip(*((p.lower, p.upper, p.linear, p.quadratic.diagonal()) for p in programs), strict=True),
    )
    graph, ends = _Graph(structure), np.cumsum([len(p.linear) for p in programs])[:-1]
    bounds = _logs(np.array([lower, upper]))
    by_bounds = np.fmax(*bounds)
    box = np.where(np.isfinite(upper - lower), by_bounds, np.nan)
    # What a variable must be at least, or else where its own cost is least.
    forced = _logs(np.maximum(np.maximum(lower, -upper), 0.0))
    near = np.fmax(*np.where(bounds < np.log(FAR), bounds, np.nan))
    own = graph.forget_residues(forced, forced, ~graph.admits_zero, _BESIDE_DEMANDS)
    own = graph.forget_residues(own, near, ~graph.is_far, _BESIDE_CAPS)
    own = np.fmax(own, _logs(slope) - _logs(curvature))
    by_rows = graph.spread(own, graph.right_sides, keep=False)
    generous = np.fmin(np.fmax(by_rows, graph.spread(by_bounds)), box)
    if structure.comm.largest(bool(graph.is_far.any())):
        by_rows = graph.spread(own, np.where(graph.is_far, np.nan, graph.right_sides), keep=False)
    by_bounds = graph.spread(near)
    typical = np.where(np.isnan(by_rows), graph.tamed(by_bounds), by_rows)
    is_noise = (box < np.log(FAR)) & (typical < box + np.log(_NOISE))
    typical = np.where((typical > box) | is_noise, box, typical)
    typical = np.fmax(
        np.minimum(graph.evened(typical, ~(box < np.log(FAR))), np.nan_to_num(box, nan=np.inf)),
        forced,
    )
    cost, least = (cost, cost) if cost else _cost_units(structure, np.split(np.exp(typical), ends))
    # Where the rows have no scale of their own, the cost sets one.
    by_cost = np.fmax(np.log(cost) - _logs(slope), (np.log(cost) - _logs(curvature)) / 2)
    typical = graph.spread(np.where(np.isnan(typical), by_cost, typical))
    typical = np.fmin(np.nan_to_num(typical), box)
    columns, wide = np.exp(typical), np.exp(np.fmax(typical, generous))
    return Units(np.split(columns, ends), np.split(wide, ends), cost, least)


def row_squares(matrix: Matrix, columns: Floats) -> Floats:
    """The sum of each row's squared terms, at variables of these sizes."""
    if sparse.issparse(matrix):
        return np.asarray(matrix.power(2) @ columns**2)
    return np.einsum("ij,ij,j->i", matrix, matrix, columns**2)


def row_units(squares: Floats) -> Floats:
    """The size of each row, from `row_squares`; 1 for a row with no terms."""
    return np.where(squares > 0, np.sqrt(squares), 1.0)


def link_units(structure: Structure, columns: list[Floats], first: int = 0) -> Floats:
    """The size of each link from the `first` on."""
    pairs = zip(structure.matrices, columns, strict=True)
    return row_units(structure.comm.sum(np.sum([row_squares(m[first:], u) for m, u in pairs], 0)))


def _cost_units(structure: Structure, columns: list[Floats]) -> tuple[float, float]:
    """The geometric mean of the agents' median terms, and the least term; 1 if there is none."""
    medians, least = [], np.inf
    for agent, unit in zip(structure.agents, columns, strict=True):
        program = agent.program
        terms = (np.abs(program.linear) + np.abs(program.quadratic.diagonal()) * unit) * unit
        if len(terms := terms[(terms > 0) & (program.lower < program.upper)]):
            medians.append(np.median(np.log(terms)))
            least = min(least, terms.min())
    total, count = structure.comm.sum(np.array([sum(medians), len(medians)], dtype=float))
    inverse = structure.comm.largest(1 / least)
    return (float(np.exp(total / count)), 1 / inverse) if count else (1.0, 1.0)


def _logs(values: Floats) -> Floats:
    """The logarithms of the magnitudes; NaN for zero and infinity, which say nothing of size."""
    sizes = np.abs(values)
    return np.log(np.where((sizes > _NOISE) & (sizes < np.inf), sizes, np.nan))


class _Graph:
    """This process's entries, with sizes as logarithms. The links are the first rows."""

    def __init__(self, structure: Structure) -> None:
        self.comm, links = structure.comm, structure.links
        self.links, self.width, height = len(links), 0, len(links)
        entries = []
        for agent, matrix in zip(structure.agents, structure.matrices, strict=True):
            for rows, own, top in ((links, matrix, 0), (agent.rows, agent.matrix, height)):
                row, column, entry = _sample(own, len(rows.constraints))
                entries.append((row + top, column + self.width, entry))
            self.width, height = self.width + agent.size, height + len(agent.rows)
        self.row, self.column, entry = map(np.concatenate, zip(*entries, strict=True))
        self.entry = np.log(np.abs(entry))
        held = [links, *(agent.rows for agent in structure.agents)]
        self.right_sides = np.concatenate([np.fmin(_logs(r.lower), _logs(r.upper)) for r in held])
        self.admits_zero = np.concatenate([(r.lower <= 0) & (r.upper >= 0) for r in held])
        self.is_far = self.admits_zero & (self.right_sides >= np.log(FAR))

    def forget_residues(self, own: Floats, columns: Floats, rows: Bools, share: float) -> Floats:
        """Drop the right sides that vanish beside their rows' terms; returns `own` without such.

        The terms get their sizes from the large ones of these columns and these rows' right sides.
        """
        sides = np.where(rows, self.right_sides, np.nan)
        top, bottom = self.comm.max(
            np.array(
                [
                    np.fmax.reduce(np.append(sides, columns), initial=-np.inf),
                    np.fmax.reduce(-np.append(self.right_sides, own), initial=-np.inf),
                ]
            )
        )
        if -bottom >= (least := top + share):
            return own
        columns, sides = (np.where(each >= least, each, np.nan) for each in (columns, sides))
        sizes = self.spread(columns, sides, keep=False)
        is_residue = self.right_sides < np.minimum(least, self._of_rows(sizes) + share)
        self.right_sides = np.where(is_residue, np.nan, self.right_sides)
        return np.where(own < np.minimum(least, sizes + share), np.nan, own)

    def spread(self, columns: Floats, rows: Floats | None = None, keep: bool = True) -> Floats:
        """Pass sizes from these columns and rows to all that they reach.

        Without `keep`, a column's own size counts only as much as that of one of its rows.
        """
        rows = np.full(len(self.right_sides), np.nan) if rows is None else rows
        if not keep:
            columns = self._of_columns(rows, columns)
        unknown = np.inf
        for _ in range(_MOST_SWEEPS):
            before, unknown = unknown, self.comm.total(np.isnan(columns).sum())
            if unknown in (0, before):
                break
            rows = np.where(np.isnan(rows), self._of_rows(columns), rows)
            columns = np.where(np.isnan(columns), self._of_columns(rows, columns), columns)
        return columns

    def evened(self, columns: Floats, loose: Bools) -> Floats:
        """The sizes, with the `loose` ones raised toward the other terms of their rows.

        A small right side says little of a variable whose term cancels against a large one.
        """
        for _ in range(_EVENING_SWEEPS if self.comm.largest(bool(loose.any())) else 0):
            wanted = self._of_rows(columns)[self.row] - self.entry
            known = ~np.isnan(wanted)
            count = np.bincount(self.column[known], minlength=self.width)
            mean = np.bincount(self.column[known], wanted[known], self.width) / count.clip(min=1)
            columns = np.where(loose & (count > 0), np.fmax(columns, mean), columns)
        return columns

    def tamed(self, columns: Floats) -> Floats:
        """The sizes, less those that stand out above the others in their rows."""
        return np.fmin(columns, self._of_columns(self._of_rows(columns), columns))

    def _of_rows(self, columns: Floats) -> Floats:
        """The mean size of each row's known terms."""
        terms = self.entry + columns[self.column]
        known, count = ~np.isnan(terms), len(self.right_sides)
        row = self.row[known]
        sums = np.array([np.bincount(row, terms[known], count), np.bincount(row, None, count)])
        sums = sums.astype(float)
        sums[:, : self.links] = self.comm.sum(sums[:, : self.links])
        return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)

    def _of_columns(self, rows: Floats, own: Floats) -> Floats:
        """The lower median of each column's own size and of those that its rows suggest."""
        sizes = np.concatenate([rows[self.row] - self.entry, own])
        known = ~np.isnan(sizes)
        sizes, column = sizes[known], np.append(self.column, np.arange(self.width))[known]
        count = np.bincount(column, minlength=self.width)
        ordered = np.append(sizes[np.lexsort((sizes, column))], np.nan)
        return ordered[np.where(count > 0, np.cumsum(count) - count // 2 - 1, -1)]


def _sample(matrix: Matrix, stated: int) -> tuple[Ints, Ints, Floats]:
    """The entries of the stated rows, and of evenly spaced lazy ones."""
    height, width = matrix.shape
    filled = matrix.nnz if sparse.issparse(matrix) else height * width
    stride = 1 + filled * (height - stated) // (max(height, 1) * _MOST_LAZY_ENTRIES)
    rows = np.append(np.arange(stated), np.arange(stated, height, stride))
    picked = matrix if stride == 1 else matrix[rows]
    if sparse.issparse(picked):
        picked = picked.tocsr()
        row = np.repeat(np.arange(len(rows)), np.diff(picked.indptr))
        column, entry = picked.indices, picked.data
    else:
        row, column = np.nonzero(picked)
        entry = picked[row, column]
    return rows[row][entry != 0], column[entry != 0].astype(np.int64), entry[entry != 0]


def solver_for(
    structure: Structure,
    number: int,
    units: Units,
    make: Callable[[Program], BlockSolver],
    leeway: float = 1.0,
) -> BlockSolver:
    """Give an agent the back end that `make` returns, equilibrated unless it is nonlinear.

    A nonlinear block stays in Pyomo's expressions, and Ipopt scales those itself.
    """
    agent = structure.agents[number]
    program = agent.program
    if program.is_nonlinear:
        return agent.attach(make(program))
    return agent.attach(Equilibrated(program, units.columns[number], units.cost, make, leeway))

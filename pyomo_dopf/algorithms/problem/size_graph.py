"""The rows and columns as a graph, along which sizes pass. Sizes are logarithms, or NaN."""

from copy import copy

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.solvers.base import FAR

NOISE = 1e-13
"""A smaller right side or bound is what rounding left of a zero."""
_MOST_SWEEPS, _EVENING_SWEEPS, _SCALING_SWEEPS = 30, 4, 2
# Dense lazy rows are alike, so this many of an agent's entries tell as much as all.
_MOST_LAZY_ENTRIES = 50_000


def logs(values: Floats) -> Floats:
    """The logarithms of the magnitudes; NaN for zero and infinity, which say nothing of size."""
    sizes = np.abs(values)
    return np.log(np.where((sizes > NOISE) & (sizes < np.inf), sizes, np.nan))


class SizeGraph:
    """This process's entries. The links are the first rows.

    Attributes:
        balanced: The columns' sizes but for a common factor, once `balance` has been called.
    """

    def __init__(self, structure: Structure) -> None:
        self.comm, links = (
            structure.comm.about("the sizes of variables, bounds and costs"),
            structure.links,
        )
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
        self.right_sides = np.concatenate([np.fmin(logs(r.lower), logs(r.upper)) for r in held])
        self.admits_zero = np.concatenate([(r.lower <= 0) & (r.upper >= 0) for r in held])
        self.balanced = np.zeros(self.width)
        self.is_far = self.admits_zero & (self.right_sides >= np.log(FAR))

    def shares(self, columns: Floats) -> Floats:
        """Each entry's share of its row, with columns of these sizes."""
        terms = np.exp(self.entry + columns[self.column])
        return terms / self._row_sums(self.row, terms)[0][self.row]

    def balance(self, bounds: Floats, costs: Floats) -> None:
        """Scale the columns so that the mean entry of each row and column comes toward 1.

        The right sides, these bounds and the rows of `costs` take part. A mean follows the large
        entries alone, however many small ones there are.
        """
        row, column, entry = self.row, self.column, np.exp(self.entry)
        sides, bounds, costs = (
            np.nan_to_num(np.exp(each)) for each in (self.right_sides, bounds, costs)
        )
        in_row = self._row_sums(row, np.ones(len(row)))[0] + (sides > 0)
        in_cost = self.comm.sum((costs > 0).sum(axis=1, dtype=float))
        in_column = np.bincount(column, minlength=self.width) + (bounds > 0) + (costs > 0).sum(0)
        scale = np.ones(self.width)
        for _ in range(_SCALING_SWEEPS):
            terms = entry * scale[column]
            terms *= in_row[row] / (self._row_sums(row, terms)[0] + sides)[row]
            sums = (in_cost / (self.comm.sum(costs @ scale) + (in_cost == 0))) @ costs * scale
            sums += np.bincount(column, terms, self.width)
            sums += (bounds > 0) * 2 * scale / (scale + bounds)
            scale *= np.divide(in_column, sums, out=np.ones(self.width), where=sums > 0)
        self.balanced = np.log(scale)

    def keeping(self, entries: Bools) -> "SizeGraph":
        """The graph with these entries alone."""
        kept = copy(self)
        kept.row, kept.column, kept.entry = (
            each[entries] for each in (self.row, self.column, self.entry)
        )
        return kept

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
                return columns
            # Along x' = x + 0.001 v, a mean of the terms would shrink the size at every step.
            rows = np.where(np.isnan(rows), self._largest_in_rows(columns), rows)
            is_new = np.isnan(columns)
            columns = np.where(is_new, self._of_columns(rows, columns, is_new), columns)
        # A chain of periods may be thousands of rows long. The rest of it is like the part seen.
        levels = (columns - self.balanced)[~np.isnan(columns)]
        total, count = self.comm.sum(np.array([levels.sum(), len(levels)]))
        return np.where(np.isnan(columns), self.balanced + total / count, columns)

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
        known = ~np.isnan(terms)
        total, count = self._row_sums(self.row[known], terms[known], np.ones(known.sum()))
        return total / np.where(count > 0, count, np.nan)

    def _largest_in_rows(self, columns: Floats) -> Floats:
        """The size of each row's largest known term."""
        terms = np.fmax(self.entry + columns[self.column], -np.inf)
        sizes = np.full(len(self.right_sides), -np.inf)
        np.maximum.at(sizes, self.row, terms)
        sizes[: self.links] = self.comm.max(sizes[: self.links])
        return np.where(sizes > -np.inf, sizes, np.nan)

    def _row_sums(self, row: Ints, *values: Floats) -> Floats:
        """The sums of each of the values by row; a link's run over all agents."""
        sums = np.array([np.bincount(row, each, len(self.right_sides)) for each in values], float)
        sums[:, : self.links] = self.comm.sum(sums[:, : self.links])
        return sums

    def _of_columns(self, rows: Floats, own: Floats, wanted: Bools | None = None) -> Floats:
        """The lower median of each column's own size and of those that its rows suggest."""
        sizes = np.concatenate([rows[self.row] - self.entry, own])
        column = np.append(self.column, np.arange(self.width))
        known = ~np.isnan(sizes) & (True if wanted is None else wanted[column])
        sizes, column = sizes[known], column[known]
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

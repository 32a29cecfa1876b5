"""The N-1 screen: for each branch and period, the outage that loads it most.

Most outage factors are too small to matter. The screen keeps only those that can move a flow by
a share of its rating, and looks at a branch's whole row only where so little could decide. It is
exact, and its memory grows about as the grid does.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.deadline import check_finishing
from pyomo_dopf.grid.dc.outages import Factors, chunks

_SHARE = 0.02
# The factors that are kept serve until an outage's size has grown this many times.
_GROWTH = 2.0
# Whole rows are kept between screenings up to this many factors (160 MB).
_KEPT_FACTORS = 20_000_000
_FLOWS_AT_ONCE = 1_000_000
_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Worst:
    """For each branch and period, the largest flow in size after an outage, and that outage.

    Where no outage passes the screening level, `flow` is the one before and `outage` is -1.
    """

    flow: Floats
    outage: Ints


class Screen:
    """Screens some outages for the branches that have a finite `rating`."""

    def __init__(self, factors: Factors, outages: Ints, rating: Floats) -> None:
        self.factors, self.outages, self._margin = factors, outages, _SHARE * rating
        self._reach = np.full(len(outages), -1.0)
        self._branch, self._column = np.zeros((2, 0), dtype=np.int32)
        self._factor = np.zeros(0)
        self._rows: dict[int, Floats] = {}

    def worst(self, flows: Floats, sizes: Floats, level: Floats) -> Worst:
        """The worst outages beyond `level`. All three have a column a period.

        An outage adds its factors times its row of `sizes` to the flows.
        """
        found = Worst(flows.copy(), np.full(flows.shape, -1))
        sizes = sizes[self.outages]
        if not sizes.size or not np.isfinite(sizes).all():
            return found
        peak, before = np.abs(sizes).max(axis=1), np.abs(flows)
        record = np.array(np.broadcast_to(level, flows.shape))
        headroom = (record - before).min(axis=1)

        def look_at(branch: Ints, column: Ints, factor: Floats) -> None:
            step = max(_FLOWS_AT_ONCE // flows.shape[1], 1)
            for first in range(0, len(branch), step):
                m, q = branch[first : first + step], column[first : first + step]
                after = flows[m] + factor[first : first + step, None] * sizes[q]
                pair, period = np.nonzero(np.abs(after) > record[m])
                at, after = (m[pair], period), after[pair, period]
                np.maximum.at(record, at, np.abs(after))
                best = np.abs(after) == record[at]
                at = at[0][best], period[best]
                found.flow[at], found.outage[at] = after[best], self.outages[q[pair[best]]]

        self._keep_large_factors(peak)
        may_pass = np.abs(self._factor) * peak[self._column] > headroom[self._branch]
        look_at(self._branch[may_pass], self._column[may_pass], self._factor[may_pass])
        lead = (record - before).min(axis=1)
        for branches in chunks(np.flatnonzero(lead < self._margin)):
            rows = self._whole_rows(branches)
            row, column = np.nonzero(np.abs(rows) * peak > lead[branches, None])
            look_at(branches[row], column, rows[row, column])
        return found

    def after_each(self, flows: Floats, sizes: Floats, branches: Ints, periods: Ints) -> Floats:
        """The flow after each of its outages, a row for each pair of a branch and a period."""
        if not (len(branches) and len(self.outages)):
            return np.zeros((len(branches), len(self.outages)))
        gains = self._whole_rows(branches) * sizes[self.outages][:, periods].T
        return flows[branches, periods, None] + gains

    def _keep_large_factors(self, peak: Floats) -> None:
        """See that no factor that is left out moves a flow by more than its branch's margin."""
        outgrown = peak > self._reach
        if not outgrown.any():
            return
        # A small flow can grow many times over, so each gets at least the room of a large one.
        self._reach[outgrown] = _GROWTH * np.maximum(peak[outgrown], np.quantile(peak, 0.75))
        valid = ~outgrown[self._column]
        kept = [(self._branch[valid], self._column[valid], self._factor[valid])]
        for columns in chunks(np.flatnonzero(outgrown), len(self._margin)):
            check_finishing()
            factors = self.factors.columns(self.outages[columns])
            moves = np.abs(factors)
            moves *= self._reach[columns]
            large = np.flatnonzero(moves > self._margin[:, None])
            branch, k = np.divmod(large, len(columns))
            kept.append((branch.astype(np.int32), columns[k].astype(np.int32), factors[branch, k]))
        self._branch, self._column, self._factor = map(np.concatenate, zip(*kept, strict=True))

    def _whole_rows(self, branches: Ints) -> Floats:
        if (len(self._rows) + len(branches)) * len(self.outages) > _KEPT_FACTORS:
            self._rows.clear()
        if missing := [branch for branch in branches.tolist() if branch not in self._rows]:
            rows = self.factors.rows(np.array(missing), self.outages)
            # Else rounding would choose afresh among outages that a branch does not feel.
            rows[np.abs(rows) < _NOISE] = 0.0
            self._rows |= zip(missing, rows, strict=True)
        return np.array([self._rows[branch] for branch in branches.tolist()])

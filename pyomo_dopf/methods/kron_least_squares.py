"""The Kron paper's distributed least squares, equations (6) and (7), for the reduction.

Area i's accompanying matrix Q is the identity on its kept buses and has `Q B = 0` on all other
areas' buses. Each of those areas knows its own columns of B, holds a copy of Q on the buses that
they touch, and agrees with its neighbours by consensus ADMM. No Schur complement is shared.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dopf.algorithms.admm.anderson import Anderson
from pyomo_dopf.algorithms.admm.penalty import FixedPenalty
from pyomo_dopf.algorithms.admm.splitting import Admm, Iterate, Splitting
from pyomo_dopf.algorithms.run import loop
from pyomo_dopf.algorithms.run.coordinator import Residuals
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats, Ints, largest
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.areas.boundary import Outside, contacts
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids
from pyomo_dopf.methods.run import Run

TOL = 1e-11
MAX_ITERATIONS = 20_000
# The equations are consistent, so the smaller the penalty the faster they are met.
_RHO = 1e-14


class _Columns:
    """One area's term of (6), with each of its equations scaled to a largest coefficient of 1."""

    def __init__(self, area: AreaGrid, kept: Ints, grids: AreaGrids, helping: bool) -> None:
        ids = area.net.buses.id
        self.known = 1.0 * (ids[:, None] == kept)
        reached = (
            area.own
            | (abs(area.grid.laplacian)[area.own & ~np.isin(ids, kept)].sum(axis=0) > 0)
            | (area.owned.laplacian.diagonal() != 0)
        )
        self.free = reached & ~np.isin(ids, [*kept, *grids.reference_ids]) & helping
        rows = area.grid.laplacian[self.free & area.own]
        if rows.shape[0]:
            rows = sparse.csr_array(rows / abs(rows).max(axis=1).toarray().reshape(-1, 1))
        self.rows, self.constant = rows[:, self.free], rows @ self.known
        gram = self.rows @ self.rows.T + _RHO / 2 * sparse.eye_array(rows.shape[0])
        self.factors = splu(sparse.csc_array(gram)) if rows.shape[0] else None

    def nearest(self, target: Floats) -> Floats:
        """Equation (7a), in a form that factorises only this area's own equations."""
        if self.factors is None:
            return target
        return np.asarray(
            target - self.rows.T @ self.factors.solve(self.rows @ target + self.constant)
        )


class _Consensus(Splitting):
    """Each area's copy of Q, transposed, one under another."""

    def __init__(self, grids: AreaGrids, label: int | str, kept: Ints) -> None:
        self.comm, self.width = grids.comm, len(kept)
        self.areas = [_Columns(a, kept, grids, a.label != label) for a in grids.held]
        pairs = list(zip(grids.held, self.areas, strict=True))
        ids = np.concatenate([a.net.buses.id[each.free] for a, each in pairs])
        border = np.concatenate([a.border[each.free] for a, each in pairs])
        shared = np.unique(
            np.concatenate(self.comm.about("the border buses").gather([ids[border]]))
        )
        self.copies, self.bus = np.flatnonzero(border), np.searchsorted(shared, ids[border])
        self.holders = self.comm.about("the border buses").sum(
            np.bincount(self.bus, minlength=len(shared)).astype(float)
        )
        self.ends = np.cumsum([each.free.sum() for each in self.areas])
        self.weight = np.ones(len(ids) * self.width)

    def start(self, state: State | None) -> Floats:
        return np.zeros(len(self.weight))

    def state(self, s: Floats) -> State:
        return {}

    def prox(self, s: Floats) -> Floats:
        targets = np.split(s.reshape(self.ends[-1], self.width), self.ends[:-1])
        self.found = [
            each.nearest(target) for each, target in zip(self.areas, targets, strict=True)
        ]
        return np.vstack(self.found).ravel()

    def project(self, v: Floats) -> Floats:
        agreed = v.reshape(self.ends[-1], self.width).copy()
        sums = np.zeros((len(self.holders), self.width))
        np.add.at(sums, self.bus, agreed[self.copies])
        agreed[self.copies] = (
            self.comm.about("the reduction's rows at the border").sum(sums) / self.holders[:, None]
        )[self.bus]
        return agreed.ravel()

    def assess(self, iterate: Iterate) -> Residuals:
        mismatch = self.comm.about("the residuals").largest(largest(np.abs(iterate.step)))
        return Residuals(np.nan, mismatch, 0.0, mismatch <= TOL)


def least_squares_outsides(grids: AreaGrids, run: Run) -> tuple[list[Outside], Outcome]:
    """Every area's outside, and the outcome of the longest of the runs that found them."""
    outsides, longest = [], Outcome(Status.SOLVED)
    for label, (ids, island) in zip(grids.labels, contacts(grids), strict=True):
        consensus = _Consensus(grids, label, ids)
        monitor = Monitor(MAX_ITERATIONS, run.time_limit, None, run.comm, run.started)
        outcome = loop.iterate(
            Admm(consensus, monitor, FixedPenalty(), Anderson(100, drifts=False)), monitor
        )
        if outcome.status is not Status.SOLVED:
            message = f"the least-squares reduction for area {label} {outcome.message}"
            return [], replace(outcome, message=message)
        longest = max(longest, outcome, key=lambda each: each.iterations)
        shares, reduced = [], np.zeros((len(ids), len(ids)))
        for area, columns, found in zip(grids.held, consensus.areas, consensus.found, strict=True):
            share = columns.known * (area.label != label)
            share[columns.free] = found
            # Shares that sum to 1 only nearly would make the areas' balances contradict each other.
            share /= np.where(share.sum(axis=1) > 0.5, share.sum(axis=1), 1.0)[:, None]
            shares.append(share.T)
            reduced += share.T @ (area.owned.laplacian @ share)
        outsides.append(
            Outside(ids, island, run.comm.about("the reduced susceptances").sum(reduced), shares)
        )
    return outsides, longest

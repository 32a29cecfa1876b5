"""The pairs of buses that branches join, and what their limits imply of V_i conj(V_j)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.grid.ac.admittance import series_admittance
from pyomo_dopf.grid.network import Network


@dataclass(frozen=True, eq=False)
class BusPairs:
    """Each pair once, in the direction of its branch of least impedance.

    Attributes:
        leader: The row of that branch.
        ends: The rows of the pairs' first buses, and of their second.
        of_branch: Each branch's pair; -1 if it joins a bus to itself.
        direction: 1 for a branch that runs as its pair does, -1 for the other way, 0 for a loop.
    """

    leader: Ints
    ends: Ints
    of_branch: Ints
    direction: Floats

    @classmethod
    def of(cls, net: Network) -> "BusPairs":
        """Those of a network in service."""
        ends = np.array([net.branches.from_bus, net.branches.to_bus])
        key = ends.min(axis=0) * len(net.buses) + ends.max(axis=0)
        rows = np.argsort(-np.abs(series_admittance(net.branches)), kind="stable")
        rows = rows[ends[0, rows] != ends[1, rows]]
        _, first, pair = np.unique(key[rows], return_index=True, return_inverse=True)
        leader, of_branch, direction = rows[first], np.full(len(key), -1), np.zeros(len(key))
        of_branch[rows] = pair
        direction[rows] = np.where(ends[0, rows] == ends[0, leader[pair]], 1.0, -1.0)
        return cls(leader, ends[:, leader], of_branch, direction)

    def __len__(self) -> int:
        return self.ends.shape[1]

    def by_branch(self, net: Network, squares: Matrix, products: Matrix) -> Matrix:
        """The rows of each branch's V_from conj(V_to), given the buses' and the pairs'."""
        rows = len(net.buses) + self.of_branch + len(self) * (self.direction < 0)
        known = sparse.vstack([squares, products, products.conj()], "csr")
        return known[np.where(self.direction == 0, net.branches.from_bus, rows)]

    def limits(self, net: Network) -> Floats:
        """The rows vmin_i, vmin_j, vmax_i, vmax_j, and the tightest angle limits of each pair."""
        lines, joins, ahead = net.branches, self.of_branch >= 0, self.direction > 0
        low, high = np.full(len(self), -np.inf), np.full(len(self), np.inf)
        pair = self.of_branch[joins]
        np.maximum.at(low, pair, np.where(ahead, lines.angle_min, -lines.angle_max)[joins])
        np.minimum.at(high, pair, np.where(ahead, lines.angle_max, -lines.angle_min)[joins])
        vmin, vmax = np.maximum(net.buses.vmin, 0.0), net.buses.vmax
        return np.vstack([vmin[self.ends], vmax[self.ends], low, high])


def product_range(limits: Floats, turn: float) -> tuple[Floats, Floats]:
    """The least and the most of v_i v_j cos(θ - turn) within the pairs' `limits`."""
    # An angle with one limit still reaches every direction.
    is_held = np.isfinite(limits[4:]).all(axis=0)
    low, high = np.where(is_held, limits[4:] - turn, [[-np.pi], [np.pi]])

    def most(low: Floats, high: Floats) -> Floats:
        has_peak = np.floor(high / (2 * np.pi)) >= np.ceil(low / (2 * np.pi))
        cosine = np.where(has_peak, 1.0, np.maximum(np.cos(low), np.cos(high)))
        return cosine * np.where(cosine > 0, limits[2] * limits[3], limits[0] * limits[1])

    return -most(low - np.pi, high - np.pi), most(low, high)


def lifted_cuts(limits: Floats) -> tuple[Ints, Floats]:
    """The pairs that have the two cuts of Coffrin, Hijazi and Van Hentenryck, and those cuts.

    A cut is five numbers: a w_i + b w_j + c wr + d wi >= e. It needs finite limits, with the
    angle's at most half a turn apart.
    """
    rows = np.flatnonzero(np.isfinite(limits).all(axis=0) & (limits[5] - limits[4] <= np.pi))
    least, most, (low, high) = np.split(limits[:, rows], 3)
    middle, cosine, sums = (low + high) / 2, np.cos((high - low) / 2), least + most
    along = sums.prod(axis=0) * np.array([np.cos(middle), np.sin(middle)])
    spread = most.prod(axis=0) - least.prod(axis=0)
    cuts = [
        np.vstack([-cosine * (v * sums)[::-1], along, sign * cosine * v.prod(axis=0) * spread]).T
        for v, sign in ((least, 1), (most, -1))
    ]
    return rows, np.stack(cuts, axis=1)

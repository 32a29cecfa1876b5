"""Voltage products and flows as linear functions of what passes the pairs' impedances.

A short line's flow is a huge admittance times a tiny difference of products, which a solver cannot
resolve. So each pair has the unknowns of the branch flow model. With U = V_i / tap, and I the
current in the impedance z of the pair's leading branch, they are

    s = √|z| U conj(I)  and  loss = |z| |I|²,  so that  |s|² = |U|² loss.

The columns are each bus's w = |V|², then the pairs' Re s, their Im s, and their losses.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Complexes, Ints, Matrix
from pyomo_dopf.grid.ac.admittance import branch_admittances, series_admittance
from pyomo_dopf.grid.ac.bus_pairs import BusPairs
from pyomo_dopf.grid.network import Network

_ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class SeriesFlows:
    """Each bus's `w`, and for each pair its `product` V_i conj(V_j) and its `far` |V_j|²."""

    net: Network
    pairs: BusPairs
    w: Matrix
    product: Matrix
    far: Matrix

    @classmethod
    def of(cls, net: Network) -> "SeriesFlows":
        """Those of a network in service."""
        pairs, count = BusPairs.of(net), len(net.buses)
        each = sparse.eye_array(count + 3 * len(pairs), format="csr")
        p, q, loss = (each[count + k * len(pairs) + np.arange(len(pairs))] for k in range(3))
        leaders = net.branches.take(pairs.leader)
        z = 1 / series_admittance(leaders)
        near = _times(leaders.tap**-2, each[pairs.ends[0]])
        drop = _times(z.conj() / np.sqrt(np.abs(z)), p + 1j * q)
        product = _times(leaders.tap * np.exp(1j * leaders.shift), near - drop)
        return cls(net, pairs, each[:count], product, near - 2 * drop.real + _times(abs(z), loss))

    def across(self) -> Matrix:
        """V_from conj(V_to) of each branch."""
        return self.pairs.by_branch(self.net, self.w, self.product)

    def end_flows(self) -> tuple[Matrix, Matrix]:
        """The complex power into each branch at its from end and at its to end."""
        lines, pairs, y = self.net.branches, self.pairs, branch_admittances(self.net.branches)
        squares, across = sparse.vstack([self.w, self.far], "csr"), self.across()

        def into(bus: Ints, is_far: Bools, own: Complexes, mutual: Complexes, w: Matrix) -> Matrix:
            # By way of `far`, the large terms cancel here and not in the solver.
            square = squares[np.where(is_far, len(self.net.buses) + pairs.of_branch, bus)]
            power = _times(own.conj(), square) + _times(mutual.conj(), w)
            noise = _ROUNDING * (_times(abs(own), abs(square)) + _times(abs(mutual), abs(w)))
            real, reactive = (part * (abs(part) > noise) for part in (power.real, power.imag))
            return real + 1j * reactive

        return (
            into(lines.from_bus, pairs.direction < 0, y.ff, y.ft, across),
            into(lines.to_bus, pairs.direction > 0, y.tt, y.tf, across.conj()),
        )


def _times(factors: NDArray[Any], matrix: Matrix) -> Matrix:
    return sparse.csr_array(sparse.diags_array(factors, shape=(len(factors),) * 2) @ matrix)

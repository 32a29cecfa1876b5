"""The nodal variables of Oh, "Distributed optimal power flow", equation (1).

A bus sees `v`: the real and imaginary parts, in turn, of its own voltage and then of its
neighbours'. Each power that leaves it is a quadratic form `v·M·v` of rank 4, and its squared
voltage is one of rank 2. With `M = Φ Π Φᵀ` and Π a diagonal of signs, the nodal variables `Φᵀ v`
are linear in the voltages.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_dopf.base.arrays import Bools, Complexes, Floats, Ints
from pyomo_dopf.grid.ac.admittance import branch_admittances
from pyomo_dopf.grid.network import Network

SIGNS = (1.0, 1.0, -1.0, -1.0)
"""The diagonal of Π for a power."""


def rectangular(values: Complexes) -> Floats:
    """Complex numbers as their real and imaginary parts in turn."""
    return np.column_stack([values.real, values.imag]).ravel()


def real_matrix(matrix: Complexes) -> Floats:
    """The matrix that does to `rectangular(z)` what the given one does to z."""
    real = np.empty((2 * matrix.shape[0], 2 * matrix.shape[1]))
    real[::2, ::2] = real[1::2, 1::2] = matrix.real
    real[1::2, ::2], real[::2, 1::2] = matrix.imag, -matrix.imag
    return real


@dataclass(frozen=True, eq=False)
class Power:
    """The real part of `V[0] * conj(current @ V)`, for V the voltages that a bus sees."""

    current: Complexes

    @property
    def reactive(self) -> "Power":
        """The imaginary part of the same product."""
        return Power(1j * self.current)

    def _hermitian(self) -> Complexes:
        half = np.zeros((len(self.current),) * 2, dtype=complex)
        half[0] = self.current / 2
        return half + half.conj().T

    def matrix(self) -> Floats:
        """M."""
        return real_matrix(self._hermitian())

    def factor(self) -> Floats:
        """Φᵀ: M's four eigenvectors, each times the root of its eigenvalue's size."""
        values, vectors = np.linalg.eigh(self._hermitian())
        sizes = np.maximum([values[-1], -values[0]], 0.0)
        return real_matrix(np.sqrt(sizes)[:, None] * vectors[:, [-1, 0]].conj().T)


@dataclass(frozen=True, eq=False)
class Node:
    """A bus, the `buses` that it sees (itself first), and the ends of branches that meet it.

    `currents @ V` flows into those ends; `far` is the place in `buses` of each one's other end.
    """

    buses: Ints
    branches: Ints
    is_from: Bools
    far: Ints
    currents: Complexes
    shunt: complex

    @cached_property
    def injection(self) -> Power:
        """What the bus gives to its branches and its shunt."""
        current = self.currents.sum(axis=0)
        current[0] += self.shunt
        return Power(current)

    @cached_property
    def flows(self) -> list[Power]:
        """What it gives to each branch."""
        return [Power(current) for current in self.currents]

    def power_channel(self) -> Floats:
        """Φ_Lᵀ, which takes v to α, β, and γ and δ of each branch in turn."""
        powers = [self.injection, *self.flows]
        return np.vstack([part.factor() for power in powers for part in (power, power.reactive)])

    def voltage_channel(self) -> Floats:
        """Φ_Mᵀ, which takes v to ω."""
        return np.eye(2, 2 * len(self.buses))


def nodes_of(net: Network) -> list[Node]:
    """A node for each bus of a network in service."""
    lines, y, count = net.branches, branch_admittances(net.branches), len(net.buses)
    near = np.concatenate([lines.from_bus, lines.to_bus])
    far = np.concatenate([lines.to_bus, lines.from_bus])
    own, mutual = np.concatenate([y.ff, y.tt]), np.concatenate([y.ft, y.tf])
    cuts = np.cumsum(np.bincount(near, minlength=count))[:-1]
    nodes = []
    for bus, ends in enumerate(np.split(np.argsort(near, kind="stable"), cuts)):
        others = far[ends].tolist()
        seen = list(dict.fromkeys([bus, *others]))
        places = np.array([seen.index(other) for other in others], dtype=np.int64)
        currents = np.zeros((len(ends), len(seen)), dtype=complex)
        currents[:, 0] = own[ends]
        currents[np.arange(len(ends)), places] += mutual[ends]
        shunt = complex(net.buses.gs[bus], net.buses.bs[bus])
        branches, is_from = ends % max(len(lines), 1), ends < len(lines)
        nodes.append(Node(np.array(seen), branches, is_from, places, currents, shunt))
    return nodes

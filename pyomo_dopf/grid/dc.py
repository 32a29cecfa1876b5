"""The DC approximation of a network, in either convention."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.network import Network

CONVENTIONS = ("matpower", "powermodels")
# Stands in for no reactance at all: a short, yet one that a factorisation can take.
SHORT_REACTANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on `matrix @ angles + offset`: a row a branch, then a row an interface.

    A branch's row is its flow, and its bounds join its rating and its angle limits. For a branch
    that carries nothing (no susceptance) the row is its angle difference.
    """

    matrix: Matrix
    offset: Floats
    lower: Floats
    upper: Floats

    @property
    def bounded(self) -> Ints:
        """The rows that have a finite bound."""
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))


@dataclass(frozen=True, eq=False)
class DcGrid:
    """A network in service, whose flows are `susceptance * (θ_from - θ_to - shift)`."""

    net: Network
    susceptance: Floats
    shift: Floats

    @classmethod
    def of(cls, net: Network, convention: str = "matpower") -> "DcGrid":
        """The grid of `net.active` under `matpower` (taps and shifts) or `powermodels` (r)."""
        require_choice("susceptance convention", convention, CONVENTIONS)
        lines = net.active.branches
        if convention == "matpower":
            x = np.where(lines.x == 0, SHORT_REACTANCE, lines.x)
            return cls(net.active, 1 / (x * lines.tap), lines.shift)
        x = np.where((lines.x == 0) & (lines.r == 0), SHORT_REACTANCE, lines.x)
        return cls(net.active, x / (lines.r**2 + x**2), np.zeros(len(lines)))

    @cached_property
    def incidence(self) -> Matrix:
        """The branch-bus incidence matrix."""
        return topology.incidence(self.net)

    @cached_property
    def flow_matrix(self) -> Matrix:
        """Takes bus angles to branch flows, shifts aside."""
        return sparse.diags_array(self.susceptance, format="csr") @ self.incidence

    @cached_property
    def laplacian(self) -> Matrix:
        """B in `B θ = generation - withdrawal`."""
        return sparse.csr_array(self.incidence.T @ self.flow_matrix)

    @cached_property
    def island(self) -> Ints:
        """Each bus's island, under the branches that carry power."""
        return topology.islands(self.net, self.susceptance != 0)

    @cached_property
    def references(self) -> Ints:
        """Each island's reference bus."""
        return topology.references(self.net, self.island)

    @cached_property
    def demand(self) -> Floats:
        """Each bus's load and shunt conductance."""
        return self.net.buses.pd + self.net.buses.gs

    @cached_property
    def withdrawal(self) -> Floats:
        """The demand, with each phase shift as the pair of injections that it amounts to."""
        return self.demand - self.incidence.T @ (self.susceptance * self.shift)

    def flows(self, angles: Floats) -> Floats:
        """The from-end flows at the given bus angles."""
        return self.susceptance * (self.incidence @ angles - self.shift)

    def limits(self, island: Ints | None = None) -> Limits:
        """The branch and interface limits. An area passes the whole grid's islands."""
        lines, interfaces = self.net.branches, self.net.interfaces
        island = self.island if island is None else island
        carries = self.susceptance != 0
        weight = np.where(carries, self.susceptance, 1.0)
        offset = -self.susceptance * self.shift
        ends = np.sort([weight * lines.angle_min, weight * lines.angle_max], axis=0) + offset
        rating = np.where(carries, lines.rate_a, np.inf)
        # Angles in different islands have no fixed relation.
        apart = island[lines.from_bus] != island[lines.to_bus]
        lower = np.where(apart, -np.inf, np.maximum(ends[0], -rating))
        upper = np.where(apart, np.inf, np.minimum(ends[1], rating))
        members = topology.interface_weights(self.net)
        rows = [sparse.diags_array(weight) @ self.incidence, members @ self.flow_matrix]
        return Limits(
            sparse.vstack(rows, format="csr"),
            np.concatenate([offset, members @ offset]),
            np.concatenate([lower, interfaces.lower]),
            np.concatenate([upper, interfaces.upper]),
        )

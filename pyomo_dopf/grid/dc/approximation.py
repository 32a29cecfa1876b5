"""The DC approximation of a network, in either convention."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.network import Network

CONVENTIONS = ("matpower", "powermodels")
# Stands in for no reactance at all: a short, yet one that a factorisation can take.
SHORT_REACTANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on `matrix @ angles + offset`: a row a branch, then a row an interface.

    A branch's row is its flow, and its bounds join its rating and its angle limits; with no
    susceptance, it is the angle across it. A key is a branch's id, or minus an interface's.
    """

    keys: Ints
    matrix: Matrix
    offset: Floats
    lower: Floats
    upper: Floats

    @property
    def bounded(self) -> Bools:
        """Which rows have a finite bound."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)


def limit_name(key: int) -> tuple[str, int]:
    """A key of `Limits` as `("branch", id)` or `("interface", id)`."""
    return ("interface", -key) if key < 0 else ("branch", key)


def limit_key(name: tuple[object, ...]) -> int | None:
    """The key of `Limits` for such a name; None for anything else."""
    match name:
        case ("branch" | "interface" as kind, int() | np.integer() as number):
            key = int(number) if kind == "branch" else -int(number)
            return key if limit_name(key) == name else None
    return None


@dataclass(frozen=True, eq=False)
class DcGrid:
    """A network in service, whose flows are `susceptance * (θ_from - θ_to - shift)`."""

    net: Network
    susceptance: Floats
    shift: Floats
    limited: Bools | bool = True
    """The branches whose limits count."""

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
    def steady_withdrawal(self) -> Floats:
        """The shunts, and each phase shift as the pair of injections that it amounts to."""
        return self.net.buses.gs - self.incidence.T @ (self.susceptance * self.shift)

    @cached_property
    def withdrawal(self) -> Floats:
        """The same with the load."""
        return self.net.buses.pd + self.steady_withdrawal

    def flows(self, angles: Floats) -> Floats:
        """The from-end flows at the given bus angles."""
        return self.susceptance * (self.incidence @ angles - self.shift)

    def _branch_bounds(self, rating: Floats, on: Bools | bool) -> tuple[Floats, Floats]:
        """The tighter of each rating and angle limit; a column for each of `rating` and `on`."""
        lines, carries = self.net.branches, self.susceptance != 0
        weight = np.where(carries, self.susceptance, self.limited)
        angles = np.where(self.limited, [lines.angle_min, lines.angle_max], 0.0)
        least, most = (np.sort(weight * angles, axis=0) - self.susceptance * self.shift)[:, :, None]
        rating = np.where(carries[:, None], rating, np.inf)
        counts = np.reshape(self.limited, (-1, 1)) & on
        return (
            np.where(counts, np.maximum(least, -rating), -np.inf),
            np.where(counts, np.minimum(most, rating), np.inf),
        )

    @cached_property
    def bounds_by_period(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds of the `limits` in each period of the network's horizon."""
        net, periods = self.net, self.net.series.periods
        lines = self._branch_bounds(
            *(net.by_period("branches", c) for c in ("rate_a", "in_service"))
        )
        lower, upper = (
            np.vstack([np.broadcast_to(each, (len(each), periods)) for each in (own, cuts)])
            for own, cuts in zip(
                lines, (net.by_period("interfaces", c) for c in ("lower", "upper")), strict=True
            )
        )
        return lower, upper

    @cached_property
    def limits(self) -> Limits:
        """The branch and interface limits."""
        lines, interfaces = self.net.branches, self.net.interfaces
        carries = self.susceptance != 0
        weight = np.where(carries, self.susceptance, self.limited)
        offset = -self.susceptance * self.shift
        lower, upper = (end[:, 0] for end in self._branch_bounds(lines.rate_a[:, None], True))
        rows = self.flow_matrix
        if np.any(weight != self.susceptance):
            rows = sparse.diags_array(weight, format="csr") @ self.incidence
        if not len(interfaces):
            return Limits(lines.id, rows, offset, lower, upper)
        members = topology.interface_weights(self.net)
        return Limits(
            np.concatenate([lines.id, -interfaces.id]),
            sparse.vstack([rows, members @ self.flow_matrix], format="csr"),
            np.concatenate([offset, members @ offset]),
            np.concatenate([lower, interfaces.lower]),
            np.concatenate([upper, interfaces.upper]),
        )

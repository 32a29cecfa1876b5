"""The AC network equations to first order around a base point.

The state is every bus's change of angle, then of voltage. The quantities are the mid-line flows
and the losses of Eldridge, Castillo, Knueven and Garcia, then the angles and voltages.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Complexes, Floats, Ints, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import series_admittance
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.sparse_lu import SparseLu

NO_LOSS = 1e-10
"""Losses up to this, in per unit, are rounding."""


class Quantities(NamedTuple):
    """The parts of a vector of quantities: mid-line flows, losses, angles and voltages."""

    pm: Any
    pl: Any
    qm: Any
    ql: Any
    va: Any
    vm: Any


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`quantities = at_base + slopes @ state`, over a network in service."""

    net: Network
    base: OperatingPoint
    at_base: Floats
    slopes: Matrix

    @classmethod
    def of(cls, net: Network, base: OperatingPoint, coupled: bool = False) -> "Linearisation":
        """Real power in the angles and reactive power in the voltages; if `coupled`, in both."""
        net = net.active
        lines, count = net.branches, len(net.buses)
        i, j, t = lines.from_bus, lines.to_bus, 1 / lines.tap
        y = series_admittance(lines)
        g, b, own = y.real, y.imag, y.imag + lines.charging / 2
        u, w = t * base.vm[i], base.vm[j]
        across = base.va[i] - base.va[j] - lines.shift
        s, c = np.sin(across), np.cos(across)
        values = (
            g * (u**2 - w**2) / 2 - b * u * w * s,
            g * (u**2 + w**2) - 2 * g * u * w * c,
            -own * (u**2 - w**2) / 2 - g * u * w * s,
            -own * (u**2 + w**2) + 2 * b * u * w * c,
        )
        by_angle = (-b * u * w * c, 2 * g * u * w * s, -g * u * w * c, -2 * b * u * w * s)
        by_voltage = (
            (g * u - b * w * s, -g * w - b * u * s),
            (2 * g * (u - w * c), 2 * g * (w - u * c)),
            (-own * u - g * w * s, own * w - g * u * s),
            (2 * (b * w * c - own * u), 2 * (b * u * c - own * w)),
        )
        entries = [
            (4 * len(lines) + np.arange(2 * count), np.arange(2 * count), np.ones(2 * count))
        ]
        for k, (turn, (start, end)) in enumerate(zip(by_angle, by_voltage, strict=True)):
            rows, real = k * len(lines) + np.arange(len(lines)), k < 2
            if real or coupled:
                entries += [(rows, i, turn), (rows, j, -turn)]
            if coupled or not real:
                entries += [(rows, count + i, t * start), (rows, count + j, end)]
        at_base = np.concatenate([*values, base.va, base.vm])
        return cls(net, base, at_base, from_entries(entries, (len(at_base), 2 * count)))

    def split(self, quantities: Any) -> Quantities:
        """The named parts of a vector, or list, of quantities."""
        ends = np.cumsum([0] + 4 * [len(self.net.branches)] + 2 * [len(self.net.buses)])
        return Quantities(*(quantities[ends[k] : ends[k + 1]] for k in range(6)))

    def end_flows(self, quantities: Floats) -> tuple[Complexes, Complexes]:
        """The complex power into each branch at its from end and at its to end."""
        parts = self.split(quantities)
        middle, half_loss = parts.pm + 1j * parts.qm, (parts.pl + 1j * parts.ql) / 2
        return half_loss + middle, half_loss - middle

    @cached_property
    def places(self) -> Quantities:
        """Where each quantity stands in the vector."""
        return self.split(np.arange(len(self.at_base)))

    @cached_property
    def island(self) -> Ints:
        """Each bus's island."""
        return topology.islands(self.net)

    @cached_property
    def references(self) -> Ints:
        """Each island's reference bus."""
        return topology.references(self.net, self.island)

    @cached_property
    def jacobian(self) -> Matrix:
        """The slopes in the state of what leaves each bus: real power, then reactive."""
        return self._outflow[0] @ self.slopes

    @cached_property
    def injection(self) -> Floats:
        """What leaves each bus at the base point."""
        matrix, constant = self._outflow
        return matrix @ self.at_base + constant

    @cached_property
    def _outflow(self) -> tuple[Matrix, Floats]:
        """The matrix and constant that take quantities to what leaves each bus: real, reactive."""
        buses, lines, at = self.net.buses, self.net.branches, self.places
        count, v0, ones = len(buses), self.base.vm, np.ones(len(lines))
        entries = []
        for first, flow, loss, shunt in (
            (0, at.pm, at.pl, buses.gs),
            (count, at.qm, at.ql, -buses.bs),
        ):
            for bus, sign in ((lines.from_bus, 1), (lines.to_bus, -1)):
                entries += [(first + bus, flow, sign * ones), (first + bus, loss, ones / 2)]
            entries.append((first + np.arange(count), at.vm, 2 * shunt * v0))
        constant = np.concatenate([-buses.gs * v0**2, buses.bs * v0**2])
        return from_entries(entries, (2 * count, len(self.at_base))), constant


def from_entries(entries: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Matrix:
    """The CSR array of some (rows, columns, values) triples; repeats add up."""
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


class Sensitivities:
    """The state as a function of the net injections, from one sparse factorisation.

    Reference buses keep their angles, their voltages are given, and their balances are left to
    the caller. Unless `reactive`, no voltage moves and the state is the angles alone.
    """

    def __init__(self, linear: Linearisation, reactive: bool = True) -> None:
        count, references = len(linear.net.buses), linear.references
        self.size = count * (1 + reactive)
        self.voltages = count + references[: len(references) * reactive]
        self.grounded = np.concatenate([references, self.voltages])
        self.free = np.setdiff1d(np.arange(self.size), self.grounded, assume_unique=True)
        self.jacobian = linear.jacobian[: self.size, : self.size]
        self.base_injection = linear.injection[: self.size]
        rows = self.jacobian[self.free].tocsc()
        self._by_voltage = rows[:, self.voltages]
        try:
            self._factors = SparseLu(rows[:, self.free], pivot_threshold=0.1)
        except RuntimeError as error:
            raise InputError(
                "the linearised network is singular at this base point, so it has no "
                "sensitivities; s-lopf needs none"
            ) from error

    def state(self, injection: Floats, voltage_change: Floats) -> Floats:
        """The state for the net injections and the changes of the references' voltages."""
        state = np.zeros(self.size)
        state[self.voltages] = voltage_change
        change = (injection - self.base_injection)[self.free] - self._by_voltage @ voltage_change
        state[self.free] = self._factors.solve(change) if len(change) else change
        return state

    def rows(self, weights: Floats) -> tuple[Floats, Floats]:
        """How each row of `weights @ state` moves with the injections, and with those voltages."""
        solved = weights[:, self.free].T
        if solved.size:
            solved = self._factors.solve(solved, trans="T")
        by_injection = np.zeros(weights.shape)
        by_injection[:, self.free] = solved.T
        return by_injection, weights[:, self.voltages] - (self._by_voltage.T @ solved).T


def loss_factors(linear: Linearisation, sensitivities: Sensitivities | None = None) -> Floats:
    """The extra real power that a reference bus gives, beyond 1, for a unit of demand at a bus."""
    solver = sensitivities or Sensitivities(linear, reactive=False)
    leaving = solver.jacobian[linear.references].sum(axis=0)
    factors = -solver.rows(leaving[None, :])[0][0, : len(linear.net.buses)] - 1
    factors[linear.references] = 0.0
    return factors


class Response:
    """The quantities as a function of the state, which unless `reactive` is the angles alone.

    With `own_losses`, only the branches so marked keep their losses. The others' change is summed
    over each island, real and reactive apart, and shared in proportion to their base losses.
    """

    def __init__(self, linear: Linearisation, reactive: bool, own_losses: Bools | None) -> None:
        self.linear, self.own_losses = linear, own_losses
        size = len(linear.net.buses) * (1 + reactive)
        self.slopes, self.jacobian = linear.slopes[:, :size], linear.jacobian[:size, :size]
        if own_losses is None:
            return
        count, islands = len(linear.at_base), len(linear.references)
        pooled = np.flatnonzero(~own_losses)
        island = linear.island[linear.net.branches.from_bus[pooled]]
        places = np.concatenate([linear.places.pl[pooled], linear.places.ql[pooled]])
        pool = np.concatenate([island, islands + island])
        weight = np.abs(linear.at_base[places])
        weight[weight <= NO_LOSS] = 0.0
        sums = np.bincount(pool, weight, 2 * islands)[pool]
        share = np.divide(weight, sums, out=np.zeros(len(pool)), where=sums > 0)
        self.share = from_entries([(places, pool, share)], (count, 2 * islands))
        members = from_entries([(pool, places, np.ones(len(pool)))], (2 * islands, count))
        self.total = members @ self.slopes
        kept = np.ones(count)
        kept[places] = 0.0
        self.slopes = sparse.diags_array(kept, format="csr") @ self.slopes

    def quantities(self, state: Floats) -> Floats:
        """The vector of quantities at a state."""
        own = self.linear.at_base + self.slopes @ state
        return own if self.own_losses is None else own + self.share @ (self.total @ state)

    def gradient(self, weights: Matrix) -> Matrix:
        """The slopes in the state of each row of `weights @ quantities`."""
        own = weights @ self.slopes
        return own if self.own_losses is None else own + (weights @ self.share) @ self.total

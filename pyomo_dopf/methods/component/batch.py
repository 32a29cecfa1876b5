"""One process's components and nodes, solved by the kernels."""

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.grid.areas.metis import metis_areas
from pyomo_dopf.methods.component import line_kernel, node_kernels
from pyomo_dopf.models.forms.components.arrays import (
    ANGLE,
    LINE_LINKS,
    QUANTITIES,
    RATING,
    REACTIVE,
    REAL,
    VOLTAGE,
    Components,
)
from pyomo_dopf.solvers.native.compiled import Threads

_FLOWS = [REAL, REACTIVE, QUANTITIES + REAL, QUANTITIES + REACTIVE]


def node_ranks(parts: Components, size: int) -> Ints:
    """The process of each node. A component goes with the node of its first link."""
    ranks, count = np.zeros(len(parts.nodes), dtype=np.int64), len(parts.net.buses)
    if size > 1:
        ranks[:count] = metis_areas(parts.net, min(size, count))
    return ranks


class Batch:
    """The links of one process's components, and the nodes that they reach.

    A node that components of several processes reach is solved by each of them, from sums over
    its links; only those sums travel. Components whose links are marked `apart` are left to the
    caller.

    Attributes:
        link_ids, node_ids, line_ids: Its links, nodes and lines, as numbered in the whole.
        values: Each node's two prices, its voltage link and its angle, after `solve_nodes`.
        injected: What users' devices inject at each node, which the caller keeps up to date.
    """

    def __init__(
        self, parts: Components, comm: Communicator, threads: Threads, apart: Bools
    ) -> None:
        self.parts, self.comm, self.threads = parts, comm, threads
        self.node_rank = node_ranks(parts, comm.size)
        node = parts.slot // QUANTITIES
        self.link_rank = self.node_rank[node[parts.owner]]
        self.link_ids = ids = np.flatnonzero(self.link_rank == comm.rank)
        self.node_ids = np.union1d(node[ids], np.flatnonzero(self.node_rank == comm.rank))
        self.number = np.full(len(parts), -1)
        self.number[ids] = np.arange(len(ids))
        self.slot = QUANTITIES * np.searchsorted(self.node_ids, node[ids])
        self.slot += parts.slot[ids] % QUANTITIES
        self.share, self.nodes = parts.share[ids], parts.nodes[self.node_ids]
        self.is_power = 1.0 * (self.share != 0)
        self.injected = np.zeros(len(self.nodes))
        self.values = np.zeros(QUANTITIES * len(self.nodes))

        self.line_ids = np.flatnonzero(self.number[parts.links["line"][:, 0]] >= 0)
        self.lines, self._line_apart = parts.lines[self.line_ids], apart[LINE_LINKS * self.line_ids]
        self._prices = parts.overload_prices[self.line_ids]
        self._is_priced = self._prices < np.inf
        self._paid = np.where(self._is_priced & ~self._line_apart, self._prices, 0.0)
        self._any_paid = bool(self._paid.any())
        self.memory = np.tile(line_kernel.FLAT, (len(self.lines), 1))
        members = self.number[parts.members]
        self.members = members[:, members[0] >= 0]
        self.injections = parts.injection_arrays().renumbered(np.where(apart, -1, self.number))

        shared = np.unique(node[self.link_rank != self.node_rank[node]])
        reached, quantities = np.isin(shared, self.node_ids), np.arange(QUANTITIES)
        here = np.searchsorted(self.node_ids, shared[reached])
        self.shared_count = QUANTITIES * len(shared)
        self._in_message = (QUANTITIES * np.flatnonzero(reached)[:, None] + quantities).ravel()
        self._shared = (QUANTITIES * here[:, None] + quantities).ravel()

    def _complete(self, sums: Floats) -> Floats:
        """Add the other processes' parts to sums by slot."""
        if self.shared_count:
            message = np.zeros(self.shared_count)
            message[self._in_message] = sums[self._shared]
            sums[self._shared] = self.comm.about("sums of links at shared buses").sum(message)[
                self._in_message
            ]
        return sums

    def _by_slot(self, values: Floats) -> Floats:
        return self._complete(np.bincount(self.slot, values, len(self.values)).astype(float))

    def set_weight(self, weight: Floats) -> None:
        """Take new penalties."""
        power = self.share != 0
        totals = self._by_slot(np.where(power, self.share**2 / weight, weight))
        powers = totals.reshape(-1, QUANTITIES)[:, :VOLTAGE]
        np.divide(1.0, powers, out=powers, where=powers > 0)
        self.weight, self._totals = weight, totals
        self._factor = np.where(power, self.share, weight)
        self._response = np.where(power, -self.share / weight, 1.0)

    def solve_components(self, target: Floats) -> tuple[Floats, float]:
        """The components' links when drawn toward a target, and their cost."""
        x, units, parts = np.zeros(len(target)), self.injections, self.parts
        arrays = units.links, units.terms, units.segments
        cost = node_kernels.solve_injections(*arrays, target, self.weight, x)
        weight, (copies, flows) = self.weight, self.members
        if len(copies):
            # Several pulls on one flow are one pull toward their weighted mean.
            weight, pull = weight.copy(), weight * target
            np.add.at(weight, flows, weight[copies])
            np.add.at(pull, flows, pull[copies])
            target = pull / weight
        problem = self.lines, self.memory, parts.squared, self._prices
        self.threads.run(line_kernel.solve_lines, len(self.lines), *problem, target, weight, x)
        if len(copies):
            x[copies] = x[flows]
        if self._any_paid:
            cost += float(self._paid @ self.overloads(x))
        return x, cost

    def solve_nodes(self, target: Floats) -> Floats:
        """The links nearest a target that the nodes accept."""
        node_kernels.sum_at_nodes(self.slot, self._factor, target, self.values)
        self._complete(self.values)
        z = np.empty(len(target))
        nodes = self.nodes, self.parts.squared, self._totals
        links = self.slot, self.is_power, self._response
        node_kernels.solve_nodes(*nodes, *links, target, self.values, z)
        return z

    def by_line(self, links: Floats) -> Floats:
        """A view of the lines' links, a row a line."""
        return links[: LINE_LINKS * len(self.lines)].reshape(-1, LINE_LINKS)

    def overloads(self, x: Floats) -> Floats:
        """How far each line's flows are past its rating."""
        squares = self.by_line(x) ** 2
        start, end = (squares[:, k + REAL] + squares[:, k + REACTIVE] for k in (0, QUANTITIES))
        return np.maximum(np.sqrt(np.maximum(start, end)) - self.lines[:, RATING], 0.0)

    def paid_overloads(self, x: Floats) -> Floats:
        """The overloads of the lines that have a price."""
        return self._is_priced * self.overloads(x)

    def violation(self, x: Floats, z: Floats) -> float:
        """The worst error with the buses' voltages in place of the lines' copies of them.

        Each line works out its flows at those voltages, and each node its balance at those flows.
        """
        agreed, true = self.by_line(z), x.copy()
        size = np.abs(agreed[:, VOLTAGE::QUANTITIES]) ** (0.5 if self.parts.squared else 1)
        voltage = size * np.exp(1j * agreed[:, ANGLE::QUANTITIES])
        y = self.lines[:, :LINE_LINKS].view(complex)
        power = voltage * np.conj(y[:, ::2] * voltage[:, :1] + y[:, 1::2] * voltage[:, 1:])
        self.by_line(true)[:, _FLOWS] = power.view(float)
        true[self.members[0]] = true[self.members[1]]
        drawn = self._by_slot(self.share * true).reshape(-1, QUANTITIES)[:, :VOLTAGE]
        drawn[:, REAL] -= self.injected
        square = self.values[VOLTAGE::QUANTITIES, None] ** (1 if self.parts.squared else 2)
        errors = (
            drawn + self.nodes[:, :2] + np.array([1, -1]) * self.nodes[:, 2:4] * square,
            np.maximum(self.overloads(true) - self.paid_overloads(x), 0),
            # An angle difference has the errors of two links.
            2 * (self.by_line(x) - agreed)[:, ANGLE::QUANTITIES],
            (self.by_line(x) - agreed)[:, VOLTAGE::QUANTITIES],
        )
        worst = max(np.abs(each).max(initial=0.0) for each in errors)
        return self.comm.about("the worst violation").largest(worst)

    def whole(self, values: Floats, ids: Ints, count: int) -> Floats:
        """Rows that each process has for its own `ids`, put together on every process."""
        rows = np.zeros((count, *values.shape[1:]))
        rows[ids] = values
        return self.comm.about("values of links, buses or lines").sum(rows)

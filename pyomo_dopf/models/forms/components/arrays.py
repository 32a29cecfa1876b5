"""A network as components that meet at nodes, in arrays.

Lines, generators and DC lines are components. Buses are nodes, and so are interfaces. A *link* is
one value that a component and a node must agree on. Each link belongs to a *slot*: one of its
node's four quantities. A node shares its voltage and its angle with all their links, and balances
its powers: Σ share * link + demand + shunt = 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import branch_admittances
from pyomo_dopf.grid.ac.operating_point import reactive_ratios
from pyomo_dopf.grid.costs import SHED_PRICE, overload_prices, require_costs
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network, PiecewiseCost
from pyomo_dopf.models.forms.components.injections import Injection, Injections
from pyomo_dopf.models.parts.demand import relief_bounds
from pyomo_dopf.models.parts.reactive import require_reactive_costs

REAL, REACTIVE, VOLTAGE, ANGLE = range(4)
QUANTITIES = 4
LINE_LINKS = 8
"""A line's links: the four quantities at its from end, then at its to end."""
BOUNDS, RATING = 8, 14
"""Columns of `lines`. The admittances ff, ft, tf and tt come first, as real and imaginary parts;
then the lower and the upper bounds on the two voltages and the angle difference."""

_LEAST_VOLTAGE = 1e-3


@dataclass(frozen=True, eq=False)
class Components:
    """The components of a network in service.

    Attributes:
        squared: Whether voltage links hold v², which makes a bus's problem linear, or v.
        soft: Whether buses may shed.
        overload_prices: What a per-unit past each rating, then each interface's limit, costs.
        links: By kind of component, a row of link numbers for each. A generator has p and q; a DC
            line, p and q at each end; a bus's `relief`, its shed p and q; an interface, its flow.
        members: The links that copy a line's from-end flow to an interface, and those flows' links.
        slot, share: Each link's slot, and its coefficient in the balance (0 if not a power).
        owner: The first link of each link's component.
        nodes: Each node's real and reactive demand, shunt conductance and susceptance, and bounds
            on its voltage link.
    """

    net: Network
    squared: bool
    soft: bool
    overload_prices: Floats
    links: dict[str, Ints]
    members: Ints
    slot: Ints
    share: Floats
    owner: Ints
    lines: Floats
    nodes: Floats

    @classmethod
    def of(cls, net: Network, soft_limits: bool = False, squared: bool = True) -> "Components":
        """Take a network apart."""
        require_modelled(net, "component-admm")
        require_costs(net)
        require_reactive_costs(net)
        net = net.active
        lines, dc, count = net.branches, net.dc_lines, len(net.buses)
        powers, everything = np.array([REAL, REACTIVE]), np.arange(QUANTITIES)
        kinds = {
            "line": ([lines.from_bus, lines.to_bus], everything, [1, 1, 0, 0] * 2),
            "generator": ([net.generators.bus], powers, [-1, -1]),
            "dc_line": ([dc.from_bus, dc.to_bus], powers, [1, -1, -1, -1]),
            "relief": ([np.arange(count if soft_limits else 0)], powers, [-1, -1]),
            "interface": ([count + np.arange(len(net.interfaces))], powers[:1], [-1]),
        }
        links, slot, share, owner, first = {}, [], [], [], 0
        for kind, (ends, quantities, shares) in kinds.items():
            slot.append((QUANTITIES * np.column_stack(ends)[:, :, None] + quantities).ravel())
            links[kind] = first + np.arange(len(slot[-1])).reshape(-1, len(shares))
            share.append(np.tile(shares, len(links[kind])))
            owner.append(np.repeat(links[kind][:, 0], len(shares)))
            first += len(slot[-1])
        weights = topology.interface_weights(net).tocoo()
        weights.eliminate_zeros()
        flows = LINE_LINKS * weights.col.astype(np.int64)
        return cls(
            net,
            squared,
            soft_limits,
            overload_prices(net, soft_limits),
            links,
            members=np.array([first + np.arange(len(flows)), flows]),
            slot=np.concatenate([*slot, QUANTITIES * (count + weights.row) + REAL]),
            share=np.concatenate([*share, weights.data]).astype(float),
            owner=np.concatenate([*owner, flows]),
            lines=_line_table(net),
            nodes=_node_table(net, 2 if squared else 1),
        )

    def __len__(self) -> int:
        return len(self.slot)

    @property
    def stated(self) -> int:
        """How many links the network has; those of users' own components come after."""
        return sum(rows.size for rows in self.links.values()) + self.members.shape[1]

    def with_injection(self, bus: int) -> "Components":
        """These components and one more, whose two links inject real and reactive power."""
        return replace(
            self,
            slot=np.append(self.slot, QUANTITIES * bus + np.array([REAL, REACTIVE])),
            share=np.append(self.share, [-1.0, -1.0]),
            owner=np.append(self.owner, [len(self)] * 2),
        )

    @cached_property
    def injections(self) -> dict[str, list[Injection]]:
        """All components but the lines, by kind."""
        return {
            "generator": list(self._generators()),
            "dc_line": list(self._dc_lines()),
            "relief": list(self._relief()) if self.soft else [],
            "interface": list(self._interfaces()),
        }

    def injection_arrays(self) -> Injections:
        """All components but the lines, as arrays."""
        return Injections.of(each for kind in self.injections.values() for each in kind)

    def _generators(self) -> Iterator[Injection]:
        units, ratios = self.net.generators, reactive_ratios(self.net)
        bounds = np.column_stack([units.pmin, units.pmax, units.qmin, units.qmax]).tolist()
        for row, (p, q) in enumerate(self.links["generator"].tolist()):
            pmin, pmax, qmin, qmax = bounds[row]
            if row in ratios:
                tie = q, ratios[row], 0.0, units.q_cost[row]
                yield Injection(p, pmin, pmax, units.cost[row], *tie)
            else:
                yield Injection(p, pmin, pmax, units.cost[row])
                yield Injection(q, qmin, qmax, units.q_cost[row])

    def _dc_lines(self) -> Iterator[Injection]:
        dc = self.net.dc_lines
        for k, (sent, q_from, arrived, q_to) in enumerate(self.links["dc_line"].tolist()):
            tie = arrived, float(1 - dc.loss1[k]), float(-dc.loss0[k])
            yield Injection(sent, float(dc.pmin[k]), float(dc.pmax[k]), dc.cost[k], *tie)
            yield Injection(q_from, float(dc.qmin_from[k]), float(dc.qmax_from[k]))
            yield Injection(q_to, float(dc.qmin_to[k]), float(dc.qmax_to[k]))

    def _relief(self) -> Iterator[Injection]:
        price, (shed, spill) = SHED_PRICE * self.net.base_mva, relief_bounds(self.net)
        cost = PiecewiseCost((-1.0, 0.0, 1.0), (price, 0.0, price))
        for bus, (p, q) in enumerate(self.links["relief"].tolist()):
            yield Injection(p, -float(spill[bus]), float(shed[bus]), cost)
            yield Injection(q, -np.inf, np.inf, cost)

    def _interfaces(self) -> Iterator[Injection]:
        cuts, prices = self.net.interfaces, self.overload_prices[len(self.lines) :]
        rows = zip(self.links["interface"][:, 0].tolist(), cuts.lower, cuts.upper, strict=True)
        for (link, low, high), price in zip(rows, prices, strict=True):
            corners = sorted({float(bound) for bound in (low, high) if np.isfinite(bound)})
            if price == np.inf or not corners:
                yield Injection(link, float(low), float(high))
                continue
            powers = (corners[0] - 1, *corners, corners[-1] + 1)
            paid = tuple(float(price * max(low - power, power - high, 0.0)) for power in powers)
            yield Injection(link, -np.inf, np.inf, PiecewiseCost(powers, paid))

    def label(self, link: int) -> str:
        """How messages call the component of a link."""
        net, first = self.net, self.owner[link]
        names = {
            "line": net.branch_label,
            "generator": lambda row: f"generator {net.generators.label(row)}",
            "dc_line": lambda row: f"DC line {net.dc_lines.label(row)}",
            "relief": lambda row: f"bus {net.buses.label(row)}",
            "interface": lambda row: f"interface {net.interfaces.label(row)}",
        }
        for kind, rows in self.links.items():
            for row in np.flatnonzero(rows[:, 0] == first):
                return str(names[kind](row))
        return f"the component added at bus {net.buses.label(self.slot[link] // QUANTITIES)}"


def _line_table(net: Network) -> Floats:
    lines, buses, y = net.branches, net.buses, branch_admittances(net.branches)
    ends, vmin = (lines.from_bus, lines.to_bus), np.maximum(buses.vmin, _LEAST_VOLTAGE)
    return np.column_stack(
        [
            *(part for each in (y.ff, y.ft, y.tf, y.tt) for part in (each.real, each.imag)),
            *(vmin[end] for end in ends),
            np.maximum(lines.angle_min, lines.shift - np.pi),
            *(buses.vmax[end] for end in ends),
            np.minimum(lines.angle_max, lines.shift + np.pi),
            lines.rate_a,
        ]
    )


def _node_table(net: Network, power: int) -> Floats:
    buses = net.buses
    # Lines keep the voltage limits, so only a bus that has none keeps its own.
    lone: Bools = ~np.isin(np.arange(len(buses)), [net.branches.from_bus, net.branches.to_bus])
    low = np.where(lone, np.maximum(buses.vmin, 0.0) ** power, -np.inf)
    high = np.where(lone, buses.vmax**power, np.inf)
    table = np.column_stack([buses.pd, buses.qd, buses.gs, buses.bs, low, high])
    return np.vstack([table, np.tile([0.0, 0.0, 0.0, 0.0, 1.0, 1.0], (len(net.interfaces), 1))])

"""What a block can inject: generators, DC lines and, with soft limits, shed demand."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.core.expr.numeric_expr import SumExpression
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.grid import costs
from pyomo_dopf.grid.costs import OVERLOAD_PRICE, SHED_PRICE
from pyomo_dopf.grid.network import Cost, Network, PiecewiseCost
from pyomo_dopf.models.rows import constraint_of


def add_variables(
    block: Any, name: str, index: Ints | list[Any], lower: Floats | float, upper: Floats | float
) -> list[Any]:
    """Declare an indexed variable with bounds, and return its members in order."""
    keys = index.tolist() if isinstance(index, np.ndarray) else index
    block.add_component(name, Var(keys))
    members = list(block.component(name).values())
    bounds = (np.broadcast_to(side, len(keys)).tolist() for side in (lower, upper))
    for member, low, high in zip(members, *bounds, strict=True):
        member.lower, member.upper = low, high
    return members


def values(variables: Iterable[Any]) -> Floats:
    """The variables' values. One that no solve has set is at its point nearest 0."""
    return np.array(
        [
            min(max(0.0, v.lb or 0.0), v.ub if v.ub is not None else np.inf)
            if v.value is None
            else v.value
            for v in variables
        ],
        dtype=float,
    )


def add_cost(block: Any, name: str, variables: list[Any], curves: Iterable[Cost | None]) -> Any:
    """The sum of cost curves of bounded variables, as an expression.

    A piecewise-linear curve fills the variables `{name}_segment[index, k]`, cheapest first.
    """
    constant, linear, curved, pieces = 0.0, np.zeros(len(variables)), [], []
    for row, (variable, curve) in enumerate(zip(variables, curves, strict=True)):
        if isinstance(curve, PiecewiseCost):
            pieces.append((variable, curve))
        elif curve is not None:
            c0, linear[row], _ = costs.quadratic(curve)
            constant += c0
            curved += [c * variable**k for k, c in enumerate(curve.coefficients) if c and k > 1]
    terms = [linear_expression(linear, variables, constant), *curved]
    if pieces:
        terms.append(_add_segments(block, name, pieces))
    return SumExpression(terms) if len(terms) > 1 else terms[0]


def _add_segments(block: Any, name: str, pieces: list[tuple[Any, PiecewiseCost]]) -> Any:
    index = [(v.index(), k) for v, curve in pieces for k in range(len(curve.power) - 1)]
    lower, upper = [], []
    for variable, curve in pieces:
        # The end segments stretch to the variable's bounds.
        floor = -np.inf if variable.lb is None else variable.lb
        ceiling = np.inf if variable.ub is None else variable.ub
        widths = np.diff([*curve.power[:-1], max(ceiling, curve.power[-1])])
        lower += [min(floor - curve.power[0], 0.0)] + [0.0] * (len(widths) - 1)
        upper += widths.tolist()
    segments = add_variables(block, f"{name}_segment", index, np.array(lower), np.array(upper))
    sums, first = {}, 0
    for variable, curve in pieces:
        own = segments[first : first + len(curve.power) - 1]
        sums[variable.index()] = (variable - sum(own), curve.power[0])
        first += len(own)
    block.add_component(f"{name}_segments", constraint_of(sums))
    slopes = np.concatenate([costs.slopes(curve) for _, curve in pieces])
    return linear_expression(slopes, segments, sum(curve.cost[0] for _, curve in pieces))


@dataclass(frozen=True, eq=False)
class Supply:
    """A block's real injections: `at_bus @ variables + fixed` enters the buses.

    The variables are `pg`, then `dc`, then `shed` and `spill`. `shedding` takes them to each
    bus's unserved demand.
    """

    variables: list[Any]
    at_bus: Matrix
    fixed: Floats
    shedding: Matrix
    cost: Any
    generators: int
    dc_lines: int

    def read(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Generator outputs, DC line flows, shed demand and bus injections, as they stand."""
        x = values(self.variables)
        pg, dc_p, _ = np.split(x, [self.generators, self.generators + self.dc_lines])
        return pg, dc_p, self.shedding @ x, self.at_bus @ x + self.fixed


def add_supply(
    block: Any, net: Network, soft_limits: bool = False, own: Bools | None = None
) -> Supply:
    """Declare `pg`, `dc` and, with soft limits, `shed` and `spill`, by the case's own ids.

    `net` has only elements in service. An area marks its `own` buses: a DC line to another area
    injects only at its own end, and is paid for at its from end.
    """
    units, dc, buses = net.generators, net.dc_lines, net.buses
    own = np.ones(len(buses), dtype=bool) if own is None else own
    pg = add_variables(block, "pg", units.id, units.pmin, units.pmax)
    flows = add_variables(block, "dc", dc.id, dc.pmin, dc.pmax)
    cost = add_cost(block, "pg", pg, units.cost)
    if flows:
        paid = [each if own[bus] else None for each, bus in zip(dc.cost, dc.from_bus, strict=True)]
        cost = cost + add_cost(block, "dc", flows, paid)

    def at(bus: Ints, weights: Floats | float) -> Matrix:
        entries = (weights * own[bus], (bus, np.arange(len(bus))))
        return sparse.csr_array(entries, shape=(len(buses), len(bus)))

    firm = sparse.hstack([at(units.bus, 1.0), at(dc.to_bus, 1 - dc.loss1) - at(dc.from_bus, 1.0)])
    relief: list[Any] = []
    shedding = sparse.csr_array(firm.shape)
    if soft_limits:
        loads, most, sources, surplus = relief_bounds(net, own)
        relief = add_variables(block, "shed", buses.id[loads], 0.0, most)
        relief += add_variables(block, "spill", buses.id[sources], 0.0, surplus)
        cost = cost + linear_expression(np.full(len(relief), SHED_PRICE * net.base_mva), relief)
        shedding = sparse.hstack([shedding, at(loads, 1.0), at(sources, -1.0)], format="csr")
    at_bus = sparse.hstack([firm, shedding[:, firm.shape[1] :]], format="csr")
    fixed = at(dc.to_bus, -1.0) @ dc.loss0
    return Supply([*pg, *flows, *relief], at_bus, fixed, shedding, cost, len(pg), len(flows))


def relief_bounds(net: Network, own: Bools) -> tuple[Ints, Floats, Ints, Floats]:
    """The buses that can be forced to draw power and how much, then the same for injecting it."""
    units, dc = net.generators, net.dc_lines
    demand = net.buses.pd + net.buses.gs
    drawn, injected = np.maximum(demand, 0), np.maximum(-demand, 0)
    arriving = (np.array([dc.pmin, dc.pmax]) * (1 - dc.loss1)) - dc.loss0
    for bus, least, most in (
        (units.bus, units.pmin, units.pmax),
        (dc.from_bus, -dc.pmax, -dc.pmin),
        (dc.to_bus, *arriving),
    ):
        np.add.at(drawn, bus, np.maximum(-most, 0))
        np.add.at(injected, bus, np.maximum(least, 0))
    # Losses on idle DC lines are forced too.
    np.add.at(drawn, dc.to_bus, np.maximum(dc.loss0, 0))
    loads, sources = np.flatnonzero(drawn * own), np.flatnonzero(injected * own)
    return loads, drawn[loads], sources, injected[sources]


@dataclass(frozen=True, eq=False)
class Overloads:
    """Priced slack on limit rows: a row's value plus `relief @ variables` keeps its bounds."""

    variables: list[Any]
    relief: Matrix
    cost: Any

    def read(self) -> Floats:
        """Each row's overload, as it stands."""
        return abs(self.relief) @ values(self.variables)


def add_overloads(block: Any, keys: Ints, soft: Bools, base_mva: float) -> Overloads:
    """Declare `over` and `under` for the rows marked `soft`, indexed by their `keys`."""
    rows = np.flatnonzero(soft)
    if not len(rows):
        return Overloads([], sparse.csr_array((len(keys), 0)), 0.0)
    variables = [
        member
        for name in ("over", "under")
        for member in add_variables(block, name, keys[rows], 0.0, np.inf)
    ]
    entries = (np.repeat([-1.0, 1.0], len(rows)), (np.tile(rows, 2), np.arange(len(variables))))
    relief = sparse.csr_array(entries, shape=(len(keys), len(variables)))
    cost = linear_expression(np.full(len(variables), OVERLOAD_PRICE * base_mva), variables)
    return Overloads(variables, relief, cost)

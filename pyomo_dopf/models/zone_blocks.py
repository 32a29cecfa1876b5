"""What the commitment models share: a block a zone, with units, reserve, DC lines and shedding."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Expression, Objective, Suffix, Var, quicksum
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import bounded
from pyomo_dopf.base.arrays import Floats, Matrix
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.commitment.zones import Zone
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.models.parts.units import add_units
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.rows import constraint


@dataclass(frozen=True, eq=False)
class Injections:
    """The decided injections: `placement @ variables[t]` at the zone's buses in period t."""

    placement: Matrix
    variables: list[list[Any]]

    def extended(self, placement: Matrix, variables: list[list[Any]]) -> "Injections":
        """These injections and some more."""
        both = [first + second for first, second in zip(self.variables, variables, strict=True)]
        return Injections(sparse.hstack([self.placement, placement], format="csr"), both)


def zone_blocks(zones: list[Zone], fill: Callable[[Any, Zone], None]) -> Any:
    """A model of the blocks `zone[k]`, from 1, with their costs and the interfaces' limits.

    Each block has its Zone as `data`, and a variable `crossing` for its part of each interface.
    """
    first = zones[0].instance
    interfaces, periods = first.net.interfaces, range(first.periods)
    m = ConcreteModel(first.net.name)
    m.dual = Suffix(direction=Suffix.IMPORT)
    m.zone = Block([zone.number + 1 for zone in zones])
    for block, zone in zip(m.zone.values(), zones, strict=True):
        block.data = zone
        block.crossing = Var(range(len(interfaces)), periods)
        fill(block, zone)
    m.cost = Objective(expr=quicksum(block.cost for block in m.zone.values()))
    limited = np.flatnonzero(np.isfinite(interfaces.lower) | np.isfinite(interfaces.upper))

    @constraint(m, limited.tolist(), periods)
    def interface_limits(m: Any, i: int, t: int) -> Any:
        total = quicksum(block.crossing[i, t] for block in m.zone.values())
        return bounded(interfaces.lower[i], total, interfaces.upper[i])

    return m


def period_duals(constraint: Any) -> Floats:
    """The duals of a zone's constraint whose last index is the period, with a column a period."""
    duals = [constraint.model().dual.get(row, np.nan) for row in constraint.values()]
    return np.reshape(duals, (-1, constraint.parent_block().data.instance.periods))


def read_schedule(
    m: Any, instance: Instance, zones: int, prices: list[Floats], limits: Floats, comm: Communicator
) -> Schedule:
    """The whole schedule, on every process, given its own zones' prices and priced limits."""
    whole = Schedule.zeros(instance, zones)
    for block, price in zip(m.zone.values(), prices, strict=True):
        zone, net = block.data, block.data.instance.net
        places = {"generators": ("on", "pg", "reserve"), "dc_lines": ("dc_flow",)}
        for table, names in (places | {"buses": ("shed",), "branches": ("overload",)}).items():
            row_of = dict(
                zip(getattr(net, table).id.tolist(), zone.rows[table].tolist(), strict=True)
            )
            for name in names:
                variable, array = block.component(name), getattr(whole, name)
                for (number, t), value in zip(variable, values(variable.values()), strict=True):
                    array[row_of[number], t] = value
        whole.shortfall[zone.number, list(block.shortfall)] = values(block.shortfall.values())
        whole.price[zone.rows["buses"][zone.owns]] = price[zone.owns]
    summed = {name: comm.sum(array) for name, array in vars(whole).items() if name != "binding"}
    return Schedule(**summed, binding=np.vstack(comm.gather([limits])))


def add_resources(block: Any, zone: Zone, soft_limits: bool) -> Injections:
    """Give a block its units and its `cost`, and with soft limits what relieves each limit."""
    case = zone.instance
    net, periods = case.net, range(case.periods)
    dc, count = net.dc_lines, len(net.buses)
    units = dict(zip(net.generators.id.tolist(), case.units, strict=True))
    add_units(block, units, case.reserve)

    lines = dc.id.tolist()
    limits = dict(zip(lines, zip(dc.pmin.tolist(), dc.pmax.tolist(), strict=True), strict=True))
    block.dc_flow = Var(lines, periods, bounds={(k, t): limits[k] for k in lines for t in periods})
    hourly = [
        fixed + slope * block.dc_flow[line, t]
        for line, (fixed, slope) in zip(lines, _dc_costs(net), strict=True)
        for t in periods
    ]

    loaded = np.flatnonzero((case.load.max(axis=1) > 0) & soft_limits)
    load = dict(zip(net.buses.id[loaded].tolist(), case.load[loaded].tolist(), strict=True))
    rated = np.isfinite(zone.grid.limits.lower) | np.isfinite(zone.grid.limits.upper)
    rated = (rated[: len(net.branches)] | np.isfinite(case.emergency)) & soft_limits
    due = np.flatnonzero(case.reserve > 0).tolist()
    sheddable = {(b, t): (0, max(load[b][t], 0)) for b in load for t in periods}
    block.shed = Var(list(load), periods, bounds=sheddable)
    block.overload = Var(net.branches.id[rated].tolist(), periods, bounds=(0, None))
    block.shortfall = Var(due, bounds={t: (0, soft_limits * float(case.reserve[t])) for t in due})
    for price, relief in zip(
        case.penalties, (block.shed, block.overload, block.shortfall), strict=True
    ):
        hourly += [price * net.base_mva * amount for amount in relief.values()]

    @constraint(block, due)
    def spinning_reserve(b: Any, t: int) -> Any:
        held = quicksum(b.reserve[g, t] for g in units if (g, t) in b.reserve)
        return held + b.shortfall[t] >= float(case.reserve[t])

    block.cost = Expression(expr=block.unit_cost + case.period_hours * quicksum(hourly))
    arriving = selection(dc.to_bus, count).T * (1 - dc.loss1)
    placement = [
        selection(net.generators.bus, count).T,
        arriving - selection(dc.from_bus, count).T,
        selection(loaded, count).T,
    ]
    groups = ((block.pg, units), (block.dc_flow, lines), (block.shed, load))
    return Injections(
        sparse.hstack(placement, format="csr"),
        [[variable[name, t] for variable, names in groups for name in names] for t in periods],
    )


def _dc_costs(net: Network) -> list[tuple[float, float]]:
    found = []
    for row, cost in enumerate(net.dc_lines.cost):
        if cost is not None and (
            not isinstance(cost, PolynomialCost) or any(cost.coefficients[2:])
        ):
            raise InputError(
                f"{net.name}: DC line {net.dc_lines.label(row)} has a cost that is not linear, "
                "which a commitment cannot take"
            )
        fixed, slope, *_ = (*(cost.coefficients if cost else ()), 0.0, 0.0)
        found.append((fixed, slope))
    return found

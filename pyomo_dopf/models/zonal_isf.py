"""Unit commitment in zones, on injection shift factors.

Equation numbers are those of Xavier, Qiu and Dey, "Decomposable Formulation of Transmission
Constraints for Decentralized Power Systems Optimization". With one zone it is the central model.
"""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import (
    LazyConstraint,
    lazy_constraints,
    linear_expression,
    linear_expressions,
)
from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.commitment.zones import Zone
from pyomo_dopf.models.rows import constraint
from pyomo_dopf.models.zonal_limits import (
    NOISE,
    FlowLimits,
    Flows,
    InternalOutageLimits,
    NormalLimits,
)
from pyomo_dopf.models.zonal_outages import ExternalOutageLimits, OutageExchange
from pyomo_dopf.models.zone_blocks import add_resources, period_duals, zone_blocks


def build(
    zones: list[Zone], soft_limits: bool = False, lagged: bool = False, comm: Communicator = SERIAL
) -> Any:
    """The model: a block `zone[k]` for each zone, from 1, and the links between them.

    Outages in other zones are exact lazy links, or with `lagged` the bounds (12).
    """
    m = zone_blocks(zones, lambda block, zone: _add_zone(block, zone, soft_limits))
    carries = comm.gather(zone.carry for zone in zones)
    periods = range(zones[0].instance.periods)

    @constraint(
        m, [(k + 1, b, t) for k, c in enumerate(carries) for b in range(len(c)) for t in periods]
    )
    def boundary_injection(m: Any, k: int, b: int, t: int) -> Any:  # (9a) and (9b)
        terms = []
        for j, block in m.zone.items():
            if j == k:
                terms.append(block.w[b, t])
            elif (shares := _clean(carries[k - 1][b, block.data.shared])).any():
                terms.append(
                    linear_expression(-shares, [block.seen[c, t] for c in range(len(shares))])
                )
        return quicksum(terms) == 0 if terms else Constraint.Skip

    if len(carries) > 1 and comm.total(sum(len(zone.outages) for zone in zones)):
        flows = [block.flows for block in m.zone.values()]
        exchange = OutageExchange(flows, carries[0].shape[1], comm)
        if not exchange.felt:
            return m
        m.exchange = exchange
        if lagged:
            for block, limits in zip(m.zone.values(), m.exchange.limits, strict=True):
                block.external_outages = LazyConstraint(limits)
        else:
            m.external_outages = LazyConstraint(m.exchange)
    return m


def _add_zone(block: Any, zone: Zone, soft_limits: bool) -> None:
    """`w` is the other zones' injections as this one feels them, and `seen` the reverse."""
    boundary, periods = range(len(zone.boundary)), range(zone.instance.periods)
    block.w = Var(boundary, periods)
    block.seen = Var(boundary, periods)
    own = add_resources(block, zone, soft_limits)
    injections = own.extended(
        zone.at_boundary, [[block.w[b, t] for b in boundary] for t in periods]
    )
    shares, fixed_shares = _clean(zone.gamma @ own.placement), zone.gamma @ zone.fixed_injections
    in_island = selection(zone.island, int(zone.island.max()) + 1).T
    totals, fixed_totals = (
        (in_island @ injections.placement).toarray(),
        in_island @ zone.fixed_injections,
    )

    @constraint(block, boundary, periods)
    def equivalent(block: Any, b: int, t: int) -> Any:  # The sums over γ in (9a) and (9b).
        return (
            linear_expression(shares[b], own.variables[t]) - block.seen[b, t] == -fixed_shares[b, t]
        )

    @constraint(block, range(len(totals)), periods)
    def balance(block: Any, island: int, t: int) -> Any:  # (9c)
        return linear_expression(totals[island], injections.variables[t]), -fixed_totals[island, t]

    block.flows = flows = Flows(zone, injections, block.overload)  # (9d)
    block.limits = LazyConstraint(NormalLimits(flows))  # (9e)
    if len(zone.outages):
        block.internal_outages = LazyConstraint(InternalOutageLimits(flows))

    crossings = list(block.crossing)
    block.crossing_flow = Constraint(crossings)
    if crossings:
        which, when = np.array(crossings).T
        matrix, offset = flows.rows(flows.pick(flows.branches + which), when)
        for at, flow, fixed in zip(
            crossings, linear_expressions(matrix, flows.variables), offset, strict=True
        ):
            block.crossing_flow[at] = flow - block.crossing[at] == -fixed


def _clean(coefficients: Floats) -> Floats:
    return np.where(np.abs(coefficients) > NOISE, coefficients, 0.0)


def prices(m: Any) -> list[Floats]:
    """Each zone's cost of a further unit of load, buses by periods, from the model's duals."""
    found = []
    for block in m.zone.values():
        zone = block.data
        price = period_duals(block.balance)[zone.island] + zone.gamma.T @ period_duals(
            block.equivalent
        )
        crossing = zone.grid.limits.matrix[block.flows.branches :]
        price += zone.shift_factors.angles(crossing.T @ period_duals(block.crossing_flow))
        for limits in lazy_constraints(block):
            if isinstance(limits.family, FlowLimits):
                price += limits.family.prices(limits.added, limits.duals)
        found.append(price)
    if (links := m.component("external_outages")) is not None:
        found = [
            a + b for a, b in zip(found, links.family.prices(links.added, links.duals), strict=True)
        ]
    return found


def felt_outages(m: Any, comm: Communicator = SERIAL) -> Ints:
    """The branches of all zones whose loss other zones feel, as positions in the instance."""
    if not hasattr(m, "exchange"):
        return np.zeros(0, dtype=np.int64)
    own = zip(m.zone.values(), m.exchange.lost, strict=True)
    return np.concatenate(comm.gather(block.data.rows["branches"][rows] for block, rows in own))


def limit_rows(lazy: Any, keys: Ints, felt: Ints) -> tuple[Ints, Ints]:
    """Which of a lazy constraint's keys this process watches, and their (branch, outage, period).

    The outage is -1 for a normal limit, and for a lagged bound the one that is now the worst.
    """
    family = lazy.family
    if isinstance(family, OutageExchange):
        watched: Any = family.watched(keys)
    elif isinstance(family, ExternalOutageLimits):
        watched = [(family, np.arange(len(keys)), family.with_worst_outages(keys))]
    elif isinstance(family, FlowLimits):
        watched = [(family, np.arange(len(keys)), keys)]
    else:
        watched = []
    found = [np.zeros((0, 4), dtype=np.int64)]
    for limits, rows, own in watched:
        case, branch, period, _ = limits.split(own)
        whole = limits.flows.zone.rows["branches"]
        lost = {NormalLimits: np.array([-1]), InternalOutageLimits: whole}.get(type(limits), felt)
        found.append(np.column_stack([rows, whole[branch], lost[case], period]))
    return np.vstack(found)[:, 0], np.vstack(found)[:, 1:]


def priced_limits(m: Any, comm: Communicator = SERIAL) -> Floats:
    """A row (branch, outage or -1, period, price) for each limit that this process watches."""
    felt, found = felt_outages(m, comm), []
    for lazy in lazy_constraints(m):
        rows, limits = limit_rows(lazy, lazy.added, felt)
        found.append(np.column_stack([limits, -lazy.duals[rows]]))
    return np.vstack(found)

"""Checks a schedule against its instance: units, reserves, and flows before and after outages.

It uses neither zones nor the models' factors: the flows come from a factorisation of the whole
grid, made here, and every outage is evaluated in every period.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Floats, Ints, excess
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.commitment.instance import FREE, Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.dc.outages import CHUNK
from pyomo_dopf.results.violation import Check, Violation, worst

# An outage that leaves less than this share of a transfer another path is tested for a split.
_NEARLY_RADIAL = 1e-4


@dataclass(frozen=True, eq=False)
class Review:
    """What verification found. Arrays have a row a branch or bus, and a column a period.

    `after` is the largest flow in size after any outage, and `lost` that outage (-1 if there is
    none). `skipped` are the outages that would split the grid.
    """

    violation: Violation
    angles: Floats
    flows: Floats
    after: Floats
    lost: Ints
    skipped: Ints


def review(instance: Instance, schedule: Schedule, area: Ints, susceptance: str) -> Review:
    """Verify a schedule. `area` gives each bus's zone from 0, for the reserves."""
    net, grid = instance.net, DcGrid.of(instance.net, susceptance)
    lines, dc, b = net.branches, net.dc_lines, grid.susceptance[:, None]
    injections = schedule.shed - instance.load
    np.add.at(injections, net.generators.bus, schedule.pg)
    np.add.at(injections, dc.from_bus, -schedule.dc_flow)
    np.add.at(injections, dc.to_bus, schedule.dc_flow * (1 - dc.loss1[:, None]) - dc.loss0[:, None])
    solve = _angle_solver(grid)
    angles = solve(injections + grid.incidence.T @ (b * grid.shift[:, None]))
    across = angles[lines.from_bus] - angles[lines.to_bus]
    flows = b * (across - grid.shift[:, None])
    after, lost, skipped = _after_outages(grid, solve, flows, np.array(instance.outages, dtype=int))

    def outage(row: int, t: int) -> str:
        return f" after the loss of {net.branch_label(lost[row, t])}" if lost[row, t] >= 0 else ""

    give, limits = schedule.overload, net.interfaces
    beyond = np.abs(b) * np.where(b != 0, excess(across.T, lines.angle_min, lines.angle_max).T, 0)
    secure = np.where(lost >= 0, after - instance.emergency[:, None] - give, 0.0)
    crossing = topology.interface_weights(net) @ flows
    held = np.zeros(schedule.shortfall.shape)
    np.add.at(held, area[net.generators.bus], schedule.reserve)
    due = np.outer(instance.reserve_shares(area), instance.reserve)
    bus, branch = (lambda r, _: net.buses.label(r)), (lambda r, _: net.branch_label(r))
    checks = [
        _check("balance at bus", np.abs(injections - grid.incidence.T @ flows), bus),
        _check("shedding at bus", excess(schedule.shed, 0, np.maximum(instance.load, 0)), bus),
        _check("rating of", np.abs(flows) - lines.rate_a[:, None] - give, branch),
        _check("angle limit of", beyond - give, branch),
        _check("emergency rating of", secure, lambda r, t: branch(r, t) + outage(r, t)),
        _check(
            "limit of interface",
            excess(crossing.T, limits.lower, limits.upper).T,
            lambda r, _: limits.label(r),
        ),
        _check(
            "limit of DC line",
            excess(schedule.dc_flow.T, dc.pmin, dc.pmax).T,
            lambda r, _: dc.label(r),
        ),
        _check("reserve of zone", due - held - schedule.shortfall, lambda r, _: str(r + 1)),
        *_unit_checks(instance, schedule),
    ]
    return Review(worst(checks), angles, flows, after, lost, skipped)


def _check(rule: str, amounts: Floats, name: Callable[[int, int], str]) -> Check:
    def label(position: int) -> str:
        row, period = divmod(position, amounts.shape[1])
        return f"{name(row, period)} in period {period + 1}"

    return rule, amounts.ravel(), label


def _angle_solver(grid: DcGrid) -> Callable[[Floats], Floats]:
    moving = np.ones(len(grid.island))
    moving[grid.references] = 0.0
    mask = sparse.diags_array(moving)
    factors = splu(sparse.csc_array(mask @ grid.laplacian @ mask + sparse.diags_array(1 - moving)))
    return lambda injections: factors.solve(moving[:, None] * injections)


def _after_outages(
    grid: DcGrid, solve: Callable[[Floats], Floats], flows: Floats, outages: Ints
) -> tuple[Floats, Ints, Ints]:
    after, lost = np.abs(flows), np.full(flows.shape, -1)
    outages = outages[grid.susceptance[outages] != 0]
    skipped, every = [], np.arange(len(flows))
    for chunk in np.array_split(outages, len(outages) // CHUNK + 1):
        moved = grid.flow_matrix @ solve(grid.incidence[chunk].toarray().T)
        bypass = 1 - moved[chunk, np.arange(len(chunk))]
        whole = [
            abs(s) > _NEARLY_RADIAL or not _splits(grid, q)
            for q, s in zip(chunk, bypass, strict=True)
        ]
        skipped += np.delete(chunk, np.flatnonzero(whole)).tolist()
        if not any(whole):
            continue
        chunk, factors = chunk[whole], np.ascontiguousarray(moved[:, whole] / bypass[whole])
        factors[chunk, np.arange(len(chunk))] = -1.0
        for t in range(flows.shape[1]):
            sizes = factors * flows[chunk, t]
            sizes += flows[:, t, None]
            column = np.abs(sizes, out=sizes).argmax(axis=1)
            worse = (sizes[every, column] > after[:, t]) | (lost[:, t] < 0)
            after[worse, t], lost[worse, t] = sizes[every, column][worse], chunk[column[worse]]
    return after, lost, np.array(skipped, dtype=np.int64)


def _splits(grid: DcGrid, branch: int) -> bool:
    lines, left = grid.net.branches, grid.susceptance != 0
    left[branch] = False
    ends = lines.from_bus[left], lines.to_bus[left]
    graph = sparse.coo_array((np.ones(left.sum()), ends), shape=grid.laplacian.shape)
    return bool(csgraph.connected_components(graph, directed=False)[0] > len(grid.references))


def _unit_checks(instance: Instance, schedule: Schedule) -> Iterator[Check]:
    """A breach of a rule on states counts as 1."""
    rules = ("state", "minimum time", "output limit", "reserve", "ramp limit")
    amounts = np.zeros((len(rules), *schedule.on.shape))
    for g, unit in enumerate(instance.units):
        on, pg, reserve = schedule.on[g] > 0.5, schedule.pg[g], schedule.reserve[g]
        was_on = np.append(unit.initial_periods > 0, on[:-1])
        before = np.append(unit.initial_power, pg[:-1])
        available, (starting, stopping) = pg + reserve, unit.switching_limits
        amounts[0, g] = np.abs(schedule.on[g] - np.where(unit.fixed == FREE, on, unit.fixed))
        when, starts, held = schedule.switches(g, unit.initial_periods)
        amounts[1, g, when] = held < np.where(starts, unit.min_down, unit.min_up)
        amounts[2, g] = np.maximum(unit.pmin * on - pg, available - unit.pmax * on)
        amounts[3, g] = -reserve if unit.gives_reserve else np.abs(reserve)
        amounts[4, g] = np.select(
            [on & was_on, on, was_on],
            [
                np.maximum(available - before - unit.ramp_up, before - pg - unit.ramp_down),
                available - starting,
                np.append(unit.initial_power - stopping[0], (available - stopping)[:-1]),
            ],
        )
    for rule, broken in zip(rules, amounts, strict=True):
        yield _check(f"{rule} of generator", broken, lambda g, _: instance.net.generators.label(g))

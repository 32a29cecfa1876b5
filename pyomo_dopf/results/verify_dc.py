"""Check an answer against the DC network equations, with no code of the models."""

from collections.abc import Iterator

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_storage import energy_of, steps, storage_checks, storage_output
from pyomo_dopf.results.violation import Check, by_period, outside

_JUMPER = 1e-6
"""The documented reactance of a branch that has none."""


def branch_flows(net: Network, convention: str, va: Floats) -> tuple[Floats, Floats]:
    """Each branch's from-end flow, and its flow for one more radian across it.

    The angles may have a column a period.
    """
    lines = net.branches
    across = (va[lines.from_bus] - va[lines.to_bus]).T
    if convention == "matpower":
        slope = 1 / (lines.tap * (lines.x + _JUMPER * (lines.x == 0)))
        return (slope * (across - lines.shift)).T, slope
    impedance = lines.r + 1j * lines.x
    slope = -(1 / (impedance + 1j * _JUMPER * (impedance == 0))).imag
    return (slope * across).T, slope


def in_service(net: Network) -> Bools:
    """Which branches are not on a planned outage, by period, or in one column if none ever is."""
    return np.asarray(net.by_period("branches", "in_service"))


def alike_periods(nets: list[Network], comm: Communicator) -> list[Ints]:
    """The periods, in groups in which the same branches are out in all processes' networks."""
    own = []
    for net in nets:
        on = np.broadcast_to(in_service(net), (len(net.branches), net.series.periods))
        states = [column.tobytes() for column in on.T]
        own.append([states.index(state) for state in states])
    groups: dict[tuple[int, ...], list[int]] = {}
    for period, state in enumerate(
        zip(*comm.about("which periods have the same branches").gather(own), strict=True)
    ):
        groups.setdefault(state, []).append(period)
    return list(map(np.array, groups.values()))


def interface_members(net: Network) -> Iterator[tuple[int, int, float]]:
    """The interface's row, the branch's row and the weight of each member that `net` has."""
    ids = net.branches.id.tolist() if len(net.interfaces) else []
    row_of = {branch: row for row, branch in enumerate(ids)}
    for cut, members in enumerate(net.interfaces.members):
        yield from ((cut, row_of[k], weight) for k, weight in members if k in row_of)


def interface_flows(net: Network, flows: Floats) -> Floats:
    """Each interface's weighted sum of the given branch flows."""
    sums = np.zeros((len(net.interfaces), *flows.shape[1:]))
    for cut, row, weight in interface_members(net):
        sums[cut] += weight * flows[row]
    return sums


def dc_checks(
    net: Network, own: Bools, point: DcPoint, flows: Floats, slope: Floats
) -> Iterator[Check]:
    """Every rule of the DC problem but the interfaces' and those after outages.

    `own` marks the buses whose balance can be judged. With soft limits, shed demand counts as
    supply, and a branch's limits widen by the overload that was paid for.
    """
    buses, units, lines, dc = net.buses, net.generators, net.branches, net.dc_lines
    series, hours = net.series, net.period_hours
    leaving = at_buses(net, lines.from_bus, flows) - at_buses(net, lines.to_bus, flows)
    leaving -= surplus(net, point)
    yield by_period("balance at bus", np.abs(leaving * own[:, None]), buses.label)
    beyond = np.maximum(series.pmin - point.pg, point.pg - series.pmax)
    yield by_period("limit of generator", beyond, units.label)
    if net.horizon is not None:
        change = steps(point.pg, np.where(units.has_initial_power, units.initial_power, np.nan))
        beyond = outside(change, -hours * units.ramp_down, hours * units.ramp_up)
        yield by_period("ramp of generator", beyond, units.label)
    least, most = (net.by_period("dc_lines", end) for end in ("pmin", "pmax"))
    yield by_period("limit of DC line", outside(point.dc_p, least, most), dc.label)
    yield from storage_checks(net, point.charge, point.discharge)
    if len(net.storage):
        unexplained = np.abs(point.energy - energy_of(net, point.charge, point.discharge))
        yield by_period("energy balance of storage", unexplained, net.storage.label)
    judged, overload = own[lines.from_bus, None] & in_service(net), point.overload[: len(lines)]
    beyond = np.abs(flows) - net.by_period("branches", "rate_a") - overload
    yield by_period("rating of", np.where(judged, beyond, 0), net.branch_label)
    across = point.va[lines.from_bus] - point.va[lines.to_bus]
    beyond = outside(across, lines.angle_min, lines.angle_max)
    beyond -= overload / np.where(slope != 0, np.abs(slope), 1.0)[:, None]
    yield by_period("angle limit of", np.where(judged, beyond, 0), net.branch_label)


def surplus(net: Network, point: DcPoint) -> Floats:
    """What enters each bus less what is drawn there, by period; the branches aside."""
    dc, stores = net.dc_lines, net.storage
    entering = point.shed + point.injected - net.series.pd - net.buses.gs[:, None]
    for bus, power in (
        (net.generators.bus, point.pg),
        (dc.from_bus, -point.dc_p),
        (dc.to_bus, (1 - dc.loss1[:, None]) * point.dc_p - dc.loss0[:, None]),
        (stores.bus, storage_output(stores, point.charge, point.discharge)),
    ):
        entering += at_buses(net, bus, power)
    return entering


def at_buses(net: Network, bus: Ints, figures: Floats) -> Floats:
    """The sums, by bus and period, of figures of elements at the given buses."""
    periods = figures.shape[1]
    places = (bus[:, None] * periods + np.arange(periods)).ravel()
    sums = np.bincount(places, figures.ravel(), len(net.buses) * periods)
    return sums.reshape(-1, periods).astype(float)


def interface_check(net: Network, sums: Floats, overload: Floats) -> Check:
    """The interfaces' limits, given their flows and the overloads that were paid for."""
    beyond = outside(sums, *(net.by_period("interfaces", end) for end in ("lower", "upper")))
    return by_period("limit of interface", beyond - overload, net.interfaces.label)

"""AC power flow by a sparse Newton method, one slack for each island."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Bools, Complexes, Floats, Ints, Matrix, largest
from pyomo_dopf.base.deadline import check_alone
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.admittance import bus_admittance
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, dispatchable_loads, net_injection
from pyomo_dopf.grid.ac.start import level_magnitudes
from pyomo_dopf.grid.areas.grids import whole_grid
from pyomo_dopf.grid.network import PQ, REFERENCE, Network

WIDE = 1e4
"""Stands for an infinite range when output is shared in proportion to ranges."""


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """The outcome of a power flow, in per unit.

    `slack` is the real power that each island needed beyond the dispatch; `point` includes it.
    `mismatch` is the worst imbalance left at a bus. `point` means nothing unless `converged`.
    """

    point: OperatingPoint
    converged: bool
    iterations: int
    mismatch: float
    slack: Floats


@dataclass(frozen=True, eq=False)
class _Sources:
    """What can regulate a voltage: the generators, then the from and to ends of DC lines."""

    bus: Ints
    q: Floats
    qmin: Floats
    qmax: Floats

    def at_buses(self, values: Floats, buses: int) -> Floats:
        return np.bincount(self.bus, values, buses).astype(float)


def power_flow(
    net: Network,
    dispatch: OperatingPoint | None = None,
    *,
    reactive_limits: bool = False,
    distributed_slack: bool = False,
    tol: float = 1e-8,
    max_iterations: int = 30,
) -> PowerFlow:
    """Solve the AC power flow of a dispatch, by default the one stored in the case.

    Real outputs are held, and so are the voltages of PV buses, reference buses and the ends of
    DC lines with a reactive range. An island's slack is taken at its reference bus (or, if that
    has no generator, at its largest generator's), or with `distributed_slack` by all its
    generators in proportion to their real ranges. With `reactive_limits`, a bus other than the
    slack's gives up its voltage once its sources reach their limit. `max_iterations` bounds each
    Newton solve.
    """
    net = net.active
    point = stored_dispatch(net) if dispatch is None else dispatch
    count = len(net.buses)
    island, anchors = _slack_buses(net)
    shares = _slack_shares(net, island, anchors, distributed_slack)
    sources = _reactive_sources(net, point)
    held = _regulated(net, sources, anchors)
    newton = _Newton(bus_admittance(net), anchors, _bus_shares(net, shares, island, anchors))
    wanted = net_injection(net, point)
    given, low, high = (sources.at_buses(q, count) for q in (sources.q, sources.qmin, sources.qmax))
    other_q = wanted.imag - given
    vm, va, slack = point.vm.copy(), point.va.copy(), np.zeros(len(anchors))
    if not newton.solve(vm, va, slack, wanted, held, tol, max_iterations) <= tol:
        # Flat voltages drive huge flows through short transformers, and Newton's method astray.
        vm = np.where(held, point.vm, level_voltages(net))
        va, slack = point.va.copy(), np.zeros(len(anchors))
    while True:
        mismatch = newton.solve(vm, va, slack, wanted, held, tol, max_iterations)
        needed = newton.injection(vm * np.exp(1j * va)).imag - other_q
        beyond = held & ((needed < low - tol) | (needed > high + tol))
        beyond[anchors] = False
        if not (reactive_limits and mismatch <= tol and beyond.any()):
            break
        held &= ~beyond
        wanted.imag[beyond] = (other_q + np.clip(needed, low, high))[beyond]
    if mismatch <= tol:
        point = _with_slack(net, point, shares * slack[island[net.generators.bus]], newton, slack)
        point = _with_reactive(net, point, sources, needed)
    solved = replace(point, vm=vm, va=va)
    return PowerFlow(solved, mismatch <= tol, newton.iterations, mismatch, slack)


def stored_dispatch(net: Network) -> OperatingPoint:
    """The dispatch in the case, with regulated buses at their generators' set points."""
    net = net.active
    units = net.generators
    vm = np.where(net.buses.vm > 0, net.buses.vm, 1.0)
    regulates = (net.buses.kind[units.bus] != PQ) & (units.vg > 0)
    vm[units.bus[regulates]] = units.vg[regulates]
    return OperatingPoint.of(net, vm=vm)


def level_voltages(net: Network) -> Floats:
    """Voltages near the middle of their ranges that drive little flow through short branches."""
    return level_magnitudes(whole_grid(net, "matpower"))[0]


class _Newton:
    """Unknowns: angles off the anchors, voltages that are not held, and each island's slack."""

    def __init__(self, ybus: Matrix, anchors: Ints, shares: Matrix) -> None:
        self.ybus, self.shares, self.iterations = ybus, shares, 0
        self._entries, self._shares = ybus.tocoo(), shares.tocoo()
        self.turning = np.setdiff1d(np.arange(ybus.shape[0]), anchors)

    def injection(self, voltage: Complexes) -> Complexes:
        return voltage * np.conj(self.ybus @ voltage)

    def solve(
        self,
        vm: Floats,
        va: Floats,
        slack: Floats,
        wanted: Complexes,
        held: Bools,
        tol: float,
        max_iterations: int,
    ) -> float:
        """Update `vm`, `va` and `slack` in place, and return the worst mismatch."""
        free = np.flatnonzero(~held)
        cuts = np.cumsum([len(self.turning), len(free)])

        def residual() -> Floats:
            error = self.injection(vm * np.exp(1j * va)) - wanted - self.shares @ slack
            return np.concatenate([error.real, error.imag[free]])

        def move(step: Floats) -> None:
            angles, magnitudes, powers = np.split(step, cuts)
            va[self.turning] += angles
            vm[free] += magnitudes
            slack[:] += powers

        error = residual()
        for _ in range(max_iterations):
            if not tol < largest(np.abs(error)) < np.inf:
                break
            check_alone()
            try:
                step = -splu(self.jacobian(vm, va, free)).solve(error)
            except RuntimeError:  # Singular: at the nose of the curve, or past it.
                break
            self.iterations += 1
            before = np.linalg.norm(error)
            move(step)
            # Far from the solution a full step can overshoot.
            for _ in range(8):
                if np.linalg.norm(error := residual()) < before:
                    break
                step /= 2
                move(-step)
            else:
                return largest(np.abs(residual()))
        return largest(np.abs(error))

    def jacobian(self, vm: Floats, va: Floats, free: Ints) -> Matrix:
        voltage, count, y, shares = vm * np.exp(1j * va), len(vm), self._entries, self._shares
        own, mutual = self.injection(voltage), voltage[y.row] * np.conj(y.data * voltage[y.col])
        near, far = (np.append(end, np.arange(count)) for end in (y.row, y.col))
        by_angle, by_size = 1j * np.append(-mutual, own), np.append(mutual, own) / vm[far]
        # Each bus's column for its angle and for its voltage, and its reactive row; -1 for none.
        angle, size, reactive = np.full((3, count), -1)
        angle[self.turning] = np.arange(len(self.turning))
        size[free], reactive[free] = np.add.outer([len(self.turning), count], np.arange(len(free)))
        rows = np.concatenate([near, near, reactive[near], reactive[near], shares.row])
        slack = len(self.turning) + len(free) + shares.col
        columns = np.concatenate([angle[far], size[far], angle[far], size[far], slack])
        values = [by_angle.real, by_size.real, by_angle.imag, by_size.imag, -shares.data]
        kept = (rows >= 0) & (columns >= 0)
        entries = np.concatenate(values)[kept], (rows[kept], columns[kept])
        return sparse.csc_array(entries, shape=(count + len(free),) * 2)


def _slack_buses(net: Network) -> tuple[Ints, Ints]:
    """Each bus's island, and each island's slack bus."""
    count, units, island = len(net.buses), net.generators, topology.islands(net)
    size = np.bincount(units.bus, np.clip(units.pmax, 0, WIDE), count)
    supplied = np.isin(np.arange(count), units.bus[~dispatchable_loads(net)])
    fed = np.isin(np.arange(count), [net.dc_lines.from_bus, net.dc_lines.to_bus])
    reference = net.buses.kind == REFERENCE
    order = np.lexsort((-size, ~reference, ~(supplied | fed), ~supplied, island))
    return island, order[np.unique(island[order], return_index=True)[1]]


def _slack_shares(net: Network, island: Ints, anchors: Ints, distributed: bool) -> Floats:
    """Each generator's share of its island's slack."""
    units = net.generators
    takes = ~dispatchable_loads(net) & (distributed | np.isin(units.bus, anchors))
    weight = takes * np.clip(units.pmax - units.pmin, 1e-12, WIDE)
    total = np.bincount(island[units.bus], weight, len(anchors))[island[units.bus]]
    return np.divide(weight, total, out=np.zeros(len(units)), where=takes)


def _bus_shares(net: Network, shares: Floats, island: Ints, anchors: Ints) -> Matrix:
    """Buses by islands: where each island's slack enters; at its anchor if it has no generator."""
    at_bus = np.bincount(net.generators.bus, shares, len(island)).astype(float)
    at_bus[anchors[np.bincount(island, at_bus) == 0]] = 1.0
    rows = np.flatnonzero(at_bus)
    return sparse.csr_array((at_bus[rows], (rows, island[rows])), (len(island), len(anchors)))


def _reactive_sources(net: Network, point: OperatingPoint) -> _Sources:
    units, dc, load = net.generators, net.dc_lines, dispatchable_loads(net)
    return _Sources(
        bus=np.concatenate([units.bus, dc.from_bus, dc.to_bus]),
        q=np.concatenate([point.qg, point.dc_q_from, point.dc_q_to]),
        qmin=np.concatenate([np.where(load, point.qg, units.qmin), dc.qmin_from, dc.qmin_to]),
        qmax=np.concatenate([np.where(load, point.qg, units.qmax), dc.qmax_from, dc.qmax_to]),
    )


def _regulated(net: Network, sources: _Sources, anchors: Ints) -> Bools:
    """The buses whose voltage is held."""
    units = net.generators
    by_kind = (net.buses.kind[units.bus] != PQ) & ~dispatchable_loads(net)
    regulates = np.concatenate([by_kind, (sources.qmin < sources.qmax)[len(units) :]])
    held = np.zeros(len(net.buses), bool)
    held[sources.bus[regulates]] = held[anchors] = True
    return held


def _with_slack(
    net: Network, point: OperatingPoint, extra: Floats, newton: _Newton, slack: Floats
) -> OperatingPoint:
    """The point with the slack given to the generators; what none can take is demand unserved."""
    left = newton.shares @ slack - np.bincount(net.generators.bus, extra, len(net.buses))
    left[np.abs(left) < 1e-12] = 0.0
    return replace(point, pg=point.pg + extra, p_shed=point.p_shed + left)


def _with_reactive(
    net: Network, point: OperatingPoint, sources: _Sources, needed: Floats
) -> OperatingPoint:
    """The point with each bus's reactive need shared among its sources by their headroom."""
    count, bus = len(net.buses), sources.bus
    q = np.clip(sources.q, sources.qmin, sources.qmax)
    change = needed - sources.at_buses(q, count)
    room = np.where(change[bus] > 0, sources.qmax - q, q - sources.qmin)
    able = np.concatenate([~dispatchable_loads(net), np.ones(2 * len(net.dc_lines), bool)])
    weight = able * np.clip(room, 1e-12, WIDE)
    total = sources.at_buses(weight, count)
    q += change[bus] * np.divide(weight, total[bus], out=np.zeros(len(q)), where=able)
    qg, q_from, q_to = np.split(q, np.cumsum([len(net.generators), len(net.dc_lines)]))
    left = np.where((total == 0) & (np.abs(change) > 1e-6), change, 0.0)
    return replace(point, qg=qg, dc_q_from=q_from, dc_q_to=q_to, q_shed=point.q_shed + left)

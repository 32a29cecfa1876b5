"""Checks a schedule against its instance, with no code of the models.

It takes only what was decided. The angles come from a factorisation of the whole grid, made here;
then the checks of any DC answer apply, and those of units, reserves and the modes of storage.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.limits import with_limits
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import REFERENCE, Horizon, Network
from pyomo_dopf.results.dc_review import Part, Review
from pyomo_dopf.results.tables import Tables
from pyomo_dopf.results.verify_dc import at_buses, branch_flows, surplus
from pyomo_dopf.results.verify_penalties import charges, mismatch_checks, penalty_table
from pyomo_dopf.results.verify_totals import total_checks
from pyomo_dopf.results.verify_units import reserve_checks, unit_checks
from pyomo_dopf.results.violation import Check, Violation, by_period, worst


class ScheduleReview:
    """The verification of a schedule. `zones` divide the reserve.

    `net` stands in for the instance's `posed` network, where a user has lifted limits.

    Attributes:
        charges: What is paid for passing limits.
        dc: The review of the network's part.
        unit_costs: By unit and period: the cost at minimum output, above it, and of switching.
    """

    def __init__(
        self,
        instance: Instance,
        schedule: Schedule,
        zones: Partition,
        susceptance: str,
        soft_limits: bool = False,
        net: Network | None = None,
    ) -> None:
        if soft_limits:
            instance = with_limits(instance, soft_limits)
        self.instance, self.schedule, self.zones = instance, schedule, zones
        self.unit_costs, self.charges = schedule.costs(instance), charges(instance, schedule)
        net = _without_units(net or instance.posed)
        net = replace(net, branches=replace(net.branches, penalty=instance.net.branches.penalty))
        point = replace(schedule.point, va=_angles(net, susceptance, schedule.point))
        self.dc = Review(
            [Part(net, np.ones(len(net.buses), dtype=bool), point)], susceptance, False
        )

    def violation(self) -> Violation:
        """The worst violation of any rule."""
        units = unit_checks(self.instance, self.schedule)
        reserves = reserve_checks(self.instance, self.schedule, self.zones)
        totals = total_checks(self.instance, self.schedule)
        mismatches = mismatch_checks(self.instance, self.schedule.point.shed)
        own = worst([*mismatches, *reserves, *totals, *units, *self._mode_checks()])
        return max(self.dc.violation(), own, key=lambda found: found.size)

    def cost(self) -> tuple[float, float]:
        """The cost in $, with the penalties, and the sum of its terms' sizes."""
        cost, size = self.dc.cost(penalties=False)
        terms = np.append(self.unit_costs, self.charges["cost"])
        return cost + float(terms.sum()), size + float(np.abs(terms).sum())

    def penalty_tables(self) -> Tables:
        """The table `penalties`."""
        return {"penalties": penalty_table(self.charges)}

    def _mode_checks(self) -> Iterator[Check]:
        stores, point = self.instance.net.storage, self.schedule.point
        if self.instance.relaxed:
            shares = [
                getattr(point, way) / np.maximum(getattr(stores, f"{way}_max"), 1e-9)[:, None]
                for way in ("charge", "discharge")
            ]
            over = (sum(shares) - 1) * np.minimum(stores.charge_max, stores.discharge_max)[:, None]
            yield by_period("shares of charging and discharging of storage", over, stores.label)
            return
        both = np.minimum(point.charge, point.discharge)
        yield by_period("choice of charging or discharging of storage", both, stores.label)
        for way in ("charge", "discharge"):
            power, least = getattr(point, way), getattr(stores, f"{way}_min")[:, None]
            between = np.minimum(power, least - power)
            yield by_period(f"least {way} rate of storage", between, stores.label)


def _without_units(net: Network) -> Network:
    """The network with generators that have no limits and no cost; their units have those."""
    free = np.full(net.series.pmax.shape, np.inf)
    units = replace(net.generators, ramp_up=free[:, 0], ramp_down=free[:, 0])
    horizon = Horizon(net.series.pd, -free, free, np.full(free.shape, None))
    return replace(net, generators=units, horizon=horizon)


def _angles(net: Network, convention: str, point: DcPoint) -> Floats:
    """The angles at a point's injections. An island's imbalance is left at its reference bus."""
    lines, count = net.branches, len(net.buses)
    shifted, slope = branch_flows(net, convention, np.zeros(point.pd.shape))
    sent = at_buses(net, lines.from_bus, shifted) - at_buses(net, lines.to_bus, shifted)
    ends = lines.from_bus[slope != 0], lines.to_bus[slope != 0]
    joined = sparse.csr_array((slope[slope != 0], ends), shape=(count, count))
    laplacian = sparse.diags_array(joined.sum(axis=0) + joined.sum(axis=1)) - joined - joined.T
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(count, count))
    island = csgraph.connected_components(graph, directed=False)[1]
    has_generator = np.isin(np.arange(count), net.generators.bus)
    order = np.argsort(-np.where(net.buses.kind == REFERENCE, 2, has_generator), kind="stable")
    moving = np.ones(count)
    moving[order[np.unique(island[order], return_index=True)[1]]] = 0.0
    mask = sparse.diags_array(moving)
    factors = splu(sparse.csc_array(mask @ laplacian @ mask + sparse.diags_array(1 - moving)))
    return np.asarray(factors.solve(moving[:, None] * (surplus(net, point) - sent)))

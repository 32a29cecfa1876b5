"""Checks a schedule against its instance, with no code of the models.

It takes only what was decided. The angles come from a factorisation of the whole grid, made here;
then the checks of any DC answer apply, and those of units, reserves and the modes of storage.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.penalties import Penalties
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.network import Horizon, Network
from pyomo_dopf.results.dc_review import Part, Review
from pyomo_dopf.results.tables import Tables
from pyomo_dopf.results.verify_angles import with_angles
from pyomo_dopf.results.verify_dc import alike_periods, in_service
from pyomo_dopf.results.verify_penalties import (
    charges,
    mismatch_checks,
    overload_checks,
    penalty_table,
)
from pyomo_dopf.results.verify_totals import total_checks
from pyomo_dopf.results.verify_units import reserve_checks, unit_checks
from pyomo_dopf.results.violation import Check, Violation, by_period, worst


class ScheduleReview:
    """The verification of a schedule. `zones` divide the reserve.

    `net` stands in for the instance's `posed` network, where a user has lifted limits.

    Attributes:
        charges: What is paid for passing limits.
        part: The network and the point on it.
        unit_costs: By unit and period: the cost at minimum output, above it, and of switching.
    """

    def __init__(
        self,
        instance: Instance,
        schedule: Schedule,
        zones: Partition,
        susceptance: str,
        net: Network | None = None,
    ) -> None:
        self.instance, self.schedule, self.zones = instance, schedule, zones
        self.unit_costs, self.charges = schedule.costs(instance), charges(instance, schedule)
        net = _without_units(net or instance.posed)
        net = replace(net, branches=replace(net.branches, penalty=instance.net.branches.penalty))
        self.part = Part(net, np.ones(len(net.buses), dtype=bool), schedule.point)
        self._susceptance = susceptance

    @cached_property
    def dc(self) -> Review:
        """The review of the network's part."""
        return grid_review([self.part], self._susceptance, self.instance.penalties)

    def own_checks(self) -> Iterator[Check]:
        """The rules that a zone can check with no figure of another."""
        yield from mismatch_checks(self.instance, self.schedule.point.shed)
        yield from overload_checks(self.instance, self.schedule.point)
        yield from unit_checks(self.instance, self.schedule)
        yield from self._mode_checks()

    def violation(self) -> Violation:
        """The worst violation of any rule."""
        reserves = reserve_checks(self.instance, self.schedule, self.zones)
        totals = total_checks(self.instance, self.schedule)
        own = worst([*reserves, *totals, *self.own_checks()])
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
        net, point, stores = self.instance.posed, self.schedule.point, self.instance.net.storage
        chooses = ~net.by_period("storage", "simultaneous")
        if self.instance.relaxed:
            into, out_of = (net.by_period("storage", f"{w}_max") for w in ("charge", "discharge"))
            shares = point.charge / into.clip(min=1e-9) + point.discharge / out_of.clip(min=1e-9)
            over = (shares - 1) * np.minimum(into, out_of) * chooses
            yield by_period("shares of charging and discharging of storage", over, stores.label)
            return
        both = np.minimum(point.charge, point.discharge) * chooses
        yield by_period("choice of charging or discharging of storage", both, stores.label)
        for way in ("charge", "discharge"):
            power, least = getattr(point, way), net.by_period("storage", f"{way}_min")
            between = np.minimum(power, least - power)
            yield by_period(f"least {way} rate of storage", between, stores.label)


def grid_review(
    parts: list[Part], convention: str, penalties: Penalties, comm: Communicator = SERIAL
) -> Review:
    """The review of a grid, whole or in zones, with the angles of each period's own branches."""
    angles, injected = ([np.zeros(part.point.pd.shape) for part in parts] for _ in range(2))
    for when in alike_periods([part.net for part in parts], comm):
        now = [replace(part, net=_in_period(part.net, when[0])) for part in parts]
        for va, more, part in zip(
            angles, injected, with_angles(now, convention, comm), strict=True
        ):
            va[:, when], more[:, when] = part.point.va[:, when], part.point.injected[:, when]
    found = [
        replace(part, point=replace(part.point, va=va, injected=more))
        for part, va, more in zip(parts, angles, injected, strict=True)
    ]
    return Review(found, convention, False, comm, penalties.outage)


def _in_period(net: Network, period: int) -> Network:
    on = in_service(net)
    return replace(net, branches=net.branches.take(on[:, period % on.shape[1]]))


def _without_units(net: Network) -> Network:
    """The network with generators that have no limits and no cost; their units have those."""
    free = np.full(net.series.pmax.shape, np.inf)
    units = replace(net.generators, ramp_up=free[:, 0], ramp_down=free[:, 0])
    horizon = Horizon(net.series.pd, -free, free, np.full(free.shape, None))
    return replace(net, generators=units, horizon=horizon)

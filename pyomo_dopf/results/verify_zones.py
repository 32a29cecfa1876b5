"""Checks a schedule zone by zone, where no process has the whole instance.

Each zone checks its own units, stores, buses and lines. What travels is figures at the buses where
zones meet, and each zone's sum in a requirement that it shares with others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.areas.area import Area, Areas
from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.verify_schedule import ScheduleReview, grid_review
from pyomo_dopf.results.verify_totals import slacks, sum_checks, sums
from pyomo_dopf.results.verify_units import reserve_checks, reserve_given, reserve_lack
from pyomo_dopf.results.violation import Check, Violation, by_period, worst, worst_of_all


class ZonesReview:
    """Every process makes one of its own zones, and calls each method together.

    `nets` stand in for the instances' `posed` networks, where a user has lifted limits.

    Attributes:
        zones: The review of each zone held, as far as it needs no other.
        dc: The review of the network, with a part for each.
        totals: For each, the sums and the slacks of the totals that it enters, over all zones.
    """

    def __init__(
        self,
        areas: Areas,
        instances: list[Instance],
        schedules: list[Schedule],
        susceptance: str,
        nets: list[Network] | None = None,
    ) -> None:
        self.areas, self.comm = areas, areas.comm
        nets = nets or [instance.posed for instance in instances]
        self.zones = [
            ScheduleReview(instance, schedule, _alone(area), susceptance, net=net)
            for area, instance, schedule, net in zip(
                areas.held, instances, schedules, nets, strict=True
            )
        ]
        parts = [
            replace(z.part, shared=a.border) for z, a in zip(self.zones, areas.held, strict=True)
        ]
        self.dc = grid_review(parts, susceptance, instances[0].penalties, self.comm)
        self.totals = self._pooled_totals()

    def _pooled_totals(self) -> list[Floats]:
        found, told = [], []
        for zone in self.zones:
            instance, schedule = zone.instance, zone.schedule
            found.append(np.array([sums(instance, schedule), slacks(instance, schedule)]))
            rows = enumerate(instance.totals)
            told += [(total.id, found[-1][:, k].copy()) for k, total in rows if total.is_shared]
        told = self.comm.about("the sums in shared requirements").gather(told)
        for zone, figures in zip(self.zones, found, strict=True):
            for k, total in enumerate(zone.instance.totals):
                if total.is_shared:
                    figures[:, k] = sum(own for number, own in told if number == total.id)
        return found

    def violation(self) -> Violation:
        """The worst violation that any zone finds."""
        checks = [*self._reserve_checks()]
        for zone, (amounts, slack) in zip(self.zones, self.totals, strict=True):
            checks += [*sum_checks(zone.instance.totals, amounts, slack), *zone.own_checks()]
        found = [self.dc.violation(), worst_of_all(self.comm, worst(checks))]
        return max(found, key=lambda each: each.size)

    def _reserve_checks(self) -> Iterator[Check]:
        first = self.zones[0].instance
        if first.zonal_reserve:
            for zone in self.zones:
                yield from reserve_checks(zone.instance, zone.schedule, zone.zones)
            return
        own = [
            [figures.sum(axis=0) for figures in reserve_given(zone.instance, zone.schedule)]
            for zone in self.zones
        ]
        lack = reserve_lack(
            first.reserve[None], *self.comm.about("the reserve held").sum(np.sum(own, axis=0))
        )
        yield by_period("reserve of", lack, lambda _: "the system")

    def cost(self) -> tuple[float, float]:
        """The cost in $, with the penalties, and the sum of its terms' sizes."""
        terms = np.concatenate([np.append(z.unit_costs, z.charges["cost"]) for z in self.zones])
        sums = self.comm.about("the cost").sum(np.array([terms.sum(), np.abs(terms).sum()]))
        cost, size = sums + self.dc.cost(penalties=False)
        return float(cost), float(size)


def _alone(area: Area) -> Partition:
    buses = area.net.buses.id
    return Partition(buses, np.zeros(len(buses), dtype=np.int64), (area.label,))

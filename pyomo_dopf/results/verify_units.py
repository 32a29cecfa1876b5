"""Checks the units and reserves of a schedule, with no code of the models."""

from collections.abc import Iterator

import numpy as np

from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.commitment.instance import FREE, Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.results.violation import Check, by_period


def unit_checks(instance: Instance, schedule: Schedule) -> Iterator[Check]:
    """A breach of a rule on states counts as 1."""
    rules = ("state", "minimum time", "output limit", "reserve", "ramp limit")
    amounts = np.zeros((len(rules), *schedule.on.shape))
    for g, unit in enumerate(instance.units):
        on, pg, reserve = schedule.on[g] > 0.5, schedule.point.pg[g], schedule.reserve[g]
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
        yield by_period(f"{rule} of generator", broken, instance.net.generators.label)


def reserve_checks(
    instance: Instance, schedule: Schedule, zones: Partition, soft_limits: bool
) -> Iterator[Check]:
    """The reserve that is due."""
    held = soft_limits * schedule.shortfall
    np.add.at(held, zones.index[instance.net.generators.bus], schedule.reserve)
    if instance.zonal_reserve:
        due = np.outer(instance.reserve_shares(zones.index), instance.reserve)
        yield by_period("reserve of zone", due - held, lambda k: str(zones.labels[k]))
    else:
        lack = instance.reserve - held.sum(axis=0, keepdims=True)
        yield by_period("reserve of", lack, lambda _: "the system")

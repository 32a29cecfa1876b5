"""Checks the units and the spinning reserve of a schedule, with no code of the models.

Each rule is weighted by the shares of a unit that stay on, start and stop. Those are 0 or 1,
unless the instance is relaxed.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.areas.partitions import Partition
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.operation import Operation, recent
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.commitment.services import is_service, rules_of
from pyomo_dopf.grid.commitment.unit import FREE
from pyomo_dopf.results.violation import Check, by_period

_Breaches = Iterator[tuple[str, Floats]]


def unit_checks(instance: Instance, schedule: Schedule) -> Iterator[Check]:
    """A breach of a rule on states counts as 1."""
    worst: dict[str, Floats] = defaultdict(lambda: np.zeros(schedule.on.shape))
    for g, run in enumerate(schedule.operations(instance)):
        for rule, amounts in (*_states(run), *_outputs(run), *_services(run), *_fuels(run)):
            worst[rule][g] = np.maximum(worst[rule][g], amounts)
    for rule, broken in worst.items():
        yield by_period(f"{rule} of generator", broken, instance.net.generators.label)


def _decided(run: Operation, name: str, fixed: Ints | int, most: Floats | float) -> Floats:
    """How far a state is from its fixed value, or from an allowed one."""
    return np.abs(run[name] - np.where(fixed == FREE, run.state(name).clip(0, most), fixed))


def _states(run: Operation) -> _Breaches:
    unit = run.unit
    yield "state", _decided(run, "on", unit.fixed, 1.0)
    yield "state", -np.minimum(run.start, run.stop)
    is_owed = np.arange(len(run.on)) < unit.owed
    yield "minimum time", np.where(is_owed, np.abs(run.on - run.was_on[0]), 0.0)
    yield "minimum time", recent(run.start, 0, unit.min_up) - run.on
    yield "minimum time", recent(run.stop, 0, unit.min_down) - (1 - run.on)


def _before(values: Floats, first: float) -> Floats:
    return np.append(first, values[:-1])


def _outputs(run: Operation) -> _Breaches:
    unit, available = run.unit, run.output + run["reserve"]
    yield (
        "output limit",
        np.maximum(unit.pmin * run.on - run.output, available - unit.pmax * run.on),
    )
    yield "reserve", -run["reserve"] if unit.gives_reserve else np.abs(run["reserve"])
    if not unit.thermal:
        return
    initial, stays = unit.initial_power * run.was_on[0], run.on - run.start
    starting, stopping = np.minimum(unit.switching_limits, unit.pmax)
    yield "ramp limit", available - unit.pmax * stays - starting * run.start
    last = _before(available, initial)
    limit = _before(stopping, min(unit.first_stop, initial))
    yield "ramp limit", last - _before(unit.pmax, initial) * stays - limit * run.stop
    for breach in _ramps(run, 0.0, 0.0):
        yield "ramp limit", breach


def _ramps(run: Operation, up: Floats | float, down: Floats | float) -> tuple[Floats, Floats]:
    """How far the ramps are passed, with so much more asked of them."""
    unit, initial = run.unit, run.unit.initial_power * run.was_on[0]
    # This stands for no limit, since it is more than can be asked.
    wide = max(unit.pmax.max(), initial) * (1 + sum(offer.ramping for offer in unit.offers))
    rising, falling, starting, stopping = np.minimum([*unit.ramps, *unit.switching_limits], wide)
    rise, stays = run.output - _before(run.output, initial), run.on - run.start
    above = rising * stays + starting * run.start - _before(unit.pmin, initial) * run.stop
    below = falling * stays + _before(stopping, initial) * run.stop - unit.pmin * run.start
    return rise + run["reserve"] + up - above, down - rise - below


def _services(run: Operation) -> _Breaches:
    unit, regulation = run.unit, run.unit.regulation
    offers = {offer.service: offer for offer in unit.offers}
    for name in filter(is_service, run.decided.keys() - offers.keys()):
        yield f"{name} offer", np.abs(run[name])
    if not offers:
        return
    if unit.shares:
        yield "shares of the reserve", np.abs(run["reserve"] - sum(run[k] for k in unit.shares))
    regulating = run.state("regulating")
    yield "regulation", _decided(run, "regulating", regulation.fixed if regulation else 0, 1.0)
    yield "regulation", regulating - run.on
    states = {"regulating": regulating, "on": run.on, "off": 1 - run.on}
    room, ramp = np.zeros((2, 3, len(run.on)))  # By way: 0, 1 and -1.
    for name, offer in offers.items():
        service, given = rules_of(name), run[name]
        counted = given + sum(run[better] for better in service.covers)
        yield f"{name} offer", np.maximum(-given, counted - offer.most * states[service.state])
        room[service.way] += given
        mean = (given + _before(given, given[0])) / 2
        ramp[service.way] += offer.ramping * (mean if service.averaged else given)
    low, high = (regulation.low, regulation.high) if regulation else (unit.pmin, unit.pmax)
    floor = unit.pmin * (run.on - regulating) + low * regulating
    ceiling = unit.pmax * (run.on - regulating) + high * regulating
    yield "room for reserves", run.output + run["reserve"] + room[1] - ceiling
    yield "room for reserves", floor - run.output + room[-1]
    for breach in _ramps(run, ramp[1], ramp[-1]):
        yield "ramp for reserves", breach


def _fuels(run: Operation) -> _Breaches:
    fuel = run.unit.fuel
    if fuel is None or fuel.aux_price is None:
        if "aux_fuel" in run.decided:
            yield "choice of fuel", np.abs(run["aux_fuel"])
        return
    yield "choice of fuel", -run["aux_fuel"]
    if fuel.switching == "blending":
        return
    second, most = run.state("on_aux_fuel"), fuel.running.max(axis=1) + fuel.starting[-1]
    yield "choice of fuel", np.maximum(_decided(run, "on_aux_fuel", FREE, 1.0), second - run.on)
    was_second = run.was_on[0] * fuel.starts_on_aux
    states = (run.on - second, run.was_on[0] - was_second), (second, was_second)
    for burnt, (state, first) in zip(run.fuels.values(), states, strict=True):
        yield "choice of fuel", burnt - most * state
        if fuel.switching == "offline":
            yield "choice of fuel", state - _before(state, first) - run.start


def reserve_given(instance: Instance, schedule: Schedule) -> tuple[Floats, Floats]:
    """The spinning reserve that each unit gives, and the shortfall that each zone pays for."""
    given = schedule.reserve.copy()
    for g, run in enumerate(schedule.operations(instance)):
        if run.unit.offsets_reserve:
            given[g] -= run.unordered if run.unit.thermal else run.output
    return given, (instance.penalties.shortfall < np.inf) * schedule.shortfall


def reserve_lack(due: Floats, held: Floats, short: Floats) -> Floats:
    """What is neither held nor paid for."""
    return np.where(due > 0, due - held - np.minimum(short, due), 0.0)


def reserve_checks(instance: Instance, schedule: Schedule, zones: Partition) -> Iterator[Check]:
    """The spinning reserve that is due."""
    given, short = reserve_given(instance, schedule)
    held = np.zeros(short.shape)
    np.add.at(held, zones.index[instance.net.generators.bus], given)
    if instance.zonal_reserve:
        due = np.outer(instance.reserve_shares(zones.index), instance.reserve)
        names = [f"zone {label}" for label in zones.labels]
    else:
        due, names = instance.reserve[None], ["the system"]
        held, short = held.sum(axis=0), short.sum(axis=0)
    yield by_period("reserve of", reserve_lack(due, held, short), names.__getitem__)
